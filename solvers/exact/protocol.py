"""From a comb's blocks to isometries that a laboratory could apply, and the QFI that these attain.

Throughout, `amplitude[m, b]` is the purified state of the protocol: m is all that the controller
holds, and b is the chain's bond. The comb's block is amplitude† amplitude.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.linalg import dagger
from qmetro_graph._model.spans import thin_svd, triangle
from qmetro_graph.solvers.bounds.reduced import columns
from qmetro_graph.solvers.bounds.sectors import Sectors, by_family
from qmetro_graph.solvers.exact.chain import Chain

# Output eigenvalues under the first weight are rounding. Information on those under the second is real,
# but a simulation of the density matrix finds only its first digits.
WEIGHTS = (1e-22, 1e-10)


class Attained(NamedTuple):
    """A protocol's QFI in the chain's unit, and the part of it that does not rest on tiny eigenvalues."""

    qfi: float
    robust: float


def purification(block: Array, cut: float) -> Array:
    """φ with φ†φ = block, but for eigenvalues under `cut` times the largest."""
    weights, vectors = np.linalg.eigh(block)
    kept = weights > cut * weights[-1]
    return (vectors[:, kept] * np.sqrt(weights[kept])).conj().T[::-1]


def isometries(chain: Chain, blocks: Sequence[Array], cut: float) -> list[Array]:
    """Exact isometries (memory out ⊗ in) × (memory in ⊗ previous out) that come closest to the blocks."""
    teeth = []
    amplitude = np.ones((1, 1), complex)
    for link, block in zip(chain.links, blocks, strict=True):
        bond, d_in = link.shape[:2]
        wanted = purification(block, cut)
        memory = max(len(wanted), -(-len(amplitude) // d_in))
        require_memory(128 * memory * d_in * len(amplitude), "A tooth of the optimal comb", "Use fewer uses")
        wanted = np.pad(wanted, ((0, memory - len(wanted)), (0, 0)))
        wanted = wanted.reshape(memory, bond, d_in).transpose(0, 2, 1).reshape(-1, bond)
        # Two purifications of one block differ by an isometry: the polar factor of their overlap.
        left, _, right = thin_svd(wanted @ amplitude.conj().T)
        teeth.append(left @ right)
        amplitude = _through(link, teeth[-1] @ amplitude)
    return teeth


def _through(link: Array, amplitude: Array) -> Array:
    """(memory ⊗ in, bond) → (memory ⊗ out, next bond)."""
    bond, d_in, _, following = link.shape
    return np.tensordot(amplitude.reshape(-1, d_in, bond), link, axes=([2, 1], [0, 1])).reshape(-1, following)


def realised(chain: Chain, parallel: bool, blocks: Sequence[Array], cut: float) -> tuple[Array, list[Array]]:
    """The amplitude after the last use, and the teeth, of the protocol that comes closest to the blocks."""
    if parallel:
        state = purification(blocks[0], cut)
        state /= np.linalg.norm(state)
        return _in_parallel(chain, state), [state.reshape(-1, 1)]
    teeth = isometries(chain, blocks, cut)
    amplitude = np.ones((1, 1), complex)
    for link, tooth in zip(chain.links, teeth, strict=True):
        amplitude = _through(link, tooth @ amplitude)
    return amplitude, teeth


def _in_parallel(chain: Chain, state: Array) -> Array:
    """The amplitude that the input state[ancilla, all inputs] leaves."""
    amplitude = state
    for link in chain.links:
        bond, d_in, _, following = link.shape
        split = amplitude.reshape(len(amplitude), bond, d_in, -1)
        moved = np.tensordot(split, link, axes=([1, 2], [0, 1])).transpose(0, 2, 3, 1)
        # An isometry on the ancilla and the outputs so far leaves the QFI as it is, and keeps them small.
        amplitude = triangle(moved.reshape(-1, following * split.shape[3]))
    return amplitude


def in_sectors(block: Sectors, rho: Array, cut: float) -> tuple[Attained, list[Array]]:
    """A purification of an input that mixes no sectors, with its QFI. Families give orthogonal outputs."""
    weights, vectors = np.linalg.eigh(block.split(rho))
    weights[weights <= cut * weights.max()] = 0
    roots = dagger(vectors * np.sqrt(weights)[:, None]) * block.is_input[:, None]
    roots /= np.linalg.norm(roots)
    value, slope = (
        by_family((roots @ columns(part)).reshape(part.shape), len(block.norms))
        for part in (block.kraus, block.dkraus)
    )
    parts = np.sum([output_qfi(*family) for family in zip(value, slope, strict=True)], axis=0)
    state = scipy.linalg.block_diag(*roots)[weights.ravel() > 0][:, block.places]
    return Attained(*parts.tolist()), [state.reshape(-1, 1)]


def output_qfi(value: Array, slope: Array) -> Attained:
    """The QFI of ρ = M M†, from M = `value` and its singular values: small eigenvalues keep their digits."""
    left, roots, right = thin_svd(value)
    moving = slope @ right.conj().T
    inside = left.conj().T @ moving
    drho = inside * roots + (inside * roots).conj().T
    sums = np.add.outer(roots**2, roots**2)
    outside = 4 * np.sum(np.abs(moving - left @ inside) ** 2, axis=0)
    terms = 2 * np.abs(drho) ** 2 / np.maximum(sums, WEIGHTS[0])
    return Attained(*(float(terms[sums > cut].sum() + outside[roots**2 > cut].sum()) for cut in WEIGHTS))
