"""The optimum over processes whose order of uses is not fixed (Liu, Hu, Yuan and Yang, 2023).

With the Kraus vectors K of all uses and E = K̇ + iKh, it is the least 4λ for which λ·Q ⪰ E·E†, with

- a Q for each order, and its outputs joined to the next inputs, for the switch;
- a dual comb Q for each order, for a superposition of orders;
- a channel Q in which no use signals to another, for any indefinite order.

The multipliers give a process W = A†A, whose *amplitude* A has an index on I₀ O₀ I₁ O₁ …. Its output is the
state A·K·K†·A†. Orders that differ by an exchange of equal uses need only one inequality.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger, hermitian_part
from qmetro_graph.solvers.bounds.coupled import BYTES_A_PAIR, Inequality, Unknowns, minimise
from qmetro_graph.solvers.bounds.lmi import identity_term, paired, placed
from qmetro_graph.solvers.bounds.reduced import columns, supports
from qmetro_graph.solvers.certificate import feasible, raise_above
from qmetro_graph.solvers.exact import protocol
from qmetro_graph.solvers.exact.chain import Chain, pull
from qmetro_graph.solvers.exact.exchanges import Exchanges
from qmetro_graph.solvers.exact.joint import level_terms
from qmetro_graph.solvers.hermitian import to_hermitian, to_real

_GAP = 2e-9
_IDLE = 1e-10  # the relative effect under which a direction of h is only rounding


@dataclass(frozen=True, eq=False)
class Problem:
    """For each use, orthogonal Kraus operators and their derivative, as arrays (in, out, count)."""

    values: Sequence[Array]
    slopes: Sequence[Array]
    group: Exchanges

    @property
    def ranks(self) -> list[int]:
        return [value.shape[2] for value in self.values]

    @property
    def wires(self) -> list[int]:
        return [value.shape[0] * value.shape[1] for value in self.values]

    @cached_property
    def vectors(self) -> Array:
        """K and K̇ of all uses, as (I₀ O₀ I₁ O₁ …, which of the two, Kraus index)."""
        value: Array = np.ones((1, 1))
        slope = 0 * value
        for pair in zip(self.values, self.slopes, strict=True):
            own, moved = (part.reshape(-1, part.shape[2]) for part in pair)
            value, slope = np.kron(value, own), np.kron(slope, own) + np.kron(value, moved)
        return np.stack([value, slope], axis=1)

    def places(self, order: Sequence[int]) -> Array:
        """For each index on the wires in this order of time, the index in `vectors`."""
        return np.arange(len(self.vectors)).reshape(self.wires).transpose(order).ravel()


class Found(NamedTuple):
    """A proven QFI; the multipliers; and the amplitude that they give, but for weights under a cut."""

    upper: float
    blocks: tuple[Array, ...]
    amplitude: Callable[[Sequence[Array], float], Array]


def memory(kind: str, dims: Sequence[tuple[int, int]], ranks: Sequence[int], group: Exchanges) -> int:
    """The peak bytes, from sizes alone."""
    rank, wires = math.prod(ranks), math.prod(map(math.prod, dims))
    gauge, d_out = group.orbit_count([r**2 for r in ranks]), max(d for _, d in dims)
    if kind == "indefinite":
        duals = group.orbit_count([(d_in * d) ** 2 - d_in**2 + 1 for d_in, d in dims])
        entries = group.orbit_count([(d_in * d) ** 2 for d_in, d in dims])
        return 400 * wires**2 + BYTES_A_PAIR * (entries + gauge) ** 2 + 60 * duals * entries
    bond = 1 if kind == "switch" else min(2 * rank // min(ranks), wires // min(map(math.prod, dims)))
    unknowns = gauge + 2 * bond**2 * group.order_count
    each = 1000 * (2 * bond + rank) ** 2 * d_out**2 + 64 * wires * (rank + bond) * d_out
    return 56 * (rank**2 + bond**2) ** 2 + BYTES_A_PAIR * unknowns**2 + group.order_count * each


def _above_square(value: Array, slope: Array, d_in: int, dual: csr_array, h: csr_array) -> Inequality:
    """[[Q ⊗ 1, E], [E†, 1]] ⪰ 0, from K and K̇ as (row, last output, Kraus index)."""
    rows, outputs, rank = value.shape
    size = rows + outputs * rank
    partner = placed(np.eye(outputs * rank).reshape(1, -1, outputs, rank), size, rows)
    terms = [
        identity_term(1, size, 0, rows // d_in, d_in),
        paired(placed(1j * value[None], size, 0), partner),
    ]
    part = Inequality.of(terms, [[dual, h]])
    rest = columns(placed(slope[None], size, 0) + partner / 2) @ dagger(columns(partner))
    return replace(part, lmi=replace(part.lmi, constant=part.lmi.constant + rest + dagger(rest)))


def ordered(problem: Problem, switch: bool, solver: str | None) -> Found:
    """The switch, or any superposition of combs."""
    orders = list(problem.group.orders())
    chains = [(_joined if switch else _chain)(problem, order) for order in orders]
    basis = problem.group.invariants(problem.ranks)
    if switch:
        basis = _effective(basis, np.concatenate([chain.value for chain in chains]))
    bonds = [[link.shape[0] for link in chain.links] for chain in chains]
    unknowns = Unknowns(1 + basis.shape[1] + sum(bond**2 for own in bonds for bond in own[1:]))
    h = basis @ unknowns.free(basis.shape[1])

    def raised(chain: Chain, h: Array, guesses: Sequence[Array], slack: float = 0.0) -> list[Array]:
        moved = chain.derivative(h)
        square = pull(chain.links[-1], moved @ dagger(moved))
        return feasible(square, guesses, lambda k, dual: pull(chain.links[k - 1], dual), slack)

    zero = np.zeros((chains[0].rank,) * 2)
    starts = [
        raised(chain, zero, [np.zeros((bond, bond)) for bond in own], 1.0)
        for chain, own in zip(chains, bonds, strict=True)
    ]
    top = unknowns.fixed(np.max([own[0].real for own in starts], axis=0)) + unknowns.free(1)
    duals = [[top, *(unknowns.fixed(q) + unknowns.free(q.size) for q in own[1:])] for own in starts]
    parts = []
    for chain, own in zip(chains, duals, strict=True):
        *links, last = chain.links
        parts += [Inequality.of(level_terms(link), [own[k : k + 2]]) for k, link in enumerate(links)]
        arms = last.reshape(-1, *last.shape[2:])
        parts.append(_above_square(arms @ chain.value, arms @ chain.slope, last.shape[1], own[-1], h))
    solved = minimise(top, parts, solver, _GAP)
    upper = max(
        float(raised(chain, solved.matrix(h), list(map(solved.matrix, own)))[0][0, 0].real)
        for chain, own in zip(chains, duals, strict=True)
    )
    sizes = [link.shape[0] * link.shape[1] for chain in chains for link in chain.links]

    def amplitude(blocks: Sequence[Array], cut: float) -> Array:
        count = len(chains[0].links)
        weights = np.array([max(np.trace(block).real, 0) for block in blocks[::count]])
        weights[weights <= cut * weights.max()] = 0
        rows = []
        for k in np.flatnonzero(weights).tolist():
            teeth = protocol.isometries(chains[k], blocks[k * count : (k + 1) * count], cut)
            teeth += [np.eye(len(teeth[0]))] * (len(orders[k]) - count)
            own = _of_comb(teeth, [problem.values[use].shape[:2] for use in orders[k]])
            rows.append(own[:, np.argsort(problem.places(orders[k]))] * np.sqrt(weights[k] / weights.sum()))
        return np.concatenate(rows)

    blocks = tuple(x[0, :size, :size] for x, size in zip(solved.multipliers, sizes, strict=True))
    return Found(4 * upper, blocks, amplitude)


def _chain(problem: Problem, order: Sequence[int]) -> Chain:
    """The uses in this order, with the Kraus index of `problem.vectors`."""
    value, slope = problem.vectors[problem.places(order)].transpose(1, 2, 0)
    norms = np.linalg.norm(value, axis=1)
    teeth = [list(problem.values[use].shape[:2]) for use in order]
    arms, (value, slope) = supports([value / norms[:, None], slope], [*teeth, [1, 1]])
    links = [own.reshape(-1, *tooth, own.shape[3]) for own, tooth in zip(arms, teeth, strict=True)]
    return Chain(tuple(links), value[0, :, 0] * norms, slope[0, :, 0], 1.0, 0.0)


def _joined(problem: Problem, order: Sequence[int]) -> Chain:
    """The uses in this order with nothing between them, as one use."""
    dim = len(problem.values[0])
    vectors = problem.vectors[problem.places(order)]
    for _ in order[1:]:
        vectors = np.einsum("abbcwk->acwk", vectors.reshape(dim, dim, dim, -1, *vectors.shape[-2:]))
    value, slope = vectors.reshape(dim**2, 2, -1).swapaxes(0, 1)
    return Chain((np.eye(dim**2).reshape(1, dim, dim, -1),), value, slope, 1.0, 0.0)


def _effective(basis: csr_array, value: Array) -> csr_array:
    """The columns of `basis` whose effects on value·h are independent."""
    gauges = to_hermitian(basis.T.toarray().reshape(-1, value.shape[1], value.shape[1]))
    effects = (value @ gauges).reshape(len(gauges), -1).view(float)
    lengths = np.linalg.norm(effects, axis=1)
    kept = np.flatnonzero(lengths > 1e-14 * lengths.max())
    triangle, pivots = scipy.linalg.qr(effects[kept].T / lengths[kept], mode="r", pivoting=True)
    return basis[:, kept[pivots[: np.count_nonzero(abs(triangle.diagonal()) > _IDLE)]]]


def _of_comb(teeth: Sequence[Array], dims: Sequence[tuple[int, ...]]) -> Array:
    """The amplitude of isometries (memory ⊗ in) × (memory ⊗ previous out)."""
    amplitude = np.ones((1, 1), complex)
    for tooth, (d_in, d_out) in zip(teeth, dims, strict=True):
        sent = (tooth @ amplitude).reshape(-1, d_in, amplitude.shape[1])
        amplitude = np.einsum("mip,ab->mapib", sent, np.eye(d_out)).reshape(len(sent) * d_out, -1)
    return amplitude


def indefinite(problem: Problem, solver: str | None) -> Found:
    """Any process. Q is a sum of products of the operators of `_allowed`, and is solved sector by sector."""
    group, (value, slope) = problem.group, problem.vectors.swapaxes(0, 1)
    allowed = [_allowed(*own.shape[:2]) for own in problem.values]
    counts, inputs = [len(own) for own in allowed], math.prod(len(own) for own in problem.values)
    firsts = np.transpose(np.unravel_index(np.unique(group.orbits(counts, 1), True)[1], counts))
    on_wires, on_kraus = group.invariants(problem.wires), group.invariants(problem.ranks)
    outer, inner = group.sectors(problem.wires), group.sectors(problem.ranks)
    copies = Counter(map(group.shape_of, outer))
    chosen = list({group.shape_of(contents): contents for contents in outer}.values())

    def twirled(matrix: Array, basis: csr_array) -> Array:
        return np.reshape(basis @ (matrix.ravel() @ basis), matrix.shape)

    def product(indices: Array) -> Array:
        return reduce(np.kron, [own[k] for own, k in zip(allowed, indices, strict=True)])

    spreads: dict[tuple[int, ...], list[Array]] = {contents: [] for contents in chosen}
    for indices in firsts:
        real = twirled(to_real(product(indices)), on_wires).reshape(len(value), -1)
        for contents, own in spreads.items():
            own.append((outer[contents].T @ real @ outer[contents]).ravel())
    sides = {contents: inner[contents] for contents in chosen if contents in inner}
    unknowns = Unknowns(len(firsts) + sum(side.shape[1] ** 2 for side in sides.values()))
    # The first product is 1/√(all dimensions), so that λ = Tr Q / inputs is a multiple of its coefficient.
    start = (1 + np.linalg.norm(slope, 2) ** 2) * math.sqrt(len(value))
    mixture = unknowns.free(len(firsts)) + csr_array(np.eye(len(firsts), 1)) @ unknowns.fixed(
        np.eye(1) * start
    )
    gauges = {contents: unknowns.free(side.shape[1] ** 2) for contents, side in sides.items()}
    parts = []
    for contents, own in spreads.items():
        basis, spread = outer[contents], np.transpose(own)
        dual, size = csr_array(spread * (abs(spread) > 1e-14)) @ mixture, basis.shape[1]
        if contents in sides:
            pair = [(basis.T @ part @ sides[contents])[:, None] for part in (value, slope)]
            parts.append(_above_square(pair[0], pair[1], 1, dual, gauges[contents]))
        else:
            parts.append(Inequality.of([identity_term(1, size, 0, size, 1)], [[dual]]))
    solved = minimise(mixture[:1] * (math.sqrt(len(value)) / inputs), parts, solver, _GAP)

    # The proof is on the whole space, and so owes nothing to the sectors.
    h = sum(
        copies[group.shape_of(contents)] * side @ solved.matrix(gauges[contents]) @ side.T
        for contents, side in sides.items()
    )
    moved = slope + 1j * value @ hermitian_part(twirled(np.asarray(h), on_kraus))
    given = sum(weight * product(own) for weight, own in zip(solved.numbers(mixture), firsts, strict=True))
    dual = raise_above(_projected(twirled(np.asarray(given), on_wires), allowed), moved @ dagger(moved))
    process = sum(
        basis @ x[0, : basis.shape[1], : basis.shape[1]] @ basis.T
        for basis, x in zip(map(outer.__getitem__, chosen), solved.multipliers, strict=True)
    )

    def amplitude(blocks: Sequence[Array], cut: float) -> Array:
        """Tr(W·Q) = 1 for all Q fixes the part of W along them. The trivial process restores positivity."""
        trivial = np.eye(len(value)) / inputs
        valid = hermitian_part(blocks[0] - _projected(blocks[0], allowed) + trivial)
        lack = max(0.0, -float(np.linalg.eigvalsh(valid)[0])) * inputs
        return protocol.purification((valid + lack * trivial) / (1 + lack), 0.0)

    return Found(
        4 * float(np.trace(dual).real) / inputs, (twirled(np.asarray(process), on_wires),), amplitude
    )


def _allowed(d_in: int, d_out: int) -> Array:
    """An orthonormal basis of the Hermitian operators whose trace over the output is a multiple of 1."""
    ins, outs = (to_hermitian(np.eye(dim**2).reshape(-1, dim, dim)) for dim in (d_in, d_out))
    traceless = [np.diag(row) for row in scipy.linalg.helmert(d_out)] + [m for m in outs if not m.trace()]
    return np.array(
        [np.eye(d_in * d_out) / math.sqrt(d_in * d_out), *(np.kron(a, b) for a in ins for b in traceless)]
    )


def _projected(matrix: Array, allowed: Sequence[Array]) -> Array:
    """Its part in the span of the products of the allowed operators."""
    count = len(allowed)
    tensor = matrix.reshape([own.shape[1] for own in allowed] * 2)
    for k, own in enumerate(allowed):
        amounts = np.tensordot(own.conj(), tensor, ((1, 2), (k, count + k)))
        tensor = np.moveaxis(np.tensordot(own, amounts, (0, 0)), (0, 1), (k, count + k))
    return tensor.reshape(matrix.shape)
