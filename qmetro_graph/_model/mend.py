"""From arrays that are nearly a channel or a comb to exact ones."""

from collections.abc import Sequence

import numpy as np

from .arrays import Array
from .causality import Sizes, fixed_part, totals
from .channel_forms import Form
from .conditions import choi_defects, dchoi_defects, kraus_defects
from .defects import Defect, Hint, Repair, settle, worst
from .linalg import hermitian_part
from .nearest import nearest, warn_if_changed
from .noise import Noise, denoised, noise_level
from .tidy import EXACT, clipped, require_choi_memory, tidy_choi, tidy_comb, tidy_kraus


def needs_nearest(
    of_value: Sequence[Defect],
    of_derivative: Sequence[Defect],
    where: str,
    repair: Repair,
    hint: Hint | None = None,
) -> bool:
    """Settle the defects, and tell whether tidying is not enough. Under `repair`, it is not for rounding."""
    if settle([*of_value, *of_derivative], where, repair, hint if worst(of_value) else None):
        return True
    return bool(repair.limit) and any(defect.size > 10 * EXACT for defect in of_value)


def nearest_comb(choi: Array, dchoi: Array, sizes: Sizes, where: str) -> tuple[Array, Array]:
    """The nearest comb, channel or state to a Hermitian matrix, and its derivative."""
    white = np.eye(len(choi)) / totals(sizes)[1]
    return nearest(choi, dchoi, white, lambda matrix: fixed_part(matrix, sizes), where)


def exact_comb(form: Form, sizes: Sizes, where: str, repair: Repair, hint: Hint | None = None) -> Form:
    """A Choi form that obeys its conditions to double precision."""
    require_choi_memory(len(form.value), where)
    choi, dchoi = map(hermitian_part, form)
    of_value, of_derivative = choi_defects(form.value, sizes), dchoi_defects(form.derivative, sizes)
    if needs_nearest(of_value, of_derivative, where, repair, hint):
        choi, dchoi = nearest_comb(choi, dchoi, sizes, where)
    choi, dchoi = tidy_choi(clipped(choi), dchoi, totals(sizes)[0])
    if repair.limit != 0 and dchoi.any():
        dchoi = without_noise(choi, dchoi, noise_level(form.value), totals(sizes)[0], where)
    return Form(*tidy_comb(choi, dchoi, sizes))


def without_noise(choi: Array, dchoi: Array, level: float, d_in: int, where: str) -> Array:
    """A tidy derivative, without the information that noise seen at this level could have made."""
    clean = denoised(choi, dchoi, Noise(level, True), where)
    return dchoi if clean is dchoi else tidy_choi(choi, clean, d_in)[1]


def exact_form(
    form: Form, dims: tuple[int, int], where: str, repair: Repair, hint: Hint | None = None
) -> Form:
    """The same for either form of a channel. K·(ΣK†K)^(−1/2) is the nearest list of Kraus operators."""
    if not form.is_kraus:
        return exact_comb(form, [dims], where, repair, hint)
    mended = needs_nearest(*kraus_defects(*form), where, repair, hint)
    exact = Form(*tidy_kraus(*form))
    if mended:
        warn_if_changed(form, exact, where)
    return exact


def defect_of(form: Form, dims: tuple[int, int]) -> float:
    """The measure that `repair` limits, for a map without its derivative."""
    return worst(kraus_defects(*form)[0] if form.is_kraus else choi_defects(form.value, [dims]))
