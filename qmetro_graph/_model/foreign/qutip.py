"""QuTiP's `Qobj`."""

import math
import sys
from typing import Any

import numpy as np
from scipy.sparse import issparse

from ..arrays import Array
from ..errors import InvalidChannelError
from ..linalg import swap_factors
from ..representations import from_columns
from ..sparse import from_scipy
from .common import UNKNOWN, Factors, is_instance, require_dense


def owns(value: object) -> bool:
    return is_instance(value, "qutip", "Qobj")


def is_channel(value: Any) -> bool:
    return owns(value) and bool(value.issuper)


def is_bra(value: Any) -> bool:
    return owns(value) and bool(value.isbra)


def _halves(side: list[Any]) -> list[list[int]]:
    """The two indices of a vectorised operator. `qutip.tensor` leaves a pair for each of its factors."""
    return [[dim for dims in side[half::2] for dim in dims] for half in (0, 1)]


def _regrouped(matrix: Array, side: list[Any]) -> Array:
    """The rows of `matrix` in the order of `_halves`."""
    axes = [*range(0, len(side), 2), *range(1, len(side), 2), len(side)]
    return matrix.reshape(*map(math.prod, side), -1).transpose(axes).reshape(matrix.shape)


def factors(value: Any) -> Factors:
    if value.issuper or value.isoperbra:
        return UNKNOWN
    rows, columns = _halves(value.dims[0]) if value.isoperket else value.dims
    return tuple(columns), tuple(rows)


def array(value: Any, where: str) -> Array:
    require_dense(math.prod(value.shape), where)
    if not value.isoperket:
        return np.asarray(value.full())
    size = math.prod(_halves(value.dims[0])[0])
    return _regrouped(value.full(), value.dims[0]).reshape(-1, size).T


def sparse(value: Any) -> Any:
    """Its matrix, if that is sparse."""
    data = value.data.as_scipy() if hasattr(value.data, "as_scipy") else value.data
    return data if issparse(data) and not value.isoperket else None


def sparse_choi(value: Any) -> tuple[Array, tuple[int, int], Factors] | None:
    """What `choi` gives, for a sparse superoperator from one space to itself; None for any other."""
    own = value.dims[0][0]
    if value.superrep != "super" or value.dims != [[own, own]] * 2 or (matrix := sparse(value)) is None:
        return None
    return from_columns(from_scipy(matrix)), (math.prod(own),) * 2, (tuple(own), tuple(own))


def choi(value: Any, where: str, expected: tuple[int, int] | None) -> tuple[Array, tuple[int, int], Factors]:
    require_dense(math.prod(value.shape), where)
    qutip, superrep, sides = sys.modules["qutip"], value.superrep, [_halves(side) for side in value.dims]
    convert = {"chi": "to_choi", "pauli": "superpauli_to_super"}.get(superrep)
    if convert and hasattr(qutip, convert):  # its Pauli basis has −Y, so QuTiP itself must undo it
        value = getattr(qutip, convert)(qutip.Qobj(value.full(), dims=sides, superrep=superrep))
        superrep = "choi" if superrep == "chi" else "super"
    matrix = _regrouped(_regrouped(value.full(), value.dims[0]).T, value.dims[1]).T
    (a, b), (c, d) = ([math.prod(dims) for dims in side] for side in sides)
    if superrep == "super" and a == b and c == d:
        theirs, ins, outs = swap_factors(from_columns(matrix), a, c), sides[1][0], sides[0][0]
    elif superrep == "choi" and (a, b) == (c, d):
        theirs, (ins, outs) = matrix, sides[0]
    else:
        raise InvalidChannelError(
            f"{where}: a superoperator with superrep {superrep!r} and dims {value.dims} is not known to take "
            "square matrices to square matrices. Correct its dims, or pass Kraus operators."
        )
    # QuTiP's kraus_to_choi and kraus_to_super label a map between unequal spaces the wrong way round.
    # A channel's trace, d_in, tells; a derivative has trace 0 and goes by its channel.
    d_in, d_out, trace = math.prod(ins), math.prod(outs), np.trace(theirs)
    near_in, near_out = (abs(trace - dim) < abs(d_in - d_out) / 4 for dim in (d_in, d_out))
    if (expected == (d_out, d_in) and not near_in) if expected else near_out:
        d_in, d_out, ins, outs = d_out, d_in, outs, ins
    known = (tuple(ins), tuple(outs)) if d_in != d_out or ins == outs else UNKNOWN
    return swap_factors(theirs, d_in, d_out), (d_in, d_out), known
