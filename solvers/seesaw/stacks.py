"""The kernels by which a factored site meets a message; `compiler/sandwich.py` puts them together.

Each takes an instruction that is bound to memory.
"""

from qmetro_graph.compiler import instructions as ins

from .arrays import Row, Table, Vector
from .kernels import Need, kernel_for
from .ports import mix
from .views import REAL, address, empty


@kernel_for(Need.FACTORED)
def unfold(op: Row, memory: Vector, tables: Table) -> None:
    side, weight, cells = op[ins.ROWS], float(op[ins.WEIGHT]), address(tables, op[ins.TABLE])
    size = side * side
    work, mixing = empty(size, REAL), op[ins.TABLE] + size
    form, width = address(work, 0), 2 * size if op[ins.FLAGS] & ins.COMPLEX else size
    for r in range(op[ins.POINTS]):
        source = address(memory, op[ins.A] + tables[op[ins.COLUMNS] + r])
        for c in range(size):
            form[c] = weight * source[cells[c]] if cells[c] >= 0 else 0.0
        mix(work, tables, mixing, mixing + op[ins.INNER], True)
        out = address(memory, op[ins.TARGET] + op[ins.START] + r * width)
        if width == size:
            for c in range(size):
                out[c] = form[c]
            continue
        for i in range(side):
            for j in range(side):
                one, other, place = form[i * side + j], form[j * side + i], 2 * (i * side + j)
                out[place], out[place + 1] = 0.5 * (one + other), 0.5 * (one - other)


@kernel_for(Need.FACTORED)
def fold(op: Row, memory: Vector, tables: Table) -> None:
    side, weight, cells = op[ins.ROWS], float(op[ins.WEIGHT]), address(tables, op[ins.TABLE])
    size, is_added = side * side, op[ins.FLAGS] & ins.ACCUMULATE != 0
    work, mixing = empty(size, REAL), op[ins.TABLE] + size
    form, width = address(work, 0), 2 * size if op[ins.FLAGS] & ins.COMPLEX else size
    for r in range(op[ins.POINTS]):
        source = address(memory, op[ins.A] + r * width)
        if width == size:
            for c in range(size):
                form[c] = source[c]
        else:
            for i in range(side):
                for j in range(side):
                    one, other = 2 * (i * side + j), 2 * (j * side + i)
                    form[i * side + j] = 0.5 * (
                        source[one] + source[one + 1] + source[other] - source[other + 1]
                    )
        mix(work, tables, mixing, mixing + op[ins.INNER], False)
        out = address(memory, op[ins.TARGET] + tables[op[ins.COLUMNS] + r])
        for c in range(size):
            if cells[c] >= 0:
                out[cells[c]] = weight * form[c] + (out[cells[c]] if is_added else 0.0)


@kernel_for(Need.FACTORED)
def split(op: Row, memory: Vector, tables: Table) -> None:
    """The ket [(narrow, re/im), (k, re/im, wide)] makes T = X W of a complex X.

    The bra [(narrow, k, re/im), wide] makes the real form of Σ W T̄ of that.
    """
    narrow, wide, rank = op[ins.ROWS], op[ins.COLUMNS], op[ins.INNER]
    rows, line = address(tables, op[ins.TABLE]), 2 * rank * wide
    for i in range(narrow):
        for k in range(rank):
            source = address(memory, op[ins.A] + op[ins.START] + 2 * (rows[i] * rank + k))
            is_bra = op[ins.FLAGS] & ins.BRA != 0
            out = address(memory, op[ins.TARGET] + (i if is_bra else 2 * i) * line + 2 * k * wide)
            for j in range(wide):
                real, imaginary = source[2 * rank * rows[narrow + j]], source[2 * rank * rows[narrow + j] + 1]
                if is_bra:
                    out[j], out[wide + j] = real + imaginary, imaginary - real
                else:
                    out[j], out[wide + j] = real, imaginary
                    out[line + j], out[line + wide + j] = -imaginary, real


@kernel_for(Need.SPARSE)
def sparse(op: Row, memory: Vector, tables: Table) -> None:
    """Only the Hermitian part counts, so Σ W X W† needs half of its terms, and its derivative one product."""
    taken, given, is_slope = op[ins.ROWS], op[ins.COLUMNS], op[ins.FLAGS] & ins.SLOPE != 0
    rank, starts = tables[op[ins.TABLE]], address(tables, op[ins.TABLE] + 1)
    count = starts[rank]
    before = address(tables, op[ins.TABLE] + rank + 2)
    after = address(tables, op[ins.TABLE] + rank + 2 + count)
    bra = address(memory, op[ins.B] + op[ins.START])
    ket = address(memory, op[ins.B] + op[ins.START] + (2 * count if is_slope else 0))
    if not op[ins.FLAGS] & ins.ACCUMULATE:
        out = address(memory, op[ins.TARGET])
        for c in range(2 * op[ins.POINTS] * given * given):
            out[c] = 0.0
    for r in range(op[ins.POINTS]):
        for k in range(rank):
            for p in range(starts[k], starts[k + 1]):
                source = address(memory, op[ins.A] + 2 * (r * taken + before[p]) * taken)
                out = address(memory, op[ins.TARGET] + 2 * (r * given + after[p]) * given)
                own = complex(ket[2 * p], ket[2 * p + 1])
                for q in range(starts[k], starts[k + 1] if is_slope else p + 1):
                    i, j = 2 * before[q], 2 * after[q]
                    half = complex(bra[2 * q], bra[2 * q + 1]) * complex(source[i], source[i + 1])
                    term = own * half.conjugate()
                    times = 2.0 if is_slope or q < p else 1.0
                    out[j], out[j + 1] = out[j] + times * term.real, out[j + 1] + times * term.imag
