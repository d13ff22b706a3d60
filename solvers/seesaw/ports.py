"""Where variables meet the network: their tensors are written there, and their environments read."""

from . import layout as at
from .arrays import Real, Table, Vector
from .kernels import kernel
from .layout import Layout
from .views import REAL, address, reals, view, zeros

ONE, TWO = range(2)
"""Which of a variable's two tensors."""


@kernel
def mix(form: Vector, tables: Table, start: int, stop: int, backwards: bool) -> None:
    """Between the real form of a whole matrix and the wire-by-wire one; see `realform.butterflies`."""
    entries = address(form, 0)
    for count in range((stop - start) // 4):
        group = address(tables, stop - 4 - 4 * count if backwards else start + 4 * count)
        a, b, c, d = entries[group[0]], entries[group[1]], entries[group[2]], entries[group[3]]
        half = 0.5 * (a + b + c + d)
        entries[group[0]], entries[group[1]] = half - d, half - c
        entries[group[2]], entries[group[3]] = half - b, half - a


@kernel
def emit(layout: Layout, v: int, which: int, form: Vector) -> None:
    """Write one of a variable's two tensors, in every index order in which the network wants it."""
    source = address(form, 0)
    for k in range(layout.variables[v, at.VIEW + which], layout.variables[v, at.VIEW + which + 1]):
        target = address(layout.memory, layout.views[k, at.TENSOR])
        table = address(layout.tables, layout.views[k, at.TABLE])
        for i in range(form.size):
            target[i] = source[table[i]]


@kernel
def collect(layout: Layout, v: int, which: int, size: int) -> Vector:
    """Take one of a variable's two environments, summed over the places where it stands."""
    out = zeros(size, REAL)
    total = address(out, 0)
    for k in range(layout.variables[v, at.VIEW + which], layout.variables[v, at.VIEW + which + 1]):
        source = address(layout.memory, layout.views[k, at.ENVIRONMENT])
        table = address(layout.tables, layout.views[k, at.TABLE])
        for i in range(size):
            total[table[i]] += source[i]
        for i in range(size):
            source[i] = 0.0
    return out


@kernel
def emit_matrix(layout: Layout, v: int, which: int, form: Real) -> None:
    flat = reals(form)
    mix(flat, layout.tables, layout.variables[v, at.MIXING], layout.variables[v, at.MIXING_STOP], False)
    emit(layout, v, which, flat)


@kernel
def collect_matrix(layout: Layout, v: int, which: int) -> Real:
    side = layout.variables[v, at.SIDE]
    flat = collect(layout, v, which, side * side)
    mix(flat, layout.tables, layout.variables[v, at.MIXING], layout.variables[v, at.MIXING_STOP], True)
    return view(flat, 0, (side, side), REAL)


@kernel
def read_output(layout: Layout, v: int) -> tuple[Real, Real]:
    """Take the real forms of (ρ, ρ̇) at a dense measurement; with a POVM, (p, ṗ) as single rows."""
    if layout.variables[v, at.TRAITS] & at.CLASSICAL:
        size = layout.variables[v, at.SIDE]
        p, dp = collect(layout, v, ONE, size), collect(layout, v, TWO, size)
        return view(p, 0, (1, size), REAL), view(dp, 0, (1, size), REAL)
    return collect_matrix(layout, v, ONE), collect_matrix(layout, v, TWO)


@kernel
def write_seed(layout: Layout, v: int, by_derivative: Real, by_value: Real) -> None:
    """Give a dense measurement half the derivatives of the objective by ρ̇ and by ρ, shaped as its output."""
    if layout.variables[v, at.TRAITS] & at.CLASSICAL:
        emit(layout, v, ONE, reals(by_derivative))
        emit(layout, v, TWO, reals(by_value))
    else:
        emit_matrix(layout, v, ONE, by_derivative)
        emit_matrix(layout, v, TWO, by_value)
