"""The least cost of several parameters over the combs of a chain, as one semidefinite program.

With E and G as in `bounds.estimators`, it minimises Q₀ − Tr(RᵀC) subject to

    Q_k ⊗ 1 ⪰ pull(link k, Q_{k+1}),    Q_n = E·G⁻¹·E†,

where the last inequality is a Schur complement. For the Nagaoka–Hayashi cost, the block (i, j) of G may be
i·A_ij with any Hermitian A_ij = −A_ji. The multipliers are the comb's blocks.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger
from qmetro_graph.solvers.bounds.coupled import BYTES_A_PAIR, Inequality, Unknowns, minimise
from qmetro_graph.solvers.bounds.estimators import embedded, estimator_terms, estimator_vectors
from qmetro_graph.solvers.bounds.lmi import Term, identity_term, paired, placed
from qmetro_graph.solvers.certificate import chain_bound, feasible
from qmetro_graph.solvers.exact.chain import pull
from qmetro_graph.solvers.exact.costs import Cost, Shapes

_GAP = 2e-9
_MARGIN = 1e-10  # added to G, far above the rounding of its Cholesky factor


class Found(NamedTuple):
    """A proven cost, the comb's blocks, and the multiplier of the last inequality."""

    lower: float
    blocks: tuple[Array, ...]
    multiplier: Array


def program_cost(shapes: Shapes, rank: int, shape: tuple[int, ...], cost: str) -> tuple[Cost, bool]:
    """What a step needs for an R of this shape, and whether it is less with Q_n as one more variable."""
    p, q = shape
    squares = q * rank**2 + (q * (q - 1) // 2 * rank**2 if cost == "nagaoka-hayashi" else 0)

    def with_links(links: Shapes) -> Cost:
        bond, d_in, d_out, _ = links[-1]
        unknowns = sum(link[0] ** 2 for link in links) + squares + (p + q) ** 2
        rows = bond * d_in + q * d_out * rank
        columns = bond * d_in + d_out * (2 * squares // rank + rank * (2 * p + 3 * q))
        work = unknowns**3 // 3 + 1000 * unknowns**2 + 32 * (d_out * squares) ** 2
        return Cost(
            BYTES_A_PAIR * unknowns**2 + 48 * columns**2 + 400 * rows * (rows + columns),
            work + 300 * rows**3 + 16 * rows * columns * (rows + columns),
        )

    last = shapes[-1][3]
    pulled, kept = with_links(shapes), with_links([*shapes, (last, 1, 1, last)])
    return (pulled, False) if pulled.is_better_than(kept) else (kept, True)


def solve(
    links: Sequence[Array], value: Array, slopes: Array, root: Array, cost: str, solver: str | None = None
) -> Found:
    """`value` and each of `slopes` are (last bond, Kraus index), as in a `Chain`."""
    (bond, rank), q, teeth = value.shape, root.shape[1], len(links)
    if program_cost([link.shape for link in links], rank, root.shape, cost)[1]:
        links = [*links, np.eye(bond).reshape(bond, 1, 1, bond)]
    pairs = list(combinations(range(q), 2)) if cost != "sld" else []
    width = rank if cost == "nagaoka-hayashi" else 1
    sizes = [link.shape[0] for link in links]
    unknowns = Unknowns(root.size + q * rank**2 + len(pairs) * width**2 + sum(size**2 for size in sizes))

    def pull_back(k: int, dual: Array) -> Array:
        return pull(links[k - 1], dual)

    arms = links[-1].reshape(-1, *links[-1].shape[2:])
    starts = feasible(np.zeros((len(arms),) * 2), [np.zeros((size, size)) for size in sizes], pull_back, 1.0)
    duals = [unknowns.fixed(start) + unknowns.free(start.size) for start in starts]
    mixture, gauges = unknowns.free(root.size), [unknowns.free(rank**2) for _ in range(q)]
    twists = [unknowns.free(width**2) for _ in pairs]

    parts = [Inequality.of(level_terms(link), [duals[k : k + 2]]) for k, link in enumerate(links[:-1])]
    top, columns = len(arms), q * arms.shape[1] * rank
    size = top + columns
    partners = placed(np.eye(columns).reshape(1, columns, q, -1, rank), size, top).transpose(2, 0, 1, 3, 4)
    terms = [
        identity_term(1, size, 0, *links[-1].shape[:2]),
        identity_term(1, size, top, 1, columns),
        *estimator_terms(
            placed((arms @ value)[None], size, 0), placed(arms @ slopes[:, None], size, 0)[:, None], partners
        ),
        *(
            paired(*(a.reshape(1, size, -1, width) for a in (1j * partners[i], partners[j])))
            for i, j in pairs
        ),
    ]
    variables = [duals[-1], unknowns.fixed(np.eye(1)), embedded(mixture, root.shape), *gauges, *twists]
    parts.append(Inequality.of(terms, [variables]))
    solved = minimise(duals[0] - csr_array(root.reshape(1, -1)) @ mixture, parts, solver, _GAP)

    metric = np.zeros((q, rank, q, rank), complex)
    for (i, j), twist in zip(pairs, twists, strict=True):
        metric[i, :, j] = 1j * np.kron(solved.matrix(twist), np.eye(rank // width))
    found = solved.numbers(mixture).reshape(root.shape)
    vectors = estimator_vectors(value, slopes, found, np.array([solved.matrix(h) for h in gauges]))
    square, excess = _square(np.hstack(list(vectors)), metric.reshape(q * rank, -1))
    guesses = [solved.matrix(dual) for dual in duals[1:teeth]]
    most = chain_bound(pull(links[teeth - 1], square), guesses, pull_back)
    blocks = [
        x[0, : link.shape[0] * link.shape[1], : link.shape[0] * link.shape[1]]
        for x, link in zip(solved.multipliers, links, strict=True)
    ]
    lower = float(np.vdot(root, found) ** 2 / (4 * most * excess)) if most > 0 else 0.0
    return Found(lower, tuple(blocks[:teeth]), solved.multipliers[-1][0])


def level_terms(link: Array) -> list[Term]:
    """Q_k ⊗ 1 − pull(link, Q_{k+1}), as a term in each."""
    bond, d_in = link.shape[:2]
    arms = link.reshape(1, bond * d_in, *link.shape[2:])
    return [identity_term(1, bond * d_in, 0, bond, d_in), Term(-arms, arms)]


def _square(vectors: Array, upper: Array) -> tuple[Array, float]:
    """E·G⁻¹·E† for a G ≻ 0 with these blocks over the diagonal; and the factor on the weight."""
    twist = upper + dagger(upper)
    diagonal = max(1.0, -float(np.linalg.eigvalsh(twist)[0])) + _MARGIN
    factor = np.linalg.cholesky(twist + diagonal * np.eye(len(twist)))
    half = scipy.linalg.solve_triangular(factor, dagger(vectors), lower=True)
    return dagger(half) @ half, diagonal + _MARGIN
