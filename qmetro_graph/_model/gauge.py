"""One value for several derivatives, each of which was found with a value of its own.

The values are one map, but its Kraus operators may be mixed differently in each, or its matrix rounded so.
"""

from collections.abc import Sequence

import numpy as np

from .arrays import Array
from .channel_forms import Form, of_one_kind
from .diagonal_blocks import components, groups
from .limits import require_memory
from .linalg import dagger, largest
from .spans import thin_svd
from .sparse import Sparse, einsum, held, rows_on_support
from .tidy import tidy_choi, tidy_kraus

_WEAKEST = 1e-13  # an amplitude, beside the largest of its group, that round-off leaves no direction


def in_one_gauge(forms: Sequence[Form], dims: tuple[int, int]) -> list[Form]:
    """The same maps and derivatives, all with one value. It is a Choi matrix if a derivative needs that."""
    if any(form.is_kraus for form in forms):
        forms = of_one_kind(forms, [dims] * len(forms))
    if not forms[0].is_kraus:
        return _on_one_matrix(forms, dims[0])
    kraus = max((form.value for form in forms), key=len)
    kraus, *slopes = held(kraus, *(_carried(form, kraus) for form in forms))
    return [Form(kraus, slope) for slope in slopes]


def _is_same(a: Array, b: Array) -> bool:
    return a is b or bool(np.array_equal(a, b))


def _on_one_matrix(forms: Sequence[Form], d_in: int) -> list[Form]:
    """Tidying may have added white noise to one, to make its derivative smooth. That one serves all."""
    value = forms[0].value
    if not all(_is_same(form.value, value) for form in forms):
        value = max((form.value for form in forms), key=lambda own: np.linalg.eigvalsh(own)[0])
    return [
        Form(value, slope if _is_same(own, value) else tidy_choi(value, slope, d_in)[1])
        for own, slope in forms
    ]


def _carried(form: Form, kraus: Array) -> Array:
    """If the form's operators are M·K, then M†·dK goes with K: Σ|dK⟩⟨K| stays the same."""
    if not form.derivative.any():
        return np.zeros_like(kraus)
    if _is_same(form.value, kraus):
        return form.derivative
    return tidy_kraus(
        *held(kraus, einsum("nk,koi->noi", dagger(_mixing(form.value, kraus)), form.derivative))
    )[1]


def _mixing(target: Array, kraus: Array) -> Array:
    """The M with target = M·kraus. Sparse operators mix only if they share entries, so they stay sparse."""
    own, base = rows_on_support(target, kraus)[1]
    if not (isinstance(target, Sparse) or isinstance(kraus, Sparse)):
        return _contraction(own, base)
    count, (rows, columns), (others, places) = len(target), own.nonzero(), base.nonzero()
    both = count + len(kraus)
    labels = components(both + base.shape[1], np.r_[rows, count + others], both + np.r_[columns, places])
    mixing = np.zeros((count, len(kraus)), complex)
    for group in groups(labels):
        left, right = group[group < count], group[(group >= count) & (group < both)] - count
        if len(left) and len(right):
            used = group[group >= both] - both
            what = "Giving all parameters the same Kraus operators"
            require_memory(96 * (len(left) + len(right)) * len(used), what, "Use fewer levels")
            mixing[np.ix_(left, right)] = _contraction(
                own[left][:, used].toarray(), base[right][:, used].toarray()
            )
    return mixing


def _contraction(target: Array, rows: Array) -> Array:
    """target·rows⁺. It is a partial isometry, so a singular value above 1 is noise over a weak operator."""
    left, singular, right = thin_svd(rows)
    kept = singular > _WEAKEST * largest(singular)
    mixing = (target @ dagger(right[kept]) / singular[kept]) @ dagger(left[:, kept])
    if np.linalg.norm(mixing, 2) <= 2:
        return mixing
    return mixing * np.minimum(1, 1 / np.maximum(np.linalg.norm(mixing, axis=0), 1e-300))
