"""The two forms in which a map is kept, the passage between them, and the products of two maps."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array
from .errors import InvalidChannelError
from .limits import require_memory
from .linalg import (
    EPS,
    dagger,
    hermitian_part,
    kraus_outer,
    largest,
    resolution,
    round_off,
)
from .spans import independent_kraus, triangle
from .sparse import Sparse, einsum, gathered, rows_on_support, to_scipy
from .tidy import EXACT, is_rounding, require_choi_memory

_WITHOUT_CHOI = "Work with its Kraus operators, ch.kraus, or with fewer levels or wires"
_UNSEEN = 1e-30  # an amplitude, beside the largest, that no output shows


class Form(NamedTuple):
    """A map and its θ-derivative: two stacks of Kraus operators, or two Choi matrices."""

    value: Array
    derivative: Array

    @property
    def is_kraus(self) -> bool:
        return self.value.ndim == 3


def choi_value(value: Array) -> Array:
    """J = Σ|K⟩⟨K| of Kraus operators; a Choi matrix as it is."""
    if value.ndim == 2:
        return value
    require_choi_memory(math.prod(value.shape[1:]), "The channel's Choi form", _WITHOUT_CHOI)
    return hermitian_part(kraus_outer(value, value))


def choi_form(form: Form) -> Form:
    """J and dJ = Σ|dK⟩⟨K| + h.c."""
    if not form.is_kraus:
        return form
    kraus, dkraus = form
    choi = choi_value(kraus)
    return Form(
        choi, cancelled(2 * hermitian_part(kraus_outer(dkraus, kraus)), largest(dkraus) * largest(kraus))
    )


def probe(places: Array) -> Array:
    """These entries of a vector in no special position."""
    return np.exp(1j * (places + 1) ** 1.5)


def image(form: Form) -> tuple[Array, Array]:
    """J·w and J̇·w for w = `probe`: a mark of the map, whatever its Kraus operators."""
    value, derivative = form
    if not form.is_kraus:
        w = probe(np.arange(len(value)))
        return value @ w, derivative @ w
    places, (kraus, dkraus) = rows_on_support(value, derivative)
    w = probe(places)
    marks = (kraus.conj() @ w) @ kraus, (kraus.conj() @ w) @ dkraus + (dkraus.conj() @ w) @ kraus
    if len(places) == (size := math.prod(value.shape[1:])):
        return marks
    return gathered([size], places, marks[0]), gathered([size], places, marks[1])


def moves(form: Form) -> bool:
    """Whether J̇ is not zero. A derivative that only mixes the Kraus operators leaves it so."""
    if not form.is_kraus or not form.derivative.any():
        return bool(form.derivative.any())
    value, derivative = image(form)
    return largest(derivative) * largest(form.value) > 1e-14 * largest(value) * largest(form.derivative)


def kraus_form(form: Form, dims: tuple[int, int]) -> tuple[Form, bool]:
    """Orthogonal Kraus operators of a Choi form, largest first, and whether their derivative gives dJ."""
    choi, dchoi = form
    values, vectors = np.linalg.eigh(choi)
    values, vectors = values[::-1], vectors[:, ::-1]
    rank = int(np.sum(values > round_off(values)))
    if rank == 0:
        zero = np.zeros((1, dims[1], dims[0]), dtype=complex)
        return Form(zero, zero), not dchoi.any()
    rotated = dagger(vectors) @ dchoi @ vectors
    smooth, known = (
        is_rounding(rotated[rank:, rank:], rotated),
        int(np.sum(values > resolution(choi, values))),
    )
    if smooth and largest(rotated[rank:known, rank:]) > EXACT * largest(rotated):
        rank = known  # the rare outcomes of a diagonal matrix, which tell of θ
    roots = np.sqrt(values[:rank])
    # dK_k = Σ_j |j⟩ dJ_jk √λ_k / (λ_j + λ_k): the smallest derivative, which stays bounded when one
    # of the two eigenvalues is tiny.
    kept = np.where(np.arange(len(values)) < rank, values, 0.0)
    dkraus = vectors @ (rotated[:, :rank] * roots / (kept[:, None] + kept[:rank]))
    shape = (rank, dims[1], dims[0])
    return Form((vectors[:, :rank] * roots).T.reshape(shape), dkraus.T.reshape(shape)), smooth


def _sandwiches(form: Form, matrix: Array) -> tuple[Array, Array]:
    """Σ K·M·K† and its derivative, for dense operators."""
    kraus, dkraus = form

    def sandwich(left: Array, right: Array) -> Array:
        return np.tensordot(left @ matrix, right.conj(), ((0, 2), (0, 2)))

    return sandwich(kraus, kraus), sandwich(dkraus, kraus) + sandwich(kraus, dkraus)


def _levels(indices: Array) -> Any:
    """An index that covers these: a slice, which is much quicker, unless they are far apart."""
    own = np.unique(indices)
    return slice(own[0], own[-1] + 1) if len(own) and own[-1] - own[0] < 1.5 * len(own) else own


def _one_by_one(form: Form, matrix: Array) -> tuple[Array, Array]:
    """The same for sparse ones, each on the levels that it touches."""
    out, dout = np.zeros((2, *form.value.shape[1:2] * 2), complex)
    is_read = np.abs(matrix).sum(axis=0) + np.abs(matrix).sum(axis=1) > 0
    least = [_UNSEEN * largest(part) for part in form]
    for pair in zip(*form, strict=True):
        kraus, dkraus = map(to_scipy, pair)
        rows, columns = ((abs(kraus) > least[0]) + (abs(dkraus) > least[1])).nonzero()
        rows, columns = _levels(rows[is_read[columns]]), _levels(columns[is_read[columns]])
        kraus, dkraus = kraus[rows][:, columns], dkraus[rows][:, columns]
        block = np.ascontiguousarray(matrix[columns][:, columns])
        place = (rows, rows) if isinstance(rows, slice) else np.ix_(rows, rows)
        half, dhalf = (kraus @ block).T.copy(), (dkraus @ block).T.copy()
        out[place] += kraus.conj() @ half
        dout[place] += kraus.conj() @ dhalf + dkraus.conj() @ half
    return out.T, dout.T


def _sparse_sandwiches(form: Form, matrix: Array) -> tuple[Array, Array]:
    """All at once if M = A·B† for A and B of few entries, as in a pure or a diagonal state."""
    row, column = np.unravel_index(np.argmax(np.abs(matrix)), matrix.shape)
    sides = matrix[:, [column]], dagger(matrix[[row]] / (matrix[row, column] or 1.0))
    if largest(matrix - sides[0] @ dagger(sides[1])) > 8 * EPS * largest(matrix):
        if np.count_nonzero(matrix) > 4 * len(matrix):
            return _one_by_one(form, matrix)
        sides = matrix, np.eye(len(matrix))
    left, dleft, right, dright = (part @ side for side in sides for part in form)

    def sandwich(a: Array, b: Array) -> Array:
        return np.asarray(einsum("koi,kpi->op", a, b.conj()))

    return sandwich(left, right), sandwich(dleft, right) + sandwich(left, dright)


def apply(form: Form, dims: tuple[int, int], matrix: Array) -> tuple[Array, Array]:
    """A channel's output and its derivative."""
    d_in, d_out = dims
    if form.is_kraus:
        require_memory(96 * d_out**2, "The channel's output", "Use a smaller output")
        out, dout = (_sparse_sandwiches if isinstance(form.value, Sparse) else _sandwiches)(form, matrix)
    else:
        out, dout = (
            np.einsum("aibj,ij->ab", part.reshape(d_out, d_in, d_out, d_in), matrix) for part in form
        )
    if largest(matrix - dagger(matrix)) <= 1e-14 * largest(matrix):
        out, dout = hermitian_part(out), hermitian_part(dout)
    return out, cancelled(dout, largest(form.derivative) * largest(matrix))


def of_one_kind(forms: Sequence[Form], dims: Sequence[tuple[int, int]]) -> list[Form]:
    """Kraus forms if all have differentiable ones, and else Choi forms."""
    found = [
        (form, True) if form.is_kraus else kraus_form(form, own)
        for form, own in zip(forms, dims, strict=True)
    ]
    return [form for form, _ in found] if all(smooth for _, smooth in found) else list(map(choi_form, forms))


def product_value(
    a: Array, b: Array, subscripts: str, sizes: dict[str, int], dims: tuple[int, int], *, plan: bool = False
) -> Array:
    """Join two stacks of Kraus operators, or two Choi matrices; the result has `dims` = (d_in, d_out).

    `subscripts` is the einsum, in lower case, of one Kraus operator of each; `sizes` gives its indices.
    Unless told to `plan` it, a small product is summed directly, which is quicker but rounds differently.
    """
    terms = subscripts.replace("->", ",").split(",")
    shapes = [[sizes[index] for index in term] for term in terms[:2]]
    plan = plan or a.size * b.size > 20_000
    if a.ndim == 3:
        count, spec = len(a) * len(b), "A{},B{}->AB{}".format(*terms)
        what = f"A channel of {count} Kraus operators of size {dims[1]}×{dims[0]}"
        a, b = a.reshape(-1, *shapes[0]), b.reshape(-1, *shapes[1])
        product = einsum(spec, a, b, what, "Apply its factors as separate nodes of a strategy", plan)
        return product.reshape(count, dims[1], dims[0])
    require_choi_memory(dims[0] * dims[1], "The product of the channels")
    spec = "{},{}->{}".format(*(term + term.upper() for term in terms))
    product = np.einsum(spec, a.reshape(shapes[0] * 2), b.reshape(shapes[1] * 2), optimize=plan)
    return product.reshape(dims[0] * dims[1], -1)


def joined(a: Form, b: Form, subscripts: str, sizes: dict[str, int], dims: tuple[int, int]) -> Form:
    """`product_value` of two forms of one kind, with the product rule."""

    def join(left: Array, right: Array) -> Array:
        return product_value(left, right, subscripts, sizes, dims, plan=True)

    first, second = join(a.derivative, b.value), join(a.value, b.derivative)
    form = Form(join(a.value, b.value), cancelled(first + second, largest(first)))
    if not a.is_kraus:
        return Form(*map(hermitian_part, form))
    shared = set(sizes) - set(subscripts.partition("->")[2])
    return Form(*independent_kraus(*form)) if any(sizes[index] > 1 for index in shared) else form


def summed(a: Form, b: Form) -> Form:
    """The sum of two forms of one kind."""
    if a.is_kraus:
        return Form(*independent_kraus(*map(np.concatenate, zip(a, b, strict=True))))
    return Form(a.value + b.value, a.derivative + b.derivative)


def scaled(part: Array, weight: float) -> Array:
    """The value or derivative, in either form, of a map times a weight."""
    return (math.sqrt(weight) if part.ndim == 3 else weight) * part


def fewer(value: Array) -> Array:
    """The same map, with no more than d_in·d_out Kraus operators."""
    if isinstance(value, Sparse):
        return independent_kraus(value, np.zeros_like(value))[0]
    if value.ndim == 2 or len(value) <= value[0].size:
        return value
    return triangle(value.reshape(len(value), -1)).reshape(-1, *value.shape[1:])


def cancelled(derivative: Array, scale: float) -> Array:
    """Exactly zero if terms of size `scale` cancelled to round-off, which would pass for a tiny signal."""
    return np.zeros_like(derivative) if largest(derivative) < 1e-15 * scale else derivative


def no_kraus_derivative() -> InvalidChannelError:
    """The error for a Choi derivative that does not vanish on the kernel of the Choi matrix."""
    return InvalidChannelError(
        "This channel has no differentiable Kraus form: dchoi does not vanish on the kernel of the Choi "
        "matrix, so θ is at the edge of its range (as √θ at 0), where the QFI can be infinite. Exact optima "
        "and bounds need dkraus: move θ inside its range, or check dchoi."
    )
