"""Numerical differentiation of a channel that is given as a function of θ, in an unknown unit.

Steps double, on each side of θ, until the channel has changed noticeably or its range has ended. Central and
one-sided differences at those steps are extrapolated, and the estimate with the least relative error wins.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .channel_forms import Form, choi_form, kraus_form
from .channel_reading import Given
from .defects import MENDED, Repair, silence
from .errors import InvalidChannelError
from .limits import memory_limit, require_memory
from .linalg import EPS, kraus_overlap, largest, trace_output
from .mend import defect_of, exact_form, without_noise
from .noise import noise_level
from .precision import Precision, after_tidying
from .sparse import aligned, entries, identity_like
from .tidy import TOLERANCE, tidy_choi, tidy_kraus

WHERE = "Channel.from_function"
ACCEPTED = 1e-3  # the largest relative error estimate; a function in single precision gives about 1e-4
LONGEST = 80  # the most steps that are kept on one side
_GIVE_DKRAUS = "Give dkraus to Channel.from_kraus instead"


class Estimate(NamedTuple):
    """A derivative, the error of each entry, and the largest error relative to the slope."""

    value: Array
    error: Array
    relative: float


class Sample(NamedTuple):
    """The Kraus operators or Choi matrix at one θ, and its ΣK†K."""

    value: Array
    total: Array


Sampler = Callable[[float], Sample | None]
Maps = Callable[[float], Form]  # θ to a map, whose own derivative plays no part


def _bytes(size: int) -> int:
    """What differentiating this many entries may take."""
    return 16 * 8 * LONGEST * size


def _ladder(sample: Sampler, theta: float, centre: Sample, sign: int) -> dict[float, Sample]:
    """Samples at θ + sign·h by h, a power of two, from where a change is first seen to where it is large."""
    step = 4 * math.ulp(theta) if theta else 2.0**-200
    rungs: dict[float, Sample] = {}
    stride, peak = 256.0, 0.0
    while step < max(2.0**200, abs(theta)) and len(rungs) < LONGEST:
        point = sample(theta + sign * step)
        change = math.inf if point is None else largest(point.value - centre.value)
        if stride > 2 and change > 1e-9:
            # Go back far enough to have a full table, also if it was the edge of the range that was met.
            step, stride = max(step / 2**14 if point is None else step / stride, math.ulp(theta)), 2.0
            continue
        if point is not None and largest(point.total - centre.total) > max(2e-6, change / 10):
            # The trace moves as fast as the channel, as when √θ turns imaginary: θ has left its range.
            return {h: p for h, p in rungs.items() if largest(p.total - centre.total) < 1e-14}
        if point is None or change > 0.2 or (peak > 1e-6 and change < 0.75 * peak):
            break
        if stride == 2:
            require_memory(_bytes(entries(point.value).size), WHERE, _GIVE_DKRAUS)
            rungs[step], peak = point, max(peak, change)
        step *= stride
    return rungs if stride == 2 else {step: centre}


def _extrapolate(slopes: dict[float, tuple[Array, float]], order: int, noise: float) -> Iterator[Estimate]:
    """Richardson's table for difference quotients, by step, whose error is a series in h^order."""
    previous: list[Array] = []
    for step in sorted(slopes, reverse=True):
        quotient, secant = slopes[step]
        row = [quotient]
        for k, coarse in enumerate(previous[:6], start=1):
            row.append(row[-1] + (row[-1] - coarse) / (2.0 ** (order * k) - 1))
            if k < len(previous) and secant > 0:
                error = np.maximum(abs(row[-1] - coarse), abs(row[-1] - previous[k])) / 4
                error += noise / step * (1 if order == 2 else 2**k)
                yield Estimate(row[-1], error, largest(error) / max(largest(row[-1]), secant))
        previous = row


def _moved(sides: Iterable[dict[float, Sample]], centre: Sample) -> list[Sample]:
    return [p for side in sides for p in side.values() if not np.array_equal(p.value, centre.value)]


def _derivative(sample: Sampler, theta: float) -> Estimate | None:
    """The derivative of the samples at θ, or None if they have none."""
    centre = sample(theta)
    if centre is None:
        return None
    require_memory(_bytes(entries(centre.value).size), WHERE, _GIVE_DKRAUS)
    right, left = (_ladder(sample, theta, centre, sign) for sign in (1, -1))
    moved = _moved((right, left), centre)
    if not moved:
        reach = [max(side) for side in (right, left) if side]
        if not reach or min(reach) < abs(theta) * 1e-3 + 1e-40:
            return None
        zero = np.zeros_like(centre.value)
        return _faint_derivative(sample, theta, centre) or Estimate(zero, zero, 0.0)
    # ΣK†K should not move at all, so its movement measures the function's own noise.
    noise = max(EPS, float(np.median([largest(point.total - centre.total) for point in moved])))
    return _best(right, left, centre, noise) or _faint_derivative(sample, theta, centre)


def _faint_derivative(sample: Sampler, theta: float, centre: Sample) -> Estimate | None:
    """For a channel that hardly moves, as with exp(−1/θ) at small θ: its small entries are still accurate."""
    steps = [math.ulp(theta) * 2.0**k for k in range(30, 48)] if theta else [2.0**-k for k in range(2, 20)]
    right, left = (
        {h: point for h in steps if (point := sample(theta + sign * h)) is not None} for sign in (1, -1)
    )
    values = aligned([point.value for point in (centre, *_moved((right, left), centre))])[0]
    parts = [value.copy().view(float) for value in values]
    size = max(largest(part[part != parts[0]]) for part in parts)
    return _best(right, left, centre, EPS * size) if size < 1e-6 else None


def _best(
    right: dict[float, Sample], left: dict[float, Sample], centre: Sample, noise: float
) -> Estimate | None:
    """The best derivative that samples with this absolute noise give, or None if there is no good one."""
    (middle, *values), restored = aligned([p.value for p in (centre, *right.values(), *left.values())])
    forward, backward = (
        {
            h: (sign * (value - middle) / h, largest(value - middle) / h)
            for h, value in zip(side, own, strict=True)
        }
        for sign, side, own in ((1, right, values[: len(right)]), (-1, left, values[len(right) :]))
    )
    central = {
        h: ((forward[h][0] + backward[h][0]) / 2, max(forward[h][1], backward[h][1]))
        for h in forward.keys() & backward.keys()
    }
    tables = (forward, 1), (backward, 1), (central, 2)
    winners = [min(_extrapolate(*table, noise), key=lambda e: e.relative, default=None) for table in tables]
    good = [winner for winner in winners if winner is not None and winner.relative < ACCEPTED]
    if not good or all(winner is None or winner.relative > 10 * ACCEPTED for winner in winners[:2]):
        return None  # a central difference alone is also small across a cusp
    best = min(good, key=lambda estimate: estimate.relative)
    for other in good:
        if largest(other.value - best.value) > 100 * (largest(other.error) + largest(best.error)):
            return None  # a kink: the two sides disagree
    # Near an edge, the entries that are smooth across it are known better from longer, one-sided steps.
    value, error = best.value, best.error
    for table in tables:
        for estimate in _extrapolate(*table, noise):
            better = (estimate.error < error / 100) & (abs(estimate.value - best.value) <= 2 * best.error)
            value, error = np.where(better, estimate.value, value), np.where(better, estimate.error, error)
    value = 0 * value if largest(value) <= 2 * largest(best.error) else value
    return Estimate(restored(value), restored(error), best.relative)


def _sampler(family: Maps, centre: Form, dims: tuple[int, int], kraus: bool) -> Sampler:
    """The family as samples of one form. Wherever it fails or is no channel, θ has left its range."""

    def sample(theta: float) -> Sample | None:
        try:
            with silence():
                form = family(theta)
                if kraus:
                    value = form.value if form.is_kraus else kraus_form(form, dims)[0].value
                else:
                    value = choi_form(form).value
                total = kraus_overlap(value, value) if kraus else trace_output(value, dims[0])
        except Exception:
            return None
        if kraus and value.shape != centre.value.shape:
            return None
        return Sample(value, total) if largest(total - identity_like(total)) <= TOLERANCE else None

    return sample


def _mending(family: Maps, dims: tuple[int, int], limit: float) -> Maps:
    """The family of the nearest channels. Its defect may grow to twice the limit as θ moves."""
    return lambda theta: exact_form(family(theta), dims, WHERE, Repair(2 * limit))


def _improves(from_choi: Form, from_kraus: Form, dims: tuple[int, int], error: float) -> bool:
    """Whether a Choi form knows the weakest Kraus operator about as well as this relative error."""
    weakest = float(np.sum(np.abs(from_kraus.value) ** 2, axis=(1, 2)).min())
    return kraus_form(from_choi, dims)[1] and 100 * error * weakest > EPS


def differentiate(
    sample: Callable[[float], Given], theta: float, given: Given, repair: Repair
) -> tuple[Form, Precision]:
    """The exact form, with its derivative, of `given` = `sample(theta)`. All samples have its dims."""
    where, dims = f"{WHERE} at θ = {theta:.6g}", given.dims
    raw = centre = Form(given.form.value, np.zeros_like(given.form.value))
    exact = exact_form(centre, dims, where, repair, given.hint)
    known = after_tidying(given.precision()._replace(slope=0.0), raw, exact, dims[0])

    def as_it_is(at: float) -> Form:
        return sample(at).form

    family: Maps = as_it_is
    if defect_of(centre, dims):
        family, centre = _mending(family, dims, repair.limit or MENDED), exact

    def precision(estimate: Estimate, tidy: Array) -> Precision:
        slope = largest(estimate.error) + largest(estimate.value - tidy)
        return known._replace(slope=slope * math.sqrt(dims[1]))

    # Kraus operators are more accurate where noise is weak. The Choi matrix is smooth also where they are
    # not: if they come from an eigensolver, change in number, or go as √θ at 0.
    dkraus = _derivative(_sampler(family, centre, dims, True), theta) if centre.is_kraus else None
    rough = dkraus is None or dkraus.relative > 1e-8
    needed = _bytes(math.prod(dims) ** 2)
    if dkraus is None:
        what = f"{where}: the function gives no smooth Kraus operators, and differentiating its Choi matrix"
        require_memory(needed, what, _GIVE_DKRAUS)
    rough = rough and needed <= memory_limit()
    dchoi = _derivative(_sampler(family, centre, dims, False), theta) if rough else None
    if dchoi is not None:
        form = Form(*tidy_choi(choi_form(exact).value, dchoi.value, dims[0]))
        if dkraus is None or (
            dchoi.relative < dkraus.relative / 10 and _improves(form, centre, dims, dkraus.relative)
        ):
            # A Channel that the function returns has been tidied, and only remembers its noise.
            level = 0.0 if raw.is_kraus else noise_level(raw.value) or known.seen * dims[0]
            form = Form(form.value, without_noise(*form, level, dims[0], where))
            return form, precision(dchoi, form.derivative)
    if dkraus is None:
        raise InvalidChannelError(
            f"{where}: the function has no derivative here that can be trusted: it has a jump or a kink, is "
            "noisy, or is a channel at no other θ nearby. Move θ, or give dkraus to Channel.from_kraus."
        )
    form = Form(*tidy_kraus(centre.value, dkraus.value))
    return form, precision(dkraus, form.derivative)
