"""The sites that each kind of node becomes. A new kind of node is taught to the compiler here."""

import math
from bisect import bisect
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import assert_never

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.chains import Sites, real_part
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.errors import TooLargeError
from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.nodes import (
    FIRST_BOND,
    ChannelNode,
    CombNode,
    ControlNode,
    Dims,
    DiscardNode,
    MeasureNode,
    Node,
    StateNode,
)

from .budgets import budgets_of
from .constants import Constants
from .dials import Dial
from .forms import is_large
from .gates import dial_of, fixed_step
from .instructions import MOST_ENTRIES
from .network import Constant, Role, Shape, Site
from .povms import povm_ports
from .realform import real_form, wire_coefficients

BYTES_PER_ENTRY = 64
"""The working memory of a variable, for each entry of its tensor: copies, index tables, LAPACK's space."""

LARGEST_TOOTH = 1024
"""A comb without `memory_dim` gets all the memory it can use, until a tooth's Choi matrix has this side."""

_CONTROL_ROLES = {"cptp": Role.CPTP, "unital": Role.UNITAL, "unitary": Role.UNITARY}
_Leg = tuple[int, int]


@dataclass
class Piece:
    """A node's sites, the links between them, and the (site, leg) behind each of the node's ports."""

    sites: list[Site] = field(default_factory=list)
    links: list[tuple[_Leg, _Leg]] = field(default_factory=list)
    inputs: list[_Leg] = field(default_factory=list)
    outputs: list[_Leg] = field(default_factory=list)


def require_size(entries: int, memory: int, what: str, cure: str) -> None:
    """Refuse what passes the memory limit, or has a tensor of more `entries` than can be indexed."""
    require_memory(memory, what, cure)
    if entries > MOST_ENTRIES:
        raise TooLargeError(
            f"{what} needs an array of {entries:,} entries, but BLAS counts only to {MOST_ENTRIES:,}, "
            f"whatever the memory limit. {cure}."
        )


def _affordable(
    node: Node, shape: Shape, cure: str = "Use fewer or smaller wires", *, may_factor: bool = False
) -> Shape:
    """A site that need not be fused still has its unknowns, and meets a message on its largest leg."""
    entries = max(shape.unknowns, *shape.sizes) if may_factor else math.prod(shape.sizes)
    require_size(entries, BYTES_PER_ENTRY * entries, f"The tensor of node {node.name!r}", cure)
    return shape


def _single(node: Node, shape: Shape, constant: Constant | None = None, dial: Dial | None = None) -> Piece:
    legs = [(0, leg) for leg in range(len(shape.dims))]
    count = len(node.in_dims)
    site = Site(node.name, 0, shape, constant, None if constant else node.tie, dial=dial)
    return Piece([site], [], legs[:count], legs[count:])


def _chain(node: Node, shapes: Sequence[Shape], constants: Sequence[Constant | None] | None = None) -> Piece:
    """Sites with legs (left, physical, right), one for each wire."""
    constants = constants or [None] * len(shapes)
    sites = [Site(node.name, k, *pair) for k, pair in enumerate(zip(shapes, constants, strict=True))]
    links = [((k, 2), (k + 1, 0)) for k in range(len(sites) - 1)]
    ports = [(k, 1) for k in range(len(sites))]
    return Piece(sites, links, ports, []) if node.in_dims else Piece(sites, links, [], ports)


def bond_dims(sizes: Sequence[int], largest: int, last: int = 1) -> list[int]:
    """The bonds of a chain, the outer ones included: none larger than the sites on either side can fill.

    An MPO for p parameters has a `last` bond of p, and needs p + 1 for sums of one-site operators.
    """
    most = max(largest, last + 1) if last > 1 else largest

    def grow(bond: int, size: int) -> int:
        return min(most, bond * size)

    from_left = list(accumulate(sizes[:-1], grow, initial=1))
    from_right = list(accumulate(reversed(sizes), grow, initial=last))
    return [*map(min, from_left, reversed(from_right)), last]


def _variable_chain(node: Node, role: Role, dims: Dims, bond: int | str, last: int = 1) -> Piece:
    largest = FIRST_BOND if isinstance(bond, str) else bond
    bonds = bond_dims([dim * dim if role == Role.MPO else dim for dim in dims], largest, last)
    legs = list(zip(bonds, dims, bonds[1:], strict=False))
    shapes = {
        leg: _affordable(
            node, Shape.quantum(role, leg[:1], leg[1:]), 'Use a smaller bond_dim, or "auto"', may_factor=True
        )
        for leg in set(legs)
    }
    piece = _chain(node, [shapes[leg] for leg in legs])
    if last > 1:
        piece.sites.append(Site(node.name, len(legs), Shape.quantum(Role.MOMENTS, (last,), ())))
        piece.links.append(((len(legs) - 1, 2), (len(legs), 0)))
    return piece


def _fixed_mps_site(site: Array, moves: Sequence[Array], shape: Shape, constants: Constants) -> Constant:
    if is_large(shape):
        return constants.of_kraus([own.transpose(1, 2, 0).reshape(1, -1) for own in (site, *moves)], shape)
    ket = site.ravel()
    halves = [np.outer(move.ravel(), ket.conj()) for move in moves]
    slopes = [real_form(half + half.conj().T, site.shape, 1) for half in halves]
    return constants.shared(real_form(np.outer(ket, ket.conj()), site.shape, 1), slopes)


def _fixed_mpo(node: StateNode, layers: Sequence[Sites], constants: Constants) -> Piece:
    """From its sites and their derivatives. They need not be Hermitian, but then the bonds double."""
    forms = [[wire_coefficients(a, 1, 2).reshape(len(a), -1, a.shape[3]) for a in own] for own in layers]
    is_complex = any(form.imag.any() for own in forms for form in own)
    reals = [real_part(own) if is_complex else [a.real for a in own] for own in forms]
    shapes = [Shape(Role.FIXED, value.shape, 1, value.shape) for value in reals[0]]
    flat = [[a.ravel() for a in own] for own in zip(*reals, strict=True)]
    return _chain(node, shapes, [constants.shared(value, moves) for value, *moves in flat])


def _state(node: StateNode, constants: Constants, classical: Container[int]) -> Piece:
    if isinstance(node.value, tuple):
        still = tuple(0 * site for site in node.value)
        slopes = [] if node.dvalue is None else [own or still for own in constants.dvalues(node)]
        if node.value[0].ndim == 4:
            return _fixed_mpo(node, [node.value, *slopes], constants)
        shapes = [Shape.quantum(Role.FIXED, a.shape[:1], a.shape[1:]) for a in node.value]
        sites = zip(shapes, node.value, *slopes, strict=True)
        made = [_fixed_mps_site(site, moves, shape, constants) for shape, site, *moves in sites]
        return _chain(node, shapes, made)
    if node.value is not None:
        shape = _affordable(
            node, Shape.quantum(Role.FIXED, (), node.out_dims, classical), "Give its value as an MPS"
        )
        return _single(node, shape, constants.of_choi(node.value, constants.dvalues(node), shape))
    if node.bond_dim is not None:
        piece = _variable_chain(node, Role.MPS, node.out_dims, node.bond_dim)
    else:
        cure = 'Give the state a bond_dim="auto" (mps_bond_dim in a ready-made strategy) to make it an MPS'
        piece = _single(node, _affordable(node, Shape.quantum(Role.STATE, (), node.out_dims), cure))
    for k, budget in enumerate(budgets_of(node)):
        piece.sites[k] = piece.sites[k]._replace(budget=budget)
    return piece


def _tooth_sides(node: CombNode) -> list[int]:
    return [math.prod(inputs) * math.prod(outputs) for inputs, outputs in node.teeth]


def full_memories(node: CombNode, cap: int = 2**62) -> list[int]:
    """The memory before each tooth, and the 1 after the last: enough for any comb, or else `cap`."""
    return [*accumulate(_tooth_sides(node)[:-1], lambda memory, side: min(cap, memory * side), initial=1), 1]


def comb_memories(node: CombNode) -> list[int]:
    """The memories that a variable comb is given."""
    if node.memory_dim is not None:
        return full_memories(node, node.memory_dim)
    sides = _tooth_sides(node)

    def too_large(cap: int) -> bool:
        pairs = pairwise(full_memories(node, cap))
        return any(a * side * b > LARGEST_TOOTH for side, (a, b) in zip(sides, pairs, strict=True))

    return full_memories(node, max(2, bisect(range(1, LARGEST_TOOTH + 1), False, key=too_large)))


def _comb(node: CombNode, constants: Constants) -> Piece:
    if isinstance(node.value, np.ndarray):
        shape = _affordable(node, Shape.quantum(Role.FIXED, node.in_dims, node.out_dims))
        return _single(node, shape, constants.of_choi(node.value, constants.dvalues(node), shape))
    maps = node.value
    memories = comb_memories(node) if maps is None else [*(tooth.env_dim[0] for tooth in maps), 1]
    piece = Piece()
    for k, (inputs, outputs) in enumerate(node.teeth):
        role = Role.CPTP if maps is None else Role.FIXED
        shape = Shape.quantum(role, (memories[k], *inputs), (memories[k + 1], *outputs))
        may_factor = maps is None or constants.is_factorable(maps[k], shape)
        _affordable(node, shape, "Give the comb a smaller memory_dim", may_factor=may_factor)
        piece.sites.append(Site(node.name, k, shape, constants.of_channel(maps[k], shape) if maps else None))
        piece.inputs += [(k, leg) for leg in range(1, shape.inputs)]
        piece.outputs += [(k, leg) for leg in range(shape.inputs + 1, len(shape.dims))]
        if k:
            piece.links.append(((k - 1, piece.sites[k - 1].shape.inputs), (k, 0)))
    return piece


def _discard(node: DiscardNode, constants: Constants, classical: Container[int]) -> Piece:
    """One trace for each wire, joined by bonds of size 1, so that many wires cost no more than their sum."""
    traces = [np.ones(d) if port in classical else np.eye(d).ravel() for port, d in enumerate(node.in_dims)]
    shapes = [
        Shape(Role.FIXED, (1, d, 1), 2, (1, len(own), 1)) for d, own in zip(node.in_dims, traces, strict=True)
    ]
    return _chain(node, shapes, [constants.shared(trace) for trace in traces])


def _readout(node: MeasureNode, povm: Array, dims: Dims, constants: Constants) -> Site:
    """A POVM as a map to its outcomes: a classical leg, or a diagonal quantum one in front of an MPO."""
    count = len(povm)
    size = count if node.bond_dim is None else count * count
    shape = _affordable(node, Shape(Role.FIXED, (*dims, count), len(dims), (*(d * d for d in dims), size)))

    def build() -> Constant:
        tensor = np.zeros((math.prod(dims) ** 2, size))
        for outcome, effect in enumerate(povm):
            tensor[:, outcome if size == count else outcome * (count + 1)] = real_form(effect, dims)
        return constants.shared(tensor.ravel())

    return Site(node.name, -1, shape, constants.cached((id(povm), shape), build))


def _measure(node: MeasureNode, constants: Constants) -> Piece:
    dims = node.read_dims
    if node.bond_dim is not None:
        piece = _variable_chain(node, Role.MPO, dims, node.bond_dim, len(constants.parameters))
    else:
        shape = Shape.quantum(Role.SLD, (), dims) if node.povm is None else Shape(Role.SCORE, dims, 0, dims)
        cure = (
            'Give the measurement a bond_dim="auto" (sld_bond_dim in a ready-made strategy) to make it an MPO'
        )
        piece = Piece([Site(node.name, 0, _affordable(node, shape, cure))])
        piece.inputs = [(0, leg) for leg in range(len(dims))]
    if node.povm is None:
        return piece
    groups = [tuple(node.in_dims[port] for port in ports) for ports in povm_ports(node)]
    outcomes, piece.inputs = piece.inputs, []
    for povm, wires, outcome in zip(node.povm, groups, outcomes, strict=True):
        index = len(piece.sites)
        piece.sites.append(_readout(node, povm, wires, constants))
        piece.links.append(((index, len(wires)), outcome))
        piece.inputs += [(index, leg) for leg in range(len(wires))]
    return piece


def _map(node: Node, channel: Channel, constants: Constants, classical: Container[int]) -> Piece:
    shape = Shape.quantum(Role.FIXED, node.in_dims, node.out_dims, classical)
    _affordable(node, shape, may_factor=constants.is_factorable(channel, shape))
    return _single(node, shape, constants.of_channel(channel, shape))


def _gate(node: GateNode, constants: Constants, classical: Container[int]) -> Piece:
    if node.value is not None:
        return _map(node, node.value, constants, classical)
    role = Role.GATE if node.during is None else Role.DRIVE if node.is_variable else Role.FIXED
    shape = _affordable(node, Shape.quantum(role, node.in_dims, node.out_dims), may_factor=role == Role.GATE)
    if role == Role.FIXED:
        return _single(node, shape, fixed_step(node, shape, constants))
    return _single(node, shape, dial=dial_of(node, constants))


def piece_of(node: Node, constants: Constants, classical: Container[int]) -> Piece:
    """The sites of one node. `classical` lists the ports, inputs first, that carry no coherence."""
    match node:
        case StateNode():
            return _state(node, constants, classical)
        case ChannelNode():
            return _map(node, node.channel, constants, classical)
        case ControlNode():
            if node.value is not None:
                return _map(node, node.value, constants, classical)
            shape = Shape.quantum(_CONTROL_ROLES[node.kind], node.in_dims, node.out_dims)
            return _single(node, _affordable(node, shape, may_factor=True))
        case GateNode():
            return _gate(node, constants, classical)
        case CombNode():
            return _comb(node, constants)
        case DiscardNode():
            return _discard(node, constants, classical)
        case MeasureNode():
            return _measure(node, constants)
    assert_never(node)
