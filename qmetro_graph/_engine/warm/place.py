"""Place known tensors on the sites of a program."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, assert_never

from qmetro_graph._model import chains
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.combs import comb_to_teeth
from qmetro_graph._model.errors import ArgumentError, QMetroError
from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.kind import Fixed
from qmetro_graph._model.nodes import CombNode, ControlNode, Dims, MeasureNode, Node, StateNode
from qmetro_graph._model.solution import Solution, Tensors
from qmetro_graph.compiler.assemble import assemble
from qmetro_graph.compiler.bonds import chain_with_bond
from qmetro_graph.compiler.checks import check
from qmetro_graph.compiler.network import Network, Role, Shape
from qmetro_graph.compiler.povms import is_recorder
from qmetro_graph.compiler.realform import real_form, wire_operator
from qmetro_graph.solvers.seesaw import embed

from .match import FREEDOM, Outline, lies_within, match_nodes, new_wires_come_first, outline, spread
from .read import independent, read_values

Init: TypeAlias = Solution | Mapping[Any, Any] | None

_DENSE_BOND = 16  # to which a dense start is cut, where the bond is "auto"


def _misfit(node: Node, reason: str) -> ArgumentError:
    return ArgumentError(
        f"init does not fit node {node.name!r}: {reason}. A start may have fewer uses, smaller wires or "
        "smaller bonds than the strategy, but not larger ones."
    )


def _within(node: Node, old: Dims, new: Dims) -> Dims:
    """The old dimensions, with 1 for each wire that was not there."""
    if not lies_within(old, new):
        raise _misfit(node, f"its dimensions {list(old)} do not lie within {list(new)}")
    return old + (1,) * (len(new) - len(old))


def _with_room(old: Dims, new: Dims) -> Dims:
    """The old dimensions with 1 for the wires of the added uses, put as late as lets the others fit."""
    gap = (1,) * (len(new) - len(old))
    options = (old[:cut] + gap + old[cut:] for cut in range(len(old), -1, -1))
    return next((dims for dims in options if lies_within(dims, new)), old)


def _map(node: Node, kraus: Array, in_dims: Dims, out_dims: Dims, shape: Shape) -> Array:
    inputs, outputs = shape.dims[: shape.inputs], shape.dims[shape.inputs :]
    return embed.channel(kraus, _within(node, in_dims, inputs) + _within(node, out_dims, outputs), shape)


def _angles(node: GateNode, old: GateNode, angles: Array) -> Array:
    """Further generators start at 0, and every angle within its new limits."""
    if len(angles) > len(node.limits):
        raise _misfit(
            node, f"it has {len(node.limits)} generator(s), and its start {old.name!r} {len(angles)}"
        )
    return embed.padded(angles, (len(node.limits),)).clip(*node.box)


def _teeth(node: Node, old: CombNode, teeth: Sequence[Array], shapes: Sequence[Shape]) -> list[Array]:
    if any(
        kraus.shape[2] > shape.dims[0] * math.prod(inputs)
        for kraus, (inputs, _), shape in zip(teeth, old.teeth, shapes, strict=True)
    ):  # the same comb may do with less memory
        whole = old.as_channel(tuple(teeth))
        teeth = [independent(tooth) for tooth in comb_to_teeth(whole.choi, old.teeth)]
    placed = []
    for kraus, (inputs, outputs), shape in zip(teeth, old.teeth, shapes, strict=True):
        memory_in, memory_out = kraus.shape[2] // math.prod(inputs), kraus.shape[1] // math.prod(outputs)
        placed.append(_map(node, kraus, (memory_in, *inputs), (memory_out, *outputs), shape))
    return placed


def _as_sites(tensor: Array, dims: Dims, largest: int) -> list[Array]:
    """A dense ket or Hermitian matrix as a chain, cut to the bonds that there are."""
    if tensor.ndim == 1:
        return embed.split(tensor.reshape(dims), largest)
    sites = embed.split(real_form(tensor, dims).reshape([dim * dim for dim in dims]), largest)
    return [
        wire_operator(site.reshape(len(site), d, d, -1), 1, 2) for site, d in zip(sites, dims, strict=True)
    ]


def _lengthened(sites: list[Array], shapes: Sequence[Shape]) -> list[Array]:
    """A chain for another number of uses. Inner bonds are made equal, so that any inner site can repeat."""
    count = len(shapes)
    if len(sites) == 1:
        return sites * count
    bond = max(site.shape[-1] for site in sites)
    old = [Outline((), site.shape[1:2]) for site in sites]
    picked = [sites[k] for k in spread(old, [Outline((), shape.dims[1:2]) for shape in shapes])]
    bonds = [1, *[bond] * (count - 1), sites[-1].shape[-1]]
    return [embed.padded(site, (bonds[k], *site.shape[1:-1], bonds[k + 1])) for k, site in enumerate(picked)]


class _Source:
    """The tensors of `init`, and the node that each variable takes its own from."""

    def __init__(self, graph: Graph, tensors: Tensors, old: Graph, nodes: Mapping[str, Node]) -> None:
        self.graph, self.tensors, self.old, self.nodes = graph, tensors, old, nodes
        self.same_uses, self.is_joint = old.uses == graph.uses, len(old.parameters) > 1

    def place(self, node: Node, shapes: Sequence[Shape], units: Sequence[float]) -> list[Array]:
        """The values of one node's sites; none where the search had better solve for them."""
        old: Any = self.nodes[node.name]  # of the same kind
        tensors = list(self.tensors[old.name])
        match node:
            case StateNode():
                if node.bond_dim is not None:  # of a mixture, it takes the heaviest part
                    sites = [tensors[0][0]] if tensors[0].ndim == 2 else tensors
                    return self._chain(node, node.bond_dim, sites, shapes, units)
                kets = (
                    tensors[0]
                    if tensors[0].ndim < 3
                    else chains.dense(tensors, "init", 'Give the state a bond_dim="auto"')
                )
                dims = old.out_dims if self.same_uses else _with_room(old.out_dims, node.out_dims)
                return [embed.kets(kets, _within(node, dims, node.out_dims), shapes[0])]
            case ControlNode():
                if is_recorder(node) and not outline(old).fits(outline(node)):
                    return []  # as with any other measurement, the search finds a POVM that does
                if FREEDOM[old.kind] > FREEDOM[node.kind]:
                    raise ArgumentError(
                        f"init does not fit node {node.name!r}: it is {node.kind}, and its start only "
                        f"{old.kind}. Start from a result of the same kind, or give values for the other "
                        "nodes."
                    )
                return [_map(node, tensors[0], old.in_dims, old.out_dims, shapes[0])]
            case GateNode():
                return [_angles(node, old, tensors[0])]
            case CombNode():
                return _teeth(node, old, tensors, shapes)
            case MeasureNode():
                same_outcomes = node.povm and old.povm and old.bond_dim and old.read_dims == node.read_dims
                if node.bond_dim is None or ((old.povm or node.povm) and not same_outcomes):
                    return []
                if len(units) > 1 or self.is_joint:
                    is_lengthened = not self.same_uses and 1 < len(tensors) <= len(shapes)
                    is_alike = tensors[-1].shape[3:] == (len(units),)
                    if not (old.bond_dim and is_alike and (is_lengthened or len(tensors) == len(shapes))):
                        return []
                return self._chain(node, node.bond_dim, tensors, shapes, units)
            case Fixed():
                return []
        assert_never(node)

    def _chain(
        self,
        node: Node,
        bond_dim: int | str,
        sites: list[Array],
        shapes: Sequence[Shape],
        units: Sequence[float],
    ) -> list[Array]:
        old = self.nodes[node.name]
        if sites[0].ndim <= 2:
            largest = _DENSE_BOND if isinstance(bond_dim, str) else bond_dim
            sites = _as_sites(sites[0], old.out_dims or old.in_dims, largest)
        bond = max(site.shape[-1] for site in sites)
        if isinstance(bond_dim, str):  # the start brings its own
            shapes = chain_with_bond(shapes, bond)
        elif bond > max(bond_dim, *(shape.dims[2] for shape in shapes)):
            raise _misfit(node, f"it has a bond of {bond}, and bond_dim is {bond_dim}")
        if (added := len(shapes) - len(sites)) > 0 and self.same_uses:
            if new_wires_come_first(self.old, old, self.graph, node):
                sites = [*map(embed.idle_site, shapes[:added]), *sites]
            else:
                sites = [*sites, *map(embed.idle_site, shapes[-added:])]
        elif added:
            sites = _lengthened(sites, shapes)
        _within(node, tuple(site.shape[1] for site in sites), tuple(shape.dims[1] for shape in shapes))
        return embed.mps(sites, shapes) if shapes[0].role == Role.MPS else embed.mpo(sites, shapes, units)

    def values(self, network: Network) -> dict[int, Array]:
        """By site. A tied control that has no value of its own takes another's."""
        sites, parts = network.sites, defaultdict(list)
        for i in sorted(network.variables, key=lambda i: sites[i].part):
            parts[sites[i].node].append(i)
        values: dict[int, Array] = {}
        for name, own in parts.items():
            if name in self.nodes and self.nodes[name].name in self.tensors:
                placed = self.place(self.graph.nodes[name], [sites[i].shape for i in own], network.units)
                values.update(zip(own, placed, strict=False))
        tied = {sites[i].tie: value for i, value in values.items() if sites[i].tie is not None}
        return {i: tied[sites[i].tie] for i in network.variables if sites[i].tie in tied} | values


def own_values(graph: Graph, network: Network, tensors: Tensors) -> dict[int, Array]:
    """The values of a network's sites, from tensors for some of its own graph's nodes."""
    return _Source(graph, tensors, graph, graph.nodes).values(network)


def starting_values(graph: Graph, networks: Sequence[Network], init: Init) -> list[dict[int, Array]]:
    """For each network, the values that `init` gives to its sites."""
    if init is None:
        return [{} for _ in networks]
    if isinstance(init, Solution):
        source = _Source(graph, init.tensors, init.graph, match_nodes(init.graph, graph, networks))
    else:
        source = _Source(graph, read_values(graph, init), graph, graph.nodes)
    return [source.values(network) for network in networks]


def can_start_from(graph: Graph, solution: Solution) -> bool:
    """Whether a solution is accepted as `init`, and is of any use."""
    try:
        return any(starting_values(graph, assemble(check(graph)), solution))
    except QMetroError:
        return False
