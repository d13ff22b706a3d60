"""The adaptive bound in continuous time, which holds under any drive and any other control.

Over dt an evolution has the Kraus operators 1 − (iH + ΣL†L/2)·dt and L_j·√dt. With M = (1, L_1, …) and any
Hermitian matrix h, the step of `recursion` becomes dF/dt ≤ 4‖Σ V_j†V_j‖ + 4‖b‖·√F, where

    V_j = L̇_j − i Σ_k h_jk M_k,    b = Ḣ + i Σ (L†L̇ − L̇†L)/2 + Σ h_jk M_j†M_k.

H is not in it. Every h gives a bound, so h is only chosen, by least squares; the norms are then computed.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.evolution.driven import Driven
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.linalg import dagger, hermitian_part
from qmetro_graph.compiler.dials import traceless
from qmetro_graph.solvers.hermitian import to_hermitian

_SLICES = 2048  # of the whole time. The bound is loose by about their inverse
_WEIGHTS = np.r_[0, np.logspace(-4, 4, 33), 1e6, 1e10]  # of ‖b‖² beside ‖V‖², in the least squares
_PLACES = chebyshev.chebpts2(5)  # in a slice, which is short enough for the operators to be quartic
_FIT = np.linalg.inv(chebyshev.chebvander(_PLACES, len(_PLACES) - 1))
_BATCH = 2**21  # entries
_ROUNDING = 1e-9


def _basis(size: int) -> Array:
    """Of the Hermitian h, but for h_00, which only centres the spectrum of b."""
    return to_hermitian(np.eye(size**2).reshape(-1, size, size)[1:])


def _flat(matrices: Array) -> Array:
    return np.ascontiguousarray(matrices).reshape(*matrices.shape[:-2], -1).view(float)


def _affine(operators: Array, doperators: Array) -> tuple[list[Array], list[Array]]:
    """V and b at h = 0, and what each element of the basis adds. The V_j are stacked as one tall matrix."""
    jumps, djumps, side = operators[..., 1:, :, :], doperators[..., 1:, :, :], operators.shape[-1]
    every = operators.copy()
    every[..., 0, :, :] = np.eye(side)
    basis, tall = _basis(every.shape[-3]), (-1, side)
    mixed = np.einsum("qjk,...kab->...qjab", basis, every, optimize=True)
    by_v = -1j * mixed[..., 1:, :, :].reshape(*mixed.shape[:-3], *tall)
    by_b = dagger(every.reshape(*every.shape[:-3], 1, *tall)) @ mixed.reshape(*mixed.shape[:-3], *tall)
    b = doperators[..., 0, :, :] + hermitian_part(1j * (dagger(jumps) @ djumps).sum(axis=-3))
    return [djumps.reshape(*djumps.shape[:-3], *tall), traceless(b)], [by_v, traceless(by_b)]


def _choices(starts: Sequence[Array], changes: Sequence[Array]) -> Array:
    """(…, weight, element): the h that minimise ‖V‖² + weight·‖b‖², in the Frobenius norm."""
    rows = [_flat(own) for own in changes]
    grams = [own @ own.swapaxes(-1, -2) for own in rows]
    pulls = [own @ _flat(start)[..., None] for own, start in zip(rows, starts, strict=True)]
    sizes = [np.einsum("...ii->...i", own) for own in grams]
    balance = sizes[0].sum(-1) / np.maximum(sizes[1].sum(-1), 1e-150)
    weights = (balance[..., None] * _WEIGHTS)[..., None, None]
    gram, pull = (a[..., None, :, :] + weights * b[..., None, :, :] for a, b in (grams, pulls))
    ridge = 1e-13 * np.einsum("...ii->...i", gram) + 1e-150
    return -(np.linalg.inv(gram + ridge[..., None] * np.eye(gram.shape[-1])) @ pull)[..., 0]


def _rates(operators: Array, doperators: Array) -> tuple[Array, Array]:
    """(slice, weight): at most the means of ‖V‖² and ‖b‖ over a slice, along which h runs straight.

    The arguments are (slice, place, term, row, column); `operators` may have one slice and place for all.
    A norm is convex, so that of the straight part lies under its chord; the rest adds at most its own size.
    """
    if operators.shape[2] == 1:  # no jumps
        operators, doperators = (np.concatenate([own, 0 * own], axis=2) for own in (operators, doperators))
    starts, changes = _affine(operators, doperators)
    ends = _choices(*([own[:, :: max(1, own.shape[1] - 1)] for own in part] for part in (starts, changes)))
    shares = (1 + _PLACES[: doperators.shape[1], None, None]) / 2
    h, norms = ends[:, :1] + shares * (ends[:, -1:] - ends[:, :1]), []
    for start, change in zip(starts, changes, strict=True):
        flat, rest = _flat(start)[:, :, None] + h @ _flat(change), np.zeros(1)
        if flat.shape[1] > 1:
            series = np.einsum("np,spwe->snwe", _FIT, flat)
            flat = np.stack([series[:, 0] - series[:, 1], series[:, 0] + series[:, 1]], axis=1)
            rest = np.linalg.norm(series[:, 2:], axis=-1).sum(axis=1, keepdims=True)
        norms.append(
            (np.ascontiguousarray(flat).view(complex).reshape(*flat.shape[:3], *start.shape[-2:]), rest)
        )
    (v, v_rest), (b, b_rest) = norms
    roots = np.sqrt(np.linalg.eigvalsh(dagger(v) @ v)[..., -1].clip(0)) + v_rest
    return (roots**2).mean(axis=1), (np.ptp(np.linalg.eigvalsh(b), axis=-1) / 2 + b_rest).mean(axis=1)


def _integrals(equation: Driven, longest: float) -> Iterator[Array]:
    """For each slice in turn, the rows ∫‖V‖² and ∫‖b‖ by weight."""
    line, (_, terms, side, _) = equation.line, equation.operators.shape
    operators, doperators, lengths = equation.operators, equation.doperators, np.diff(line.edges)
    counts, is_steady = np.ceil(lengths / longest).astype(int), not operators[1:, 1:].any()
    entries = len(_PLACES) * (terms + 1) * side**2 * (terms**2 + len(_WEIGHTS)) + 2 * len(_WEIGHTS) * terms**4
    require_memory(64 * entries, "The bound on a driven step", "Use fewer levels or jumps")
    if is_steady and not doperators[1:].any():
        rates = np.array(_rates(operators[None, :1], doperators[None, :1]))[:, 0]
        yield from [rates * (lengths.sum() / counts.sum())] * counts.sum()
        return
    sizes = np.abs(line.series)
    bends = np.arange(sizes.shape[1]) ** 4 @ sizes / np.maximum(sizes.sum(axis=1), 1e-300)
    counts = np.maximum(counts, np.ceil(8 * np.sqrt(bends.max(axis=1))).astype(int))
    for series, length, count in zip(line.series, lengths, counts, strict=True):
        for own in np.array_split(np.arange(count), min(count, 1 + count * entries // _BATCH)):
            places = (2 * own[:, None] + 1 + _PLACES) / count - 1
            values = chebyshev.chebvander(places, len(series) - 1) @ series
            noise = operators[None, :1] if is_steady else np.tensordot(values, operators, 1)
            yield from np.stack(_rates(noise, np.tensordot(values, doperators, 1)), axis=1) * (length / count)


def driven_bound(equations: Sequence[Driven]) -> float:
    """The QFI that these evolutions, which have no superoperators, can give in this order of time."""
    longest = sum(float(own.edges[-1] - own.edges[0]) for own in equations) / _SLICES
    known: dict[Driven, list[Array]] = {}
    root = 0.0
    for equation in equations:
        if equation not in known:
            known[equation] = list(_integrals(equation, longest))
        for a, b in known[equation]:  # F grows most if all of a comes before all of b
            root = float((np.sqrt(root**2 + 4 * a) + 2 * b).min())
    return math.pow(root, 2) * (1 + _ROUNDING)
