"""The one loop that runs every instruction list."""

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler import instructions as ins

from . import layout as at
from .dense import PLAIN, TRANSPOSED, assign, dgemm, dot, reals
from .gauge import shift
from .gram import gram, gram_gradient, hermitian
from .isometry import ascend, project, top_eigenvector
from .layout import Layout
from .native import address, kernel
from .ports import ONE, TWO, collect, collect_matrix, emit, emit_matrix
from .presld import mpo_curvature, mpo_factor, mpo_gradient, mpo_update


@kernel
def part(row: Array, x: Array) -> Array:
    """A variable's share of a vector over all the variables."""
    return x[row[at.START] : row[at.STOP]]


@kernel
def isometry(row: Array, x: Array) -> Array:
    """The same, as the complex matrix (input) × (output · Kraus index)."""
    return part(row, x).view(np.complex128).reshape(row[at.FIRST], row[at.SECOND] * row[at.THIRD])


@kernel
def is_unital(row: Array) -> bool:
    return bool(row[at.TRAITS] & at.UNITAL)


@kernel
def _form(layout: Layout, v: int, x: Array) -> None:
    row = layout.variables[v]
    if row[at.TRAITS] & at.MEASURES:
        emit(layout, v, TWO, part(row, x))
        w = mpo_factor(part(row, x), row[at.FIRST], row[at.SECOND], row[at.THIRD])
    else:
        w = isometry(row, x).reshape(row[at.SIDE], row[at.THIRD])
    emit_matrix(layout, v, ONE, gram(w))


@kernel
def _differentiate(layout: Layout, v: int, x: Array, slopes: Array) -> float:
    """Write the variable's gradient and curvature to the two rows of `slopes`. An MPO site returns F."""
    row = layout.variables[v]
    environment = collect_matrix(layout, v, ONE)
    gradient, curvature = part(row, slopes[0]), part(row, slopes[1])
    if row[at.TRAITS] & at.MEASURES:
        left, d, right = row[at.FIRST], row[at.SECOND], row[at.THIRD]
        mpo_curvature(left, d, right, environment, curvature)
        linear = collect(layout, v, TWO, gradient.size)
        return mpo_gradient(part(row, x), left, d, right, linear, environment, gradient)
    w = isometry(row, x)
    slope = gram_gradient(environment, w.reshape(row[at.SIDE], row[at.THIRD])).reshape(w.shape)
    # The mean of the Hessian 2 (Λ ⊗ 1 − M): what is lost by sending the input to a random output instead.
    loss = dot(reals(w), reals(slope))
    for i in range(len(environment)):
        loss -= 2.0 * environment[i, i] / row[at.SECOND]
    project(w, slope, is_unital(row))
    assign(gradient, 1.0, reals(slope))
    curvature.fill((abs(loss) + np.sqrt(dot(gradient, gradient))) / len(w))
    return 0.0


@kernel
def _update(layout: Layout, v: int, x: Array) -> None:
    row = layout.variables[v]
    environment = collect_matrix(layout, v, ONE)
    if row[at.TRAITS] & at.MEASURES:
        linear = collect(layout, v, TWO, row[at.STOP] - row[at.START])
        mpo_update(part(row, x), row[at.FIRST], row[at.SECOND], row[at.THIRD], linear, environment)
    elif not row[at.TRAITS] & at.CONTROL:
        top_eigenvector(isometry(row, x), hermitian(environment))
    elif row[at.STEPS]:
        ascend(isometry(row, x), hermitian(environment), is_unital(row), row[at.STEPS])


@kernel
def _shift(layout: Layout, v: int, neighbour: int, rightwards: bool, x: Array) -> None:
    first = layout.variables[v if rightwards else neighbour]
    second = layout.variables[neighbour if rightwards else v]
    shift(part(first, x), part(second, x), second[at.FIRST], rightwards, first[at.TRAITS] & at.MEASURES != 0)


@kernel
def execute(code: Array, layout: Layout, x: Array, slopes: Array) -> float:
    """Run the instructions on the variables `x`, and return the pre-QFI of the MPOs.

    Gradients and curvatures go to the two rows of `slopes`.
    """
    value, memory = 0.0, layout.memory
    for line in range(len(code)):
        op = address(code, line * ins.WIDTH)
        kind, flags, v = op[ins.CODE], op[ins.FLAGS], op[ins.SITE]
        target, first, second = op[ins.TARGET], op[ins.A], op[ins.B]
        if kind == ins.MULTIPLY:  # BLAS is column-major, so it computes the transpose, op(b)ᵀ op(a)ᵀ
            m, n, k = op[ins.ROWS], op[ins.COLUMNS], op[ins.INNER]
            weight, kept = float(op[ins.WEIGHT]), 1.0 if flags & ins.ACCUMULATE else 0.0
            a_form, a_stride = (TRANSPOSED, m) if flags & ins.TRANSPOSE_A else (PLAIN, k)
            b_form, b_stride = (TRANSPOSED, k) if flags & ins.TRANSPOSE_B else (PLAIN, n)
            for _ in range(op[ins.POINTS]):
                out, a, b = address(memory, target), address(memory, first), address(memory, second)
                dgemm((b_form, a_form, n, m, k, weight, b, b_stride, a, a_stride, kept, out, n))
                first += m * k if flags & ins.STACKED_A else 0
                second += k * n if flags & ins.STACKED_B else 0
                target, kept = (target + m * n, kept) if flags & ins.STACKED_TARGET else (target, 1.0)
        elif kind == ins.GATHER:
            table, size = address(layout.tables, op[ins.TABLE]), op[ins.ROWS]
            for point in range(op[ins.POINTS]):
                out, a = address(memory, target + point * size), address(memory, first + point * size)
                for i in range(size):
                    out[i] = a[table[i]]
        elif kind == ins.FORM:
            _form(layout, v, x)
        elif kind == ins.DIFFERENTIATE:
            found = _differentiate(layout, v, x, slopes)
            value += found if flags & ins.ACCUMULATE else 0.0
        elif kind == ins.UPDATE:
            _update(layout, v, x)
        else:
            _shift(layout, v, op[ins.NEIGHBOUR], kind == ins.SHIFT_RIGHT, x)
    return value
