"""States, MPS sites, controls and comb teeth: Stinespring isometries, which are exactly CPTP.

An isometry is stored as W[input, output, Kraus index]. Read as (input) × (output · Kraus) its rows are
orthonormal; read as (input · output) × (Kraus) its Gram matrix is the Choi matrix, ordered input ⊗ output.
Functions here take the first reading. With the rest of the network fixed, F = Tr(W† M W) in the second.
"""

import math

from .arrays import Complex
from .dense import (
    add,
    assign,
    combine,
    copied,
    dot,
    eigenpairs,
    keep_rows_orthonormal,
    orthogonalise_row,
    orthonormalise,
    product,
)
from .environment import Environment, act, room
from .kernels import Need, kernel, kernel_for
from .native import PLAIN
from .unital import is_unitary, leading_unitary, restore_unitality, unital_normal
from .views import COMPLEX, empty, reals, view, zeros


@kernel
def project(w: Complex, step: Complex, unital: bool) -> None:
    """Keep the part of `step` that respects the constraints to first order."""
    keep_rows_orthonormal(w, step)
    if unital and not (is_unitary(w) and is_unitary(step)):
        add(reals(step), -1.0, reals(unital_normal(w, step)))


@kernel
def retract(w: Complex, unital: bool) -> bool:
    """Return to the constraints after a step; False if that failed."""
    orthonormalise(w)
    return restore_unitality(w) if unital else True


@kernel_for(Need.EIGENVECTOR)
def top_eigenvector(w: Complex, environment: Complex) -> None:
    """The best state, or the best centre of a canonical MPS, in the phase of the old one."""
    values, bras = eigenpairs(environment, 1)
    if math.isfinite(values[0]):
        ket = view(w, 0, w.size, COMPLEX)
        overlap = 0j
        for i in range(ket.size):
            overlap += bras[0, i] * ket[i]
        phase = overlap / abs(overlap) if abs(overlap) > 1e-8 else 1.0 + 0j
        for i in range(ket.size):
            ket[i] = phase * bras[0, i].conjugate()


@kernel_for(Need.LANCZOS)
def lanczos(w: Complex, environment: Environment, steps: int) -> None:
    """The best unit vector in the span of w, M w, M² w, …, after `steps` applications of M."""
    steps = min(steps, w.size)
    basis, small = empty((steps + 1, w.size), COMPLEX), zeros((steps, steps), COMPLEX)
    spare, count, norm = room(environment, w.size), 0, math.sqrt(dot(reals(w), reals(w)))
    assign(reals(basis[:1]), 1.0 / norm, reals(w))
    for k in range(steps):
        latest, following, count = basis[k : k + 1], basis[k + 1 : k + 2], k + 1
        act(environment, latest, following, spare)
        small[k, k], before = dot(reals(latest), reals(following)), dot(reals(following), reals(following))
        if count == steps:
            break
        for _ in range(2):  # M w is mostly along w, so one pass leaves its rounding errors behind
            orthogonalise_row(basis, count, spare)
        norm = math.sqrt(dot(reals(following), reals(following)))
        if not norm * norm > 1e-24 * before:
            break
        small[k, count] = small[count, k] = norm
        assign(reals(following), 1.0 / norm, reals(following))
    values, bras = eigenpairs(small[:count, :count].copy(), 1)
    if math.isfinite(values[0]):
        phase = bras[0, 0].conjugate() / abs(bras[0, 0]) if abs(bras[0, 0]) > 1e-8 else 1.0 + 0j
        for k in range(count):
            bras[0, k] = (phase * bras[0, k]).conjugate()
        assign(reals(w), 1.0, reals(product(bras, PLAIN, basis[:count], PLAIN)))


@kernel
def _gradient_steps(w: Complex, environment: Environment, unital: bool, steps: int) -> float:
    """Return the value reached.

    A step W ← orthonormalise((M − Λ ⊗ 1 + c) W), with Λ the estimate of the Lagrange multiplier, is a
    gradient step of length 1/c. The shift c follows the curvature seen along the last step
    (Barzilai–Borwein), and grows until the step gains.
    """
    trial, slope, new_slope, spare = copied(w), copied(w), copied(w), room(environment, w.size)
    point, moved, gradient, new_gradient = reals(w), reals(trial), reals(slope), reals(new_slope)
    act(environment, w, slope, spare)
    value = dot(point, gradient)
    sample = slope if environment.second.size else environment.first  # its rows have the norm of M's
    scale = math.sqrt(dot(reals(sample), reals(sample)) / len(sample))
    project(w, slope, unital)
    length, steepness = 1.0 / scale, dot(gradient, gradient)
    for _ in range(steps):
        if not steepness > 1e-22 * scale * scale:
            break
        length = min(length, 4.0 / math.sqrt(steepness))
        combine(moved, point, length, gradient)
        feasible = retract(trial, unital)
        act(environment, trial, new_slope, spare)
        environment.tally[0] += 4 * len(w) * w.size
        new_value = dot(moved, new_gradient)
        if not (feasible and new_value >= value):
            length *= 0.3
            continue
        project(trial, new_slope, unital)
        environment.tally[0] += 8 * len(w) * w.size
        bending = steepness - dot(gradient, new_gradient)
        length *= steepness / bending if bending > 0.02 * steepness else 50.0
        assign(point, 1.0, moved)
        assign(gradient, 1.0, new_gradient)
        value, steepness = new_value, dot(gradient, gradient)
    return value


@kernel_for(Need.CONTROL)
def ascend(w: Complex, environment: Environment, unital: bool, steps: int) -> None:
    """Raise Tr(W† M W) over the channels, never lowering it.

    The unital constraint is singular at a unitary, where steps are slow and dear. So a control that has come
    close to one becomes it, if that is no worse.
    """
    mixed = unital and not is_unitary(w)
    value = _gradient_steps(w, environment, mixed, steps)
    if mixed:
        unitary, share = leading_unitary(w)
        if share > 0.97 and _gradient_steps(unitary, environment, not mixed, steps) >= value:
            assign(reals(w), 1.0, reals(unitary))
