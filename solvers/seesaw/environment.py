"""The Hermitian matrix M with F = Tr(W† M W), as an operator that an update applies to W."""

from typing import NamedTuple

from .arrays import Complex, Row, Spare, Table, Vector
from .dense import times_rows, zgemm, zgemv
from .kernels import Need, kernel, kernel_for
from .native import PLAIN, TRANSPOSED
from .views import COMPLEX, INDEX, address, empty, view

_STREAMED = 16  # for few columns, reading M once for each is quicker than the copy that a product makes of it


class Environment(NamedTuple):
    """M = `first` if `second` is empty. Otherwise M = Σ_r A_r ⊗ B_r, and they stack the A_r and the B_r.

    `rows` has the row of W for each level of A, and then of B. `tally` counts multiplications.
    """

    first: Complex
    second: Complex
    rows: Table
    tally: Row


@kernel
def formed(matrix: Complex, tally: Row) -> Environment:
    return Environment(matrix, view(matrix, 0, (0, 0), COMPLEX), empty(0, INDEX), tally)


@kernel
def room(environment: Environment, size: int) -> Spare:
    """The working space of `act`, for a W of this size."""
    return empty((1 + len(environment.first) // environment.first.shape[1]) * size, COMPLEX)


@kernel_for(Need.FACTORED)
def _act_in_turn(environment: Environment, w: Complex, out: Complex, spare: Spare) -> None:
    """Each A on W[narrow, Kraus index, wide], and then each B."""
    first, second = environment.first, environment.second
    narrow, wide, size = first.shape[1], second.shape[1], w.size
    rank, count = size // (narrow * wide), len(first) // narrow
    rows, turned, halves = address(environment.rows, 0), address(spare, 0), address(spare, size)
    source, target = address(w, 0), address(out, 0)
    for i in range(narrow):
        for j in range(wide):
            for k in range(rank):
                turned[(i * rank + k) * wide + j] = source[(rows[i] + rows[narrow + j]) * rank + k]
    line, one = rank * wide, 1.0 + 0j
    zgemm((PLAIN, PLAIN, line, count * narrow, narrow, one, turned, line, first, narrow, 0j, halves, line))
    for r in range(count):
        b, half, kept = address(second, r * wide * wide), address(spare, (r + 1) * size), one if r else 0j
        zgemm((TRANSPOSED, PLAIN, wide, narrow * rank, wide, one, b, wide, half, wide, kept, turned, wide))
    for i in range(narrow):
        for j in range(wide):
            for k in range(rank):
                target[(rows[i] + rows[narrow + j]) * rank + k] = turned[(i * rank + k) * wide + j]
    environment.tally[0] += 4 * count * size * (narrow + wide)


@kernel
def act(environment: Environment, w: Complex, out: Complex, spare: Spare) -> None:
    """out = M W. Only the sizes of the two count: each is read as (side of M) × (Kraus index)."""
    if environment.second.size:
        _act_in_turn(environment, w, out, spare)
        return
    matrix, side = environment.first, len(environment.first)
    rank = w.size // side
    if side > _STREAMED * rank * rank:
        for k in range(rank):
            column, image = address(w, k), address(out, k)
            zgemv((TRANSPOSED, side, side, 1.0 + 0j, matrix, side, column, rank, 0j, image, rank))
    else:
        times_rows(matrix, w, out, 1.0, False, False, spare)
    environment.tally[0] += 4 * side * w.size


@kernel
def add_diagonal(environment: Environment, out: Vector) -> None:
    first, second, rows = environment.first, environment.second, environment.rows
    narrow, wide = first.shape[1], second.shape[1]
    for i in range(len(first)):
        r, level = i // narrow, i % narrow
        if not second.size:
            out[i] += first[i, i].real
            continue
        for j in range(wide):
            out[rows[level] + rows[narrow + j]] += first[i, level].real * second[r * wide + j, j].real
