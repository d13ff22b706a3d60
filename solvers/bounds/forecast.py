"""Refuse a block of linked steps before it is formed.

A few random combinations of its Kraus operators, held on their supports, cost almost nothing to link. They
span a part of every space that the block's own operators span, so they need less than it does.
"""

import math
from collections.abc import Sequence

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.linalg import dagger
from qmetro_graph._model.spans import triangle
from qmetro_graph.compiler.blocks import Block, require_link_memory

from .branches import branch_costs, whole_sizes
from .reduced import costs

_QUICK = 2**18  # entries of all products of Kraus operators, under which they are simply linked
_SAMPLE = 96  # combinations
_CLEAR = 1e-9  # a relative amplitude that no later cut takes for rounding


def require_room(steps: Sequence[Block], solver: str | None) -> None:
    """Raise `TooLargeError` if the block of these steps, or of the first few, does not fit."""
    start, wires = steps[0].memory[0], math.prod(step.shape[2] for step in steps)
    require_link_memory(steps[0].shape[0] * start * wires * steps[-1].memory[1], len(steps))
    if math.prod(step.shape[0] for step in steps) * start * wires * steps[-1].memory[1] <= _QUICK:
        return
    is_classical = solver is None and all(step.hops is not None for step in steps)
    rng = np.random.default_rng(0)
    # The axes are (branch, combination, support, memory).
    value = np.eye(start).reshape(start if is_classical else 1, 1, -1, start).repeat(_SAMPLE, axis=1)
    slope, bond, duals, lower = 0 * value, 2 * value.shape[2], 4, 0
    for k, step in enumerate(steps):
        mixing = rng.normal(size=(_SAMPLE, step.shape[0], 2)) @ [1, 1j]
        own, moved = ((mixing @ part).reshape(_SAMPLE, step.memory[0], -1) for part in step.vectors)
        shape = (len(value), _SAMPLE, -1, step.memory[1])
        value, slope = (value @ own).reshape(shape), (slope @ own + value @ moved).reshape(shape)
        rows, outputs = bond * step.teeth[0][0], step.teeth[0][1] * step.memory[1]
        if k:
            ends = step.memory[1] if is_classical else 1
            by_hop = np.moveaxis(value, 3, 1) if is_classical else value
            counts = _ranks(np.linalg.svd(by_hop.reshape(len(value), ends, _SAMPLE, -1), compute_uv=False))
            sizes = int(counts.max()) ** 2, duals, rows + lower, outputs * int(counts.max())
            whole = whole_sizes(sizes, len(value), int(counts.sum()))
            needs = [costs(whole, wide)[1] for wide in (False, solver is None)]
            needs += [branch_costs(sizes, len(value), ends)[1]] * is_classical
            what = f"Even a part of the bound for a block of {len(steps)} steps"
            require_memory(min(needs), what, "Choose a smaller block_size")
            require_link_memory(int(counts.sum()) * start * wires * steps[-1].memory[1], len(steps))
        if k < len(steps) - 1:
            scaled = slope / (np.abs(slope).max() or 1.0) * np.abs(value).max()
            basis = _support(np.concatenate([value, scaled], axis=1))
            bond = basis.shape[2] + _support(value).shape[2]
            value, slope = (dagger(basis)[:, None] @ part for part in (value, slope))
            duals, lower = duals + bond**2, lower + rows


def _ranks(amplitudes: Array) -> Array:
    return np.asarray(np.count_nonzero(amplitudes > _CLEAR * amplitudes.max(), axis=-1))


def _support(vectors: Array) -> Array:
    """For each branch, a basis for the third axis."""
    tall = vectors.swapaxes(2, 3).reshape(len(vectors), -1, vectors.shape[2])
    _, amplitudes, basis = np.linalg.svd(triangle(tall), full_matrices=False)
    return np.asarray(basis[:, : _ranks(amplitudes).max()].swapaxes(1, 2))
