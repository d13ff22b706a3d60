"""Weights and costs of several parameters.

Matrices are in the order of `parameters`. Each is scaled to a unit diagonal before anything is judged small,
so no verdict depends on the parameters' units.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .arrays import Array
from .errors import ArgumentError, InvalidChannelError
from .inputs import as_array, as_real, is_mapping
from .parameters import did_you_mean, spelt, unknown_name

COSTS = ("holevo", "sld", "nagaoka-hayashi")
ATTAINED_BY = {
    "holevo": "attained by collective measurements on many runs",
    "sld": "perhaps attained by no measurement",
    "nagaoka-hayashi": "a limit for run-by-run measurements, which need not attain it",
    "classical": "attained run by run",
}

_TYPED = 1e-9  # what a weight may miss of being symmetric and positive
_SINGULAR = 1e-12  # an eigenvalue of a matrix with a unit diagonal that is only rounding
_ASKEW = 1e-6  # the angle by which rounding may turn a kernel


def read_cost(cost: Any, allowed: Sequence[str], where: str) -> str:
    """The name of a cost, which is one of `allowed`."""
    if isinstance(cost, str) and cost in allowed:
        return cost
    hint = did_you_mean(cost, allowed)
    if isinstance(cost, str) and cost in COSTS:
        hint = " Only qmetro_graph.exact has that one."
    raise ArgumentError(f"{where}: cost must be {' or '.join(map(repr, allowed))}; got {cost!r:.60}.{hint}")


def read_weight(weight: Any, parameters: Sequence[str], where: str) -> Array:
    """A real positive semidefinite matrix, from a matrix, a mapping for its diagonal, or None for 1."""
    if weight is None:
        return np.eye(len(parameters))
    read = _diagonal if is_mapping(weight) else _matrix
    matrix = read(weight, parameters, where)
    for name, entry, row in zip(parameters, np.diag(matrix), matrix, strict=True):
        if entry < 0 or (entry == 0 and row.any()):
            rest = "" if entry else ", but the rest of that row is not"
            raise ArgumentError(
                f"{where}: weight must be positive semidefinite, but that of {name!r} is {entry:g}{rest}."
            )
    if not matrix.any():
        raise ArgumentError(f"{where}: weight is zero, so it asks for none of {spelt(parameters)}.")
    scaled, scales = _balanced(matrix)
    if np.abs(scaled - scaled.T).max() > _TYPED:
        i, j = np.unravel_index(np.abs(scaled - scaled.T).argmax(), scaled.shape)
        raise ArgumentError(
            f"{where}: weight must be symmetric and positive semidefinite, but it has {matrix[i, j]:.10g} "
            f"for ({parameters[i]!r}, {parameters[j]!r}) and {matrix[j, i]:.10g} the other way round."
        )
    values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
    if values[0] < -_TYPED:
        raise ArgumentError(
            f"{where}: weight must be positive semidefinite, but it is negative along "
            f"{_combinations(vectors[:, :1], scales, parameters)}."
        )
    if values[0] < -_SINGULAR:
        root = weight_root(matrix)
        return root @ root.T
    return (matrix + matrix.T) / 2


def require_no_weight(weight: Any, where: str) -> None:
    """Under a prior."""
    if weight is not None:
        raise ArgumentError(
            f"{where}: weight and prior cannot be combined. Leave the weight out, and scale the cost."
        )


def weight_root(weight: Array) -> Array:
    """G with W = G·Gᵀ and independent columns: the combinations of parameters that the weight asks for."""
    scaled, scales = _balanced(weight)
    asked = np.diag(weight) > 0
    values, vectors = np.linalg.eigh(scaled[np.ix_(asked, asked)])
    kept = values > _SINGULAR
    root = np.zeros((len(weight), kept.sum()))
    root[asked] = vectors[:, kept] * np.sqrt(values[kept])
    return root * scales[:, None]


def whitening(fisher: Array) -> tuple[Array, Array]:
    """S with Sᵀ·F·S = 1, so that S·Sᵀ is a pseudo-inverse of F; and the directions that F misses."""
    scaled, scales = _balanced((fisher + fisher.T) / 2)
    values, vectors = np.linalg.eigh(scaled)
    seen = values > _SINGULAR
    kernel = vectors[:, ~seen]
    kernel[np.linalg.norm(kernel, axis=1) < _ASKEW] = 0
    return vectors[:, seen] / np.sqrt(values[seen]) / scales[:, None], kernel / scales[:, None]


def asks_for(weight: Array, directions: Array) -> bool:
    """Whether the weight charges for an error along any of these columns."""
    charged = np.einsum("ik,ij,jk->k", directions, weight, directions)
    return bool(np.any(charged > _ASKEW**2 * (np.diag(weight) @ directions**2)))


def weighted_cost(fisher: Array, weight: Array, parameters: Sequence[str]) -> float:
    """Tr(W·F⁺); infinite if W asks for what F cannot see.

    A tiny diagonal entry of F counts as a small unit. A caller who knows that it is rounding sets it to zero.
    """
    white, kernel = whitening(np.reshape(fisher, (len(parameters),) * 2))
    return np.inf if asks_for(weight, kernel) else float(np.sum((weight_root(weight).T @ white) ** 2))


def unseen(fisher: Array, parameters: Sequence[str]) -> str:
    """The directions along which F vanishes, such as "x − 2·y and z"; empty if there is none."""
    scales = _balanced(fisher)[1]
    return _combinations(whitening(fisher)[1] * scales[:, None], scales, parameters)


def _balanced(matrix: Array) -> tuple[Array, Array]:
    """The matrix with a diagonal of ones and zeros, and the scale of each row."""
    diagonal = np.diag(matrix)
    live = diagonal > 0
    scales = np.sqrt(np.where(live, diagonal, 1.0))
    return matrix / scales / scales[:, None] * np.outer(live, live), scales


def _combinations(columns: Array, scales: Array, parameters: Sequence[str]) -> str:
    """A basis of the span of the columns, in reduced echelon form and in users' units."""
    rows, done = columns.T.copy(), 0
    for k in range(len(parameters)):
        if done < len(rows) and np.abs(rows[done:, k]).max() > _ASKEW:
            pivot = done + int(np.abs(rows[done:, k]).argmax())
            rows[[done, pivot]] = rows[[pivot, done]]
            row = rows[done] / rows[done, k]
            rows -= np.outer(rows[:, k], row)
            rows[done], done = row, done + 1
    texts = []
    for row in rows:
        kept: list[int] = np.flatnonzero(np.abs(row) > _ASKEW).tolist()
        terms = [
            f"{'−' if factor < 0 else '+'} {f'{abs(factor):.4g}·'.removeprefix('1·')}{parameters[k]}"
            for k, factor in zip(kept, (row / scales * scales[kept[0]])[kept], strict=True)
        ]
        texts.append(" ".join(terms).removeprefix("+ "))
    return " and ".join(texts)


def _diagonal(weight: Mapping[Any, Any], parameters: Sequence[str], where: str) -> Array:
    for name in weight:
        if name not in parameters:
            raise unknown_name(name, parameters, f"{where}: weight")
    return np.diag([as_real(weight.get(name, 0), f"{where}: weight[{name!r}]") for name in parameters])


def _matrix(weight: Any, parameters: Sequence[str], where: str) -> Array:
    try:
        matrix = as_array(weight, f"{where}: weight")
    except InvalidChannelError as error:
        raise ArgumentError(str(error)) from None
    size = len(parameters)
    if matrix.shape != (size, size) and not matrix.size == size == 1:
        raise ArgumentError(
            f"{where}: weight has shape {matrix.shape}, but must be a {size}×{size} matrix in the order "
            f"{spelt(parameters)}, or a mapping from those names to its diagonal."
        )
    matrix = matrix.reshape(size, size)
    sizes = np.sqrt(np.abs(np.diag(matrix)))
    if np.any(np.abs(matrix.imag) > _TYPED * np.outer(sizes, sizes)):
        raise ArgumentError(f"{where}: weight must be a real matrix, but has complex entries.")
    return matrix.real
