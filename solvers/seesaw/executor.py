"""The one loop that runs every instruction list."""

import math

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler import instructions as ins

from . import layout as at
from .arrays import Complex, Real, Row, Rows, Vector
from .dense import add, assign, dot
from .environment import Environment, act, add_diagonal, formed, room
from .gauge import shift
from .gram import diagonal_of, gram, gram_gradient, hermitian
from .isometry import ascend, lanczos, project, top_eigenvector
from .kernels import Need, inlined, kernel, kernel_for
from .layout import Layout
from .native import PLAIN, TRANSPOSED
from .ports import ONE, TWO, collect, collect_matrix, emit, emit_matrix
from .presld import mpo_curvature, mpo_descend, mpo_factor, mpo_gradient, mpo_update
from .products import multiply
from .stacks import fold, sparse, split, unfold
from .views import COMPLEX, INDEX, REAL, address, borrowed, empty, reals, view, zeros


@inlined
def part(row: Array, x: Array) -> Array:
    """A variable's share of a vector over all the variables."""
    return view(x, row[at.START], row[at.STOP] - row[at.START], REAL)


@inlined
def isometry(row: Array, x: Array) -> Array:
    """The same, as the complex matrix (input) × (output · Kraus index)."""
    return view(x, row[at.START], (row[at.FIRST], row[at.SECOND] * row[at.THIRD]), COMPLEX)


@inlined
def is_unital(row: Array) -> bool:
    return bool(row[at.TRAITS] & at.UNITAL)


@kernel
def _factor(row: Row, x: Vector) -> Complex:
    """The W whose Gram matrix is the variable's tensor."""
    if row[at.TRAITS] & at.MEASURES:
        return mpo_factor(part(row, x), row[at.FIRST], row[at.SECOND], row[at.THIRD])
    return view(x, row[at.START], (row[at.SIDE], row[at.THIRD]), COMPLEX)


@kernel
def _form(layout: Layout, v: int, x: Vector) -> None:
    row = layout.variables[v]
    w = _factor(row, x)
    if row[at.TRAITS] & at.MEASURES:
        emit(layout, v, TWO, part(row, x))
    if row[at.FACTOR] >= 0:
        assign(view(layout.memory, row[at.FACTOR], 2 * w.size, REAL), 1.0, reals(w))
    if row[at.VIEW] < row[at.VIEW + 1]:
        emit_matrix(layout, v, ONE, gram(w))
        layout.tally[0] += 2 * len(w) * w.size


@kernel
def environment_of(layout: Layout, op: Row) -> Environment:
    """That of an instruction's variable: its factors, or the formed one, which is taken."""
    narrow, wide, count = op[ins.ROWS], op[ins.COLUMNS], op[ins.INNER]
    if not count:
        return formed(hermitian(collect_matrix(layout, op[ins.SITE], ONE)), layout.tally)
    first, second = (
        view(layout.memory, op[ins.A], (count * narrow, narrow), COMPLEX),
        view(layout.memory, op[ins.B], (count * wide, wide), COMPLEX),
    )
    return Environment(first, second, view(layout.tables, op[ins.TABLE], narrow + wide, INDEX), layout.tally)


@kernel_for(Need.FACTORED)
def _pull(layout: Layout, op: Row, x: Vector) -> None:
    """Add 2 M W and the diagonal of M to what the variable's other places have left."""
    row, environment = layout.variables[op[ins.SITE]], environment_of(layout, op)
    w, kept = _factor(row, x), layout.memory[row[at.PULLED] :]
    image = empty(w.shape, COMPLEX)
    act(environment, w, image, room(environment, w.size))
    add(kept[: 2 * w.size], 2.0, reals(image))
    add_diagonal(environment, kept[2 * w.size :])


@kernel_for(Need.FACTORED)
def _take_kept(kept: Vector, slope: Complex, diagonal: Vector) -> None:
    add(reals(slope), 1.0, kept)
    add(diagonal, 1.0, kept[2 * slope.size :])
    kept.fill(0.0)


@kernel
def _pulled(layout: Layout, v: int, w: Complex) -> tuple[Complex, Vector]:
    """Take 2 M W and the diagonal of M, summed over the places where the variable stands."""
    row = layout.variables[v]
    if row[at.VIEW] < row[at.VIEW + 1]:
        environment = collect_matrix(layout, v, ONE)
        slope, diagonal = gram_gradient(environment, w), diagonal_of(environment)
        layout.tally[0] += 4 * len(w) * w.size
    else:
        slope, diagonal = zeros(w.shape, COMPLEX), zeros(len(w), REAL)
    if row[at.PULLED] >= 0:
        _take_kept(view(layout.memory, row[at.PULLED], 2 * w.size + len(w), REAL), slope, diagonal)
    return slope, diagonal


@kernel
def _differentiate(layout: Layout, v: int, x: Vector, slopes: Real) -> float:
    """Write the variable's gradient and curvature to the two rows of `slopes`. An MPO site returns F."""
    row = layout.variables[v]
    pulled, diagonal = _pulled(layout, v, _factor(row, x))
    gradient, curvature = part(row, slopes[0]), part(row, slopes[1])
    if row[at.TRAITS] & at.MEASURES:
        left, d, right = row[at.FIRST], row[at.SECOND], row[at.THIRD]
        mpo_curvature(left, d, right, diagonal, curvature)
        linear = collect(layout, v, TWO, gradient.size)
        return mpo_gradient(part(row, x), left, d, right, linear, pulled, gradient)
    w = isometry(row, x)
    slope = view(pulled, 0, w.shape, COMPLEX)
    # The mean of the Hessian 2 (Λ ⊗ 1 − M): what is lost by sending the input to a random output instead.
    loss = dot(reals(w), reals(slope))
    for i in range(len(diagonal)):
        loss -= 2.0 * diagonal[i] / row[at.SECOND]
    project(w, slope, is_unital(row))
    assign(gradient, 1.0, reals(slope))
    mean = (abs(loss) + math.sqrt(dot(gradient, gradient))) / len(w)
    for i in range(curvature.size):
        curvature[i] = mean
    return 0.0


@kernel
def _update(layout: Layout, op: Row, x: Vector) -> None:
    v = op[ins.SITE]
    row = layout.variables[v]
    is_exact, steps = row[at.EXACT] and not op[ins.INNER], row[at.STEPS]
    if row[at.TRAITS] & at.MEASURES:
        own, left, d, right = part(row, x), row[at.FIRST], row[at.SECOND], row[at.THIRD]
        linear = collect(layout, v, TWO, own.size)
        if is_exact:
            mpo_update(own, left, d, right, linear, collect_matrix(layout, v, ONE))
            layout.tally[0] += own.size**3 // 6
        else:
            mpo_descend(own, left, d, right, linear, environment_of(layout, op), steps)
        return
    w, environment = isometry(row, x), environment_of(layout, op)
    if is_exact:
        top_eigenvector(w, environment.first)
        layout.tally[0] += 8 * w.size**3 // 3
    elif not row[at.TRAITS] & at.CONTROL:
        lanczos(w, environment, steps)
    elif steps:
        ascend(w, environment, is_unital(row), steps)


@kernel_for(Need.CHAIN)
def _shift(layout: Layout, v: int, neighbour: int, rightwards: bool, x: Vector) -> None:
    first = layout.variables[v if rightwards else neighbour]
    second = layout.variables[neighbour if rightwards else v]
    shift(part(first, x), part(second, x), second[at.FIRST], rightwards, first[at.TRAITS] & at.MEASURES != 0)


@kernel
def execute(code: Rows, layout: Layout, x: Vector, slopes: Real) -> float:
    """Run the instructions on the variables `x`, and return the pre-QFI of the MPOs.

    Gradients and curvatures go to the two rows of `slopes`.
    """
    value, memory, products = 0.0, layout.memory, 0
    for line in range(len(code)):
        op = address(code, line * ins.WIDTH)
        kind, flags, v = op[ins.CODE], op[ins.FLAGS], op[ins.SITE]
        target, first, second = op[ins.TARGET], op[ins.A], op[ins.B]
        if kind == ins.MULTIPLY:
            m, n, k = op[ins.ROWS], op[ins.COLUMNS], op[ins.INNER]
            weight, kept = float(op[ins.WEIGHT]), flags & ins.ACCUMULATE != 0
            a_form = TRANSPOSED if flags & ins.TRANSPOSE_A else PLAIN
            b_form = TRANSPOSED if flags & ins.TRANSPOSE_B else PLAIN
            products += m * n * k * op[ins.POINTS]
            for _ in range(op[ins.POINTS]):
                left, right = borrowed(memory, first, m * k), borrowed(memory, second, k * n)
                multiply(m, n, k, weight, left, a_form, right, b_form, kept, borrowed(memory, target, m * n))
                first += m * k if flags & ins.STACKED_A else 0
                second += k * n if flags & ins.STACKED_B else 0
                target, kept = (target + m * n, kept) if flags & ins.STACKED_TARGET else (target, True)
        elif kind == ins.GATHER:
            table, size = address(layout.tables, op[ins.TABLE]), op[ins.ROWS]
            for point in range(op[ins.POINTS]):
                out, a = address(memory, target + point * size), address(memory, first + point * size)
                for i in range(size):
                    out[i] = a[table[i]]
        elif kind == ins.UNFOLD:
            unfold(code[line], memory, layout.tables)
        elif kind == ins.FOLD:
            fold(code[line], memory, layout.tables)
        elif kind == ins.SPLIT:
            split(code[line], memory, layout.tables)
        elif kind == ins.SPARSE:
            sparse(code[line], memory, layout.tables)
            products += op[ins.INNER] * op[ins.POINTS] * (8 if flags & ins.SLOPE else 4)
        elif kind == ins.PULL:
            _pull(layout, code[line], x)
        elif kind == ins.FORM:
            _form(layout, v, x)
        elif kind == ins.DIFFERENTIATE:
            found = _differentiate(layout, v, x, slopes)
            value += found if flags & ins.ACCUMULATE else 0.0
        elif kind == ins.UPDATE:
            _update(layout, code[line], x)
        else:
            _shift(layout, v, op[ins.NEIGHBOUR], kind == ins.SHIFT_RIGHT, x)
    layout.tally[0] += products
    return value
