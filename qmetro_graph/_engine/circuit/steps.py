"""A protocol as a list of maps on qubits, given by their Kraus operators (count, out, in)."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple, assert_never

import numpy as np

from qmetro_graph._engine.povms import naimark
from qmetro_graph._model import chains
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.kind import Parts
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.linalg import dagger
from qmetro_graph._model.nodes import ChannelNode, CombNode, ControlNode, DiscardNode, MeasureNode, StateNode
from qmetro_graph._model.solution import Solution

NO_WEIGHT = 1e-14  # a probability that is not worth an ancilla
_NO_AMPLITUDE = 1e-13
_DEPHASING = np.array([np.diag([1, 0]), np.diag([0, 1])], dtype=complex)


class Line(NamedTuple):
    """Some qubits on their way from one step to the next. If no step takes them, they are discarded."""

    key: Hashable
    qubits: int


@dataclass(frozen=True, eq=False)
class Step:
    """A map of a node; without `kraus`, a use of its channel.

    Only the first line of either side may have levels that `kraus` leaves out, and these stay empty.
    """

    node: str
    inputs: Sequence[Line]
    outputs: Sequence[Line]
    kraus: Array | None


def qubits_for(levels: int) -> int:
    return (levels - 1).bit_length()


def width(lines: Sequence[Line]) -> int:
    return sum(line.qubits for line in lines)


def require_qubits(graph: Graph) -> None:
    for node in graph.nodes.values():
        for port, dim in enumerate(node.out_dims):
            if dim != 2 ** qubits_for(dim):
                raise ArgumentError(
                    f"to_circuit: output {port} of {node.type} {node.name!r} has dimension {dim}, so it is "
                    f"not made of qubits. Optimise again with a power of two there, such as "
                    f"{2 ** qubits_for(dim)}."
                )


def protocol_steps(solution: Solution, bases: dict[str, Array | None]) -> tuple[list[Step], list[Line]]:
    """The steps, in no order, and the lines that hold the outcomes in binary.

    `bases` lists the measurements in the order of their outcomes, with None for a fixed POVM.
    """
    graph = solution.graph
    made = {
        name: [Line((name, port), qubits_for(dim)) for port, dim in enumerate(node.out_dims)]
        for name, node in graph.nodes.items()
    }
    fed = {(edge.target, edge.target_port): made[edge.source][edge.source_port] for edge in graph.edges}
    steps: list[Step] = []
    readings: dict[str, list[Step]] = {}
    for name, node in graph.nodes.items():
        inputs, outputs = [fed[name, port] for port in range(len(node.in_dims))], made[name]
        parts = solution.tensors.get(name, ())
        match node:
            case StateNode():
                steps += _state(node, parts, outputs)
            case ChannelNode():
                steps.append(Step(name, inputs, outputs, None))
            case GateNode() if node.during is not None:
                steps.append(Step(name, inputs, outputs, None))
            case ControlNode() | GateNode():
                steps.append(Step(name, inputs, outputs, node.as_channel(parts).kraus))
            case CombNode():
                steps += _teeth(node, parts, inputs, outputs)
            case MeasureNode():
                readings[name] = list(_reading(node, bases[name], inputs))
            case DiscardNode():
                pass
            case _:
                assert_never(node)
    last = [step for name in bases for step in readings[name]]
    return steps + last, [step.outputs[0] for step in last]


def _state(node: StateNode, parts: Parts, outputs: list[Line]) -> Iterator[Step]:
    sites = node.sites(parts)
    if sites is None and node.value is None and parts[0].ndim == 1:
        yield Step(node.name, [], outputs, parts[0].reshape(1, -1, 1))
    elif sites is None:
        yield from _mixture(node.name, node.density_matrix(parts), outputs)
    elif sites[0].ndim == 3:
        yield from _staircase(node.name, sites, outputs)
    else:
        yield from _blocks(node.name, sites, outputs)


def _mixture(name: str, rho: Array, outputs: list[Line]) -> Iterator[Step]:
    """Draw k with the probability of eigenvector k, by dephasing Σ √p |k⟩, and turn |k⟩ into that vector."""
    weights, vectors = np.linalg.eigh(rho / np.trace(rho))
    rank = int(np.sum(weights > NO_WEIGHT))
    coherent, drawn = (
        [Line((outputs[0].key, stage, k), 1) for k in range(qubits_for(rank))] for stage in ("root", "drawn")
    )
    if rank > 1:
        yield Step(name, [], coherent, np.sqrt(weights[::-1][:rank]).reshape(1, -1, 1))
    yield from (Step(name, [a], [b], _DEPHASING) for a, b in zip(coherent, drawn, strict=True))
    yield Step(name, drawn, outputs, vectors[None, :, ::-1][..., :rank])


def _blocks(name: str, sites: Sequence[Array], outputs: list[Line]) -> Iterator[Step]:
    """An MPO has no purification site by site in general, so it is split only where it is a product."""
    ends = [k + 1 for k, site in enumerate(sites) if site.shape[-1] == 1]
    blocks = [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]
    what = f"to_circuit: diagonalising the MPO state {name!r}"
    cure = "Write it as an MPS with more wires, and discard those"
    require_memory(6 * 16 * 4 ** max(width(outputs[block]) for block in blocks), what, cure)
    for block in blocks:
        yield from _mixture(name, chains.dense(sites[block], what, cure), outputs[block])


def _staircase(name: str, sites: Sequence[Array], outputs: list[Line]) -> Iterator[Step]:
    """Each site of a right-canonical MPS is an isometry from its left bond to its right bond and its wire."""
    chain, carried = [], np.ones((1, 1))
    for site in sites:  # left-canonical first, so that the singular values below are Schmidt coefficients
        q, carried = np.linalg.qr(np.tensordot(carried, site, 1).reshape(-1, site.shape[2]))
        carried /= np.linalg.norm(carried)
        chain.append(q.reshape(-1, site.shape[1], q.shape[1]))
    for k in reversed(range(len(chain))):
        site = chain[k] @ carried
        left, schmidt, right = np.linalg.svd(site.reshape(len(site), -1), full_matrices=False)
        kept = schmidt > _NO_AMPLITUDE
        chain[k], carried = right[kept].reshape(-1, *site.shape[1:]), left[:, kept] * schmidt[kept]
    bond: list[Line] = []
    for k, (site, wire) in enumerate(zip(chain, outputs, strict=True)):
        onward = Line((name, "bond", k), qubits_for(site.shape[2]))
        yield Step(name, bond, [onward, wire], site.transpose(2, 1, 0).reshape(1, -1, len(site)))
        bond = [onward]


def _teeth(node: CombNode, parts: Parts, inputs: list[Line], outputs: list[Line]) -> Iterator[Step]:
    i, o = ([0, *accumulate(len(tooth[side]) for tooth in node.teeth)] for side in (0, 1))
    memory: list[Line] = []
    for k, tooth in enumerate(node.tooth_maps(parts)):
        onward = Line((node.name, "memory", k), qubits_for(tooth.dims[1] // math.prod(node.teeth[k][1])))
        taken, given = [*memory, *inputs[i[k] : i[k + 1]]], [onward, *outputs[o[k] : o[k + 1]]]
        yield Step(node.name, taken, given, tooth.kraus)
        memory = [onward]


def _reading(node: MeasureNode, basis: Array | None, inputs: list[Line]) -> Iterator[Step]:
    """Maps after which the computational basis gives the number of the outcome."""
    maps = (
        [dagger(basis)[None]] if basis is not None else [naimark(povm, NO_WEIGHT) for povm in node.povm or ()]
    )
    for k, kraus in enumerate(maps):
        outcome = Line((node.name, "outcome", k), qubits_for(kraus.shape[1]))
        yield Step(node.name, inputs if len(maps) == 1 else [inputs[k]], [outcome], kraus)
