"""The leading term of the adaptive bound for many blocks.

The growth is linear exactly when some h makes β(h) invisible to every comb: β = Q ⊗ 1 on the last
input, with the trace of Q over the last output again of that form, and so on down to a number. That is
a linear system in h, which least squares decides.
"""

from dataclasses import replace

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import dagger
from qmetro_graph.compiler.blocks import Block

from .envelope import warn_if_loose
from .lmi import to_hermitian
from .programs import comb_program
from .reduced import Reduced, columns, reduce_block

RTOL = 1e-5


def scaling(block: Block, rtol: float = RTOL, solver: str | None = None) -> tuple[float, int]:
    """(c, p) such that the bound for n uses grows as c·nᵖ, where each tooth of the block is one use."""
    reduced = reduce_block(block)
    if not reduced.unit[0]:
        return 0.0, 1
    wide = reduced.is_wide and solver is None
    reduced.require_memory(plain=not wide)
    norms, count = reduced.norms[0], reduced.kraus.shape[3]

    # Each coordinate of h is scaled to move K̇ equally far, so that noise of strength ε gives singular
    # values of √ε and not of ε.
    scale = (1 / np.hypot(norms[:, None], norms)).ravel()
    units = np.einsum("aop,boq->pqab", -1j * reduced.kraus[0], reduced.resting[0].conj(), optimize=True)
    moves = ((0.5 + 0.5j) * units + (0.5 - 0.5j) * units.swapaxes(0, 1)).reshape(-1, *units.shape[2:])
    system = _visible(reduced, moves).T * scale
    target = -_visible(reduced, columns(reduced.dkraus) @ dagger(columns(reduced.resting)))[0]
    left, singular, right = np.linalg.svd(system, full_matrices=not wide and len(system) < count**2)
    rank = int(np.sum(singular > rtol))
    reached = left[:, :rank].T @ target
    linear = np.linalg.norm(target - left[:, :rank] @ reached) <= rtol

    uses = len(block.teeth)
    if linear:
        h = to_hermitian((scale * (right[:rank].T @ (reached / singular[:rank]))).reshape(1, count, count))
        moved = replace(reduced, dkraus=reduced.derivative(h).reshape(reduced.dkraus.shape))
        if wide:
            alpha, _, excess = comb_program(moved, None, None, fixed=right[:rank] / scale)
        else:
            alpha, _, excess = comb_program(moved, None, solver, directions=scale[:, None] * right[rank:].T)
        coefficient = float(4 * alpha[0] * reduced.unit[0] ** 2 / uses)
    else:
        reduced.require_memory(plain=True)
        directions = scale[:, None] * right[:rank].T / singular[:rank]
        one, two, excess = comb_program(reduced, np.ones(1), solver, with_alpha=False, directions=directions)
        coefficient = float(((one[0] + two[0]) * reduced.unit[0] / uses) ** 2)
    warn_if_loose(float(excess[0]) * coefficient, coefficient)
    return coefficient, 1 if linear else 2


def _visible(block: Reduced, betas: Array) -> Array:
    """For each β of a stack, the real coordinates of the part that some comb can see."""
    parts = []
    for k in reversed(range(len(block.inputs))):
        d_in = block.inputs[k]
        split = betas.reshape(len(betas), -1, d_in, betas.shape[2] // d_in, d_in)
        dual = np.einsum("naibi->nab", split) / d_in
        parts.append((split - np.einsum("nab,ij->naibj", dual, np.eye(d_in))).reshape(len(betas), -1))
        if k:
            moving, resting = block.levels[k - 1]
            betas = columns(moving @ dual[:, None]) @ dagger(columns(resting))
    whole = np.concatenate(parts, axis=1)
    return np.concatenate([whole.real, whole.imag], axis=1)
