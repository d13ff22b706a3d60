"""The uses of a channel averaged over a prior, as steps whose largest QFI is the variance that they remove.

With x = (δ − μ)/σ and weights w, the least mean squared error is σ²·(Σ w x² − QFI) for the pair Σ w·C(δ),
Σ w·x·C(δ) of the comb C of all uses (Personick). Its Kraus vectors are √w·K_j(δ), with the "derivative" x/2
times as much. They span few dimensions however many δ there are, and those become the steps' memory.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.spans import independent, thin_svd, triangle
from qmetro_graph.solvers.certificate import chain_bound
from qmetro_graph.solvers.exact import costs
from qmetro_graph.solvers.exact.chain import Step, pull

# Above those of a `Chain`, so that all that is dropped is dropped here, where its effect is measured.
_KRAUS_CUT = 2e-12
_BOND_CUT = 1e-13


class Averaged(NamedTuple):
    """The steps, and how far any protocol's QFI on them can be from that on the rule which checks them."""

    steps: list[Step]
    error: float


def averaged(
    uses: Sequence[Array], offsets: Array, weights: Array, count: int, watch: Callable[[list[int]], object]
) -> Averaged:
    """Average over the first `count` points. The others are a second rule for the same prior.

    Each use holds Kraus operators (point, count, env out, out, env in, in). `watch` is given the sizes of
    the bonds after 0, 1, … uses, and may refuse to go on.
    """
    links, vectors = _spanned(uses, np.sqrt(weights), watch)
    each = vectors.shape[1] // len(offsets)
    x, edge = np.repeat(offsets, each), count * each
    mixing = independent(vectors[:, :edge], _KRAUS_CUT)
    value, slope = vectors[:, :edge] @ mixing, (vectors[:, :edge] * x[:edge] / 2) @ mixing
    other, moved = vectors[:, edge:], slope @ value.conj().T
    differences = (
        value @ value.conj().T - other @ other.conj().T,
        moved + moved.conj().T - (other * x[edge:]) @ other.conj().T,
    )
    # The QFI is the largest 2·Tr(ρ̇L) − Tr(ρL²), and no best estimate L lies beyond the farthest point.
    reach = float(np.abs(offsets).max())
    error = _most_seen(links, reach**2 * _modulus(differences[0]) + 2 * reach * _modulus(differences[1]))
    passing = (link.transpose(3, 2, 0, 1)[None] for link in links[:-1])
    last = (np.einsum("bioc,cj->jobi", links[-1], part, optimize=True)[:, None] for part in (value, slope))
    return Averaged([*(Step(part, np.zeros_like(part)) for part in passing), Step(*last)], error)


def _spanned(
    uses: Sequence[Array], amplitudes: Array, watch: Callable[[list[int]], object]
) -> tuple[list[Array], Array]:
    """The links of a `Chain`, and the weighted Kraus vectors on its last bond: (bond, point ⊗ count)."""
    vectors = amplitudes.astype(complex).reshape(1, 1, -1, 1)  # (bond, environment, point, count)
    links, bonds = [], [1]
    for operators in uses:
        points, count, env, d_out, _, d_in = operators.shape
        rows = len(vectors) * d_in * d_out
        costs.require(80 * rows * env * points * vectors.shape[3] * count, len(uses))
        flat = np.einsum("bepj,pkaoei->bioapjk", vectors, operators, optimize=True).reshape(rows, -1)
        basis, sizes, _ = thin_svd(triangle(flat.T).T if flat.shape[1] > rows else flat)
        basis = basis[:, sizes > _BOND_CUT * sizes[0]]
        links.append(np.sqrt(d_in) * basis.reshape(bonds[-1], d_in, d_out, -1))
        bonds.append(basis.shape[1])
        watch(bonds)
        vectors = (basis.conj().T @ flat).reshape(bonds[-1] * env, points, -1) / np.sqrt(d_in)
        if vectors.shape[2] > len(vectors):  # more Kraus vectors at each point than can be independent
            vectors = triangle(vectors.transpose(1, 2, 0)).transpose(2, 0, 1)
        vectors = vectors.reshape(bonds[-1], env, points, -1)
    return links, vectors.reshape(bonds[-1], -1)


def _modulus(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.abs(values)) @ vectors.conj().T


def _most_seen(links: Sequence[Array], positive: Array) -> float:
    """A bound on the overlap of any comb with a matrix on the last bond."""
    guesses = [np.zeros((len(link),) * 2) for link in links[1:]]
    return chain_bound(pull(links[-1], positive), guesses, lambda k, dual: pull(links[k - 1], dual))
