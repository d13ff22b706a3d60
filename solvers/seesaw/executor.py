"""The one loop that runs a flat program: for the value, the gradient or a sweep."""

from typing import cast

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler import instructions as ins

from . import layout as at
from .dense import NO, PLAIN, TRANSPOSED, YES, assign, dgemm, dot, reals
from .gauge import shift
from .gram import gram, gram_gradient, hermitian, real_form
from .isometry import ascend, project, top_eigenvector
from .layout import Layout
from .native import address, kernel
from .presld import RIDGE, dense_sld, mpo_curvature, mpo_factor, mpo_gradient, mpo_update

# NumPy scalars, since Numba would compile a helper anew for each Python literal.
_ONE, _TWO = cast(tuple[int, int], np.arange(2))  # which of a variable's two tensors
_CONTROL_STEPS = cast(int, np.int64(18))  # fewer steps at a node lead to poorer optima


@kernel
def _mix(form: Array, tables: Array, start: int, stop: int, backwards: bool) -> None:
    """Between the real form of a whole matrix and the wire-by-wire one; see `realform.butterflies`."""
    entries = address(form, 0)
    for count in range((stop - start) // 4):
        group = address(tables, stop - 4 - 4 * count if backwards else start + 4 * count)
        a, b, c, d = entries[group[0]], entries[group[1]], entries[group[2]], entries[group[3]]
        half = 0.5 * (a + b + c + d)
        entries[group[0]], entries[group[1]] = half - d, half - c
        entries[group[2]], entries[group[3]] = half - b, half - a


@kernel
def _emit(layout: Layout, v: int, which: int, form: Array) -> None:
    """Write one of a variable's two tensors, in every index order in which the network wants it."""
    source = address(form, 0)
    for view in range(layout.variables[v, at.VIEW], layout.variables[v, at.VIEW_STOP]):
        target = address(layout.memory, layout.views[view, at.TENSOR + which])
        table = address(layout.tables, layout.views[view, at.TABLE + which])
        for i in range(form.size):
            target[i] = source[table[i]]


@kernel
def _collect(layout: Layout, v: int, which: int, size: int) -> Array:
    """Take one of a variable's two environments, summed over the places where it stands."""
    out = np.zeros(size)
    total = address(out, 0)
    for view in range(layout.variables[v, at.VIEW], layout.variables[v, at.VIEW_STOP]):
        source = address(layout.memory, layout.views[view, at.ENVIRONMENT + which])
        table = address(layout.tables, layout.views[view, at.TABLE + which])
        for i in range(size):
            total[table[i]] += source[i]
        for i in range(size):
            source[i] = 0.0
    return out


@kernel
def _emit_matrix(layout: Layout, v: int, which: int, form: Array) -> None:
    flat = form.ravel()
    _mix(flat, layout.tables, layout.variables[v, at.MIXING], layout.variables[v, at.MIXING_STOP], NO)
    _emit(layout, v, which, flat)


@kernel
def _collect_matrix(layout: Layout, v: int, which: int) -> Array:
    side = layout.variables[v, at.SIDE]
    flat = _collect(layout, v, which, side * side)
    _mix(flat, layout.tables, layout.variables[v, at.MIXING], layout.variables[v, at.MIXING_STOP], YES)
    return flat.reshape(side, side)


@kernel
def part(row: Array, x: Array) -> Array:
    """A variable's share of a vector over all the variables."""
    return x[row[at.START] : row[at.STOP]]


@kernel
def isometry(row: Array, x: Array) -> Array:
    """The same, as the complex matrix (input) × (output · Kraus index)."""
    return part(row, x).view(np.complex128).reshape(row[at.FIRST], row[at.SECOND] * row[at.THIRD])


@kernel
def _form(layout: Layout, v: int, x: Array) -> None:
    row = layout.variables[v]
    if row[at.ROLE] == at.MPO:
        _emit(layout, v, _TWO, part(row, x))
        w = mpo_factor(part(row, x), row[at.FIRST], row[at.SECOND], row[at.THIRD])
    else:
        w = isometry(row, x).reshape(row[at.SIDE], row[at.THIRD])
    _emit_matrix(layout, v, _ONE, gram(w))


@kernel
def _differentiate(layout: Layout, v: int, x: Array, slopes: Array) -> float:
    """Write the variable's gradient and curvature to the two rows of `slopes`. An MPO site returns F."""
    row = layout.variables[v]
    environment = _collect_matrix(layout, v, _ONE)
    gradient, curvature = part(row, slopes[0]), part(row, slopes[1])
    if row[at.ROLE] == at.MPO:
        left, d, right = row[at.FIRST], row[at.SECOND], row[at.THIRD]
        mpo_curvature(left, d, right, environment, curvature)
        linear = _collect(layout, v, _TWO, gradient.size)
        return mpo_gradient(part(row, x), left, d, right, linear, environment, gradient)
    w = isometry(row, x)
    slope = gram_gradient(environment, w.reshape(row[at.SIDE], row[at.THIRD])).reshape(w.shape)
    # The mean of the Hessian 2 (Λ ⊗ 1 − M): what is lost by sending the input to a random output instead.
    loss = dot(reals(w), reals(slope))
    for i in range(len(environment)):
        loss -= 2.0 * environment[i, i] / row[at.SECOND]
    project(w, slope, row[at.ROLE] == at.UNITAL)
    assign(gradient, 1.0, reals(slope))
    curvature.fill((abs(loss) + np.sqrt(dot(gradient, gradient))) / len(w))
    return 0.0


@kernel
def output(layout: Layout, v: int) -> tuple[Array, Array]:
    """Take the real forms of (ρ, ρ̇) at a dense measurement; with a POVM, (p, ṗ) as single rows."""
    if layout.variables[v, at.ROLE] == at.SLD:
        return _collect_matrix(layout, v, _ONE), _collect_matrix(layout, v, _TWO)
    size = layout.variables[v, at.SIDE]
    return _collect(layout, v, _ONE, size).reshape(1, size), _collect(layout, v, _TWO, size).reshape(1, size)


@kernel
def _solve(layout: Layout, v: int) -> float:
    """Write the dense pre-SLD's tensors (L, −L²/2), and return F."""
    rho, drho = output(layout, v)
    if layout.variables[v, at.ROLE] == at.SLD:
        sld, value = dense_sld(rho, drho)
        square = gram(sld)
        assign(square.ravel(), -0.5, square.ravel())
        _emit_matrix(layout, v, _ONE, real_form(sld))
        _emit_matrix(layout, v, _TWO, square)
        return value
    value, scores, squares = 0.0, np.empty(rho.size), np.empty(rho.size)
    for k in range(rho.size):
        scores[k] = drho[0, k] / (abs(rho[0, k]) + RIDGE)
        squares[k] = -0.5 * scores[k] ** 2
        value += drho[0, k] * scores[k]
    _emit(layout, v, _ONE, scores)
    _emit(layout, v, _TWO, squares)
    return value


@kernel
def _update(layout: Layout, v: int, x: Array) -> None:
    row = layout.variables[v]
    role, environment = row[at.ROLE], _collect_matrix(layout, v, _ONE)
    if role == at.MPO:
        linear = _collect(layout, v, _TWO, row[at.STOP] - row[at.START])
        mpo_update(part(row, x), row[at.FIRST], row[at.SECOND], row[at.THIRD], linear, environment)
    elif role >= at.STATE:
        top_eigenvector(isometry(row, x), hermitian(environment))
    elif not row[at.IS_TIED]:  # F is not linear in a tied control; the quasi-Newton steps move it
        ascend(isometry(row, x), hermitian(environment), role == at.UNITAL, _CONTROL_STEPS)


@kernel
def _shift(layout: Layout, v: int, neighbour: int, rightwards: bool, x: Array) -> None:
    first, second = (
        layout.variables[v if rightwards else neighbour],
        layout.variables[neighbour if rightwards else v],
    )
    shift(part(first, x), part(second, x), second[at.FIRST], rightwards, first[at.ROLE] == at.MPO)


@kernel
def execute(code: Array, layout: Layout, x: Array, slopes: Array) -> float:
    """Run the instructions on the variables `x`, and return F. Gradients and curvatures go to `slopes`."""
    value, memory = 0.0, layout.memory
    for line in range(len(code)):
        op = address(code, line * ins.WIDTH)
        kind, rows, columns, flags = op[ins.CODE], op[ins.ROWS], op[ins.COLUMNS], op[ins.FLAGS]
        target, a, b = address(memory, op[ins.TARGET]), address(memory, op[ins.A]), address(memory, op[ins.B])
        if kind == ins.MULTIPLY:  # BLAS is column-major, so it computes the transpose, op(b)ᵀ op(a)ᵀ
            inner, weight, kept = op[ins.INNER], float(op[ins.WEIGHT]), 1.0 if flags & ins.ACCUMULATE else 0.0
            a_form, a_stride = (TRANSPOSED, rows) if flags & ins.TRANSPOSE_A else (PLAIN, inner)
            b_form, b_stride = (TRANSPOSED, inner) if flags & ins.TRANSPOSE_B else (PLAIN, columns)
            dgemm(
                (
                    b_form,
                    a_form,
                    columns,
                    rows,
                    inner,
                    weight,
                    b,
                    b_stride,
                    a,
                    a_stride,
                    kept,
                    target,
                    columns,
                )
            )
        elif kind == ins.GATHER:
            table = address(layout.tables, columns)
            for i in range(rows):
                target[i] = a[table[i]]
        elif kind == ins.FORM:
            _form(layout, rows, x)
        elif kind == ins.DIFFERENTIATE:
            found = _differentiate(layout, rows, x, slopes)
            value += found if flags else 0.0
        elif kind == ins.SOLVE:
            found = _solve(layout, rows)
            value += found if flags else 0.0
        elif kind == ins.UPDATE:
            _update(layout, rows, x)
        else:
            _shift(layout, rows, columns, kind == ins.SHIFT_RIGHT, x)
    return value
