"""Reading the terms of a Lindblad equation."""

import math
from collections.abc import Sequence
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..conditions import hermitian
from ..defects import MENDED
from ..errors import InvalidChannelError
from ..foreign import foreign_choi, is_foreign_channel
from ..foreign.common import Factors
from ..inputs import as_array, as_matrix, as_square, is_mapping
from ..limits import require_memory
from ..linalg import dagger, largest, trace_output
from ..parameters import named, union
from ..representations import from_rows
from ..sparse import gathered, held
from ..subsystems import agreed, subsystems_of

WHERE = "Channel.from_lindblad"


class _Term(NamedTuple):
    """An operator, or a superoperator on stacked rows, which is a part of the generator as it stands."""

    matrix: Array
    is_super: bool = False


def _zero(dim: int) -> Array:
    return held(gathered((dim, dim), np.zeros(0, int), np.zeros(0)))[0]


def superoperator(value: Any, name: str, dim: int | None) -> tuple[Array, Factors]:
    """A part of dρ/dt, on stacked rows."""
    choi, dims, factors = foreign_choi(value, f"{WHERE}: {name}", sparse=True)
    dim, choi = dim or dims[0], as_matrix(choi, f"{WHERE}: {name}", sparse=True)
    if dims != (dim, dim):
        raise InvalidChannelError(
            f"{WHERE}: {name} is a superoperator with (d_in, d_out) = {dims}, but must keep dimension {dim}."
        )
    return from_rows(choi), factors  # for a square map, from_rows is its own inverse


def unphysical(generator: Array) -> tuple[Array, Array]:
    """What is zero if a superoperator keeps ρ Hermitian and its trace constant."""
    choi = from_rows(generator)
    return trace_output(choi, math.isqrt(len(choi))), choi - dagger(choi)


def require_physical(generator: Array, name: str) -> None:
    if max(map(largest, unphysical(generator))) > MENDED * largest(generator):
        raise InvalidChannelError(
            f"{WHERE}: {name} is a superoperator, so it is read as a part of dρ/dt, but it does not keep ρ "
            "Hermitian and of trace one. If it is the evolution itself, use Channel.from_choi(value)."
        )


def hamiltonian(matrix: Array, name: str) -> Array:
    """Its Hermitian part. One that is far from that, and keeps the trace as a superoperator, may be one."""
    dim, cure = math.isqrt(len(matrix)), ""
    if dim**2 == len(matrix) and largest(np.eye(dim).reshape(1, -1) @ matrix) <= MENDED * largest(matrix):
        cure = (
            f"If it is a Liouvillian on stacked columns, pass qutip.Qobj({name}, "
            f"dims=[[[{dim}], [{dim}]]] * 2), and its derivative likewise."
        )
    return hermitian(matrix, name, WHERE, cure)


def require_energy(H: Any) -> None:
    if H is None or isinstance(H, Number):
        raise InvalidChannelError(
            f"{WHERE}: H must be a matrix, but is {H!r}. For none, give zeros, such as 0 * jumps[0]."
        )


def require_matching(are_super: Sequence[bool], move: Sequence[Any]) -> None:
    """Of each jump, whether it is a superoperator; of each derivative, whether it is an operator not zero."""
    if len(move) != len(are_super):
        raise InvalidChannelError(
            f"{WHERE}: jumps has length {len(are_super)} but djumps has length {len(move)}. Give one "
            "derivative for each jump operator, a zero matrix where it does not depend on θ."
        )
    for k, (is_super, moves) in enumerate(zip(are_super, move, strict=True)):
        if is_super and moves:
            raise InvalidChannelError(
                f"{WHERE}: jumps[{k}] is a superoperator, so djumps[{k}] must be one too, or zero."
            )


def _items(jumps: Any) -> list[Any]:
    """The jumps one by one if some are superoperators, and else all together, in any layout of an array."""
    items = (
        list(jumps) if isinstance(jumps, list | tuple) or getattr(jumps, "dtype", None) == "O" else [jumps]
    )
    return items if any(map(is_foreign_channel, items)) else [[] if jumps is None else jumps]


def _jumps(value: Any, dim: int, name: str) -> list[_Term]:
    stack = as_array(value, f"{WHERE}: {name}", sparse=True)
    if stack.size and (stack.ndim > 3 or stack.shape[-2:] != (dim, dim)):
        raise InvalidChannelError(
            f"{WHERE}: {name} must be a list of {dim}×{dim} matrices, like H, but has shape {stack.shape}."
        )
    return [_Term(matrix) for matrix in stack.reshape(-1, dim, dim)]


def _read(H: Any, jumps: Any, dH: Any, djumps: Any) -> tuple[list[_Term], list[_Term], int, Factors]:
    """H and the jumps, their derivatives, the dimension and the subsystems."""
    factors = subsystems_of((H, jumps, dH, djumps), WHERE)
    dim = 0

    def read(value: Any, name: str) -> list[_Term]:
        nonlocal factors, dim
        if is_foreign_channel(value):
            matrix, own = superoperator(value, name, dim)
            factors, dim = agreed(factors, own, WHERE), math.isqrt(len(matrix))
            require_physical(matrix, name)
            return [_Term(matrix, True)]
        if name.endswith("jumps"):
            return _jumps(value, dim, name)
        where = f"{WHERE}: {name}"
        matrix = (
            as_matrix(value, where, (dim, dim), sparse=True) if dim else as_square(value, where, sparse=True)
        )
        dim = len(matrix)
        require_memory(64 * dim**2, f"{WHERE} in dimension {dim}", "Truncate the system or the bath")
        return [_Term(hamiltonian(matrix, name))]

    require_energy(H)
    energy = read(H, "H")
    zero = _Term(_zero(dim))
    denergy = [zero] if dH is None else read(dH, "dH")
    noise, dnoise = (
        [term for item in _items(value) for term in read(item, name)]
        for value, name in ((jumps, "jumps"), (djumps, "djumps"))
    )
    dnoise = [zero] * len(noise) if djumps is None else dnoise
    moves = [not term.is_super and term.matrix.any() for term in dnoise]
    require_matching([term.is_super for term in noise], moves)
    return energy + noise, denergy + dnoise, dim, factors


def _stacked(matrices: list[Array], side: int) -> Array:
    if not matrices:
        return np.zeros((0, side, side), complex)
    return held(np.concatenate([matrix[None] for matrix in matrices]))[0]


def by_parameter(dH: Any, djumps: Any) -> Any:
    """The pair; or if either is a mapping, a pair for each name."""
    if not (is_mapping(dH) or is_mapping(djumps)):
        return dH, djumps
    energy, noise = named(dH, f"{WHERE}: dH"), named(djumps, f"{WHERE}: djumps")
    return {name: (energy.get(name), noise.get(name)) for name in union((energy, noise))}


def read_terms(H: Any, jumps: Any, dH: Any, djumps: Any) -> tuple[list[Array], Factors]:
    """Stacks of the operators, H first, of their derivatives, of the superoperators and of theirs."""
    *sides, dim, factors = _read(H, jumps, dH, djumps)
    operators = (
        _stacked([_zero(dim) if term.is_super else term.matrix for term in side], dim) for side in sides
    )
    whole = (_stacked([term.matrix for term in side if term.is_super], dim**2) for side in sides)
    return [*operators, *whole], factors
