"""Functions on plain arrays. A Choi matrix is output ⊗ input, and `dims` of a map is (input, output)."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg

from qmetro_graph import ArgumentError, Channel, InvalidChannelError, channels, exact, sld, state_qfi

from ._inputs import Array, as_count, as_operators, as_real, as_square
from ._maps import Map
from .consts import PAULI_Z

__all__ = [
    "choi_from_krauses",
    "choi_from_lindblad",
    "comb_variables",
    "dchoi_from_krauses",
    "depolarization_krauses",
    "dkrauses_from_choi",
    "get_sld",
    "hc",
    "ket_bra",
    "krauses_from_choi",
    "krauses_kron",
    "krauses_sequential",
    "minimize_alpha",
    "par_amp_damping_krauses",
    "par_dephasing_krauses",
    "parallel_krauses",
    "per_amp_damping_krauses",
    "per_dephasing_krauses",
    "povm_from_sld",
    "swap_operator",
]

Krauses: TypeAlias = tuple[list[Array], list[Array]]  # the operators and their derivatives


def ket_bra(x: Array, y: Array) -> Array:
    """|x⟩⟨y|."""
    return np.outer(x, np.conj(y))


def hc(x: Any) -> Any:
    """The conjugate transpose of an array or a cvxpy expression."""
    return x.H if hasattr(x, "is_affine") else np.conj(x).T


def choi_from_krauses(krauses: list[Array]) -> Array:
    """Σ |K⟩⟨K|."""
    return Map.of_krauses(krauses).as_choi().value


def dchoi_from_krauses(krauses: list[Array], dkrauses: list[Array]) -> Array:
    """The derivative of `choi_from_krauses`."""
    return Map.of_krauses(krauses, dkrauses).as_choi().derivative


def krauses_from_choi(
    choi: Array, dims: tuple[int, int], eps: float = 1e-07, return_eigensystem: bool = False
) -> Any:
    """One Kraus operator for each eigenvalue above `eps`, the smallest first.

    With `return_eigensystem`, all eigenvalues and the matrix of eigenvectors follow the list.
    """
    values, vectors = np.linalg.eigh(as_square(choi, "choi", math.prod(dims)))
    kept = values > eps
    krauses = list((vectors[:, kept] * np.sqrt(values[kept])).T.reshape(-1, dims[1], dims[0]))
    return (krauses, values, vectors) if return_eigensystem else krauses


def dkrauses_from_choi(choi: Array, dchoi: Array, dims: tuple[int, int], eps: float = 1e-07) -> Krauses:
    """`krauses_from_choi`, and derivatives of them that give `dchoi`."""
    krauses, values, vectors = krauses_from_choi(choi, dims, eps, True)
    kept = values > eps
    roots = np.sqrt(np.where(kept, values, 0))
    # K_k = √J|k⟩, and ⟨j|d√J|k⟩ = dJ_jk / (√λ_j + √λ_k).
    rotated = hc(vectors) @ as_square(dchoi, "dchoi", len(vectors)) @ vectors[:, kept]
    return krauses, list(
        (vectors @ (rotated / (roots[:, None] + roots[kept]))).T.reshape(-1, dims[1], dims[0])
    )


def choi_from_lindblad(
    lindblad: Any,
    dlindblad: Any,
    t: float,
    dim: int | None = None,
    lind_kwargs: Mapping[str, Any] | None = None,
) -> tuple[Array, Array]:
    """The Choi matrix of exp(t·Lindbladian), and its derivative.

    Args:
        lindblad: A pair `(H, jumps)`, or a function of ρ.
        dlindblad: Its derivative: `(dH, djumps)` or `dH` alone for a pair, a function for a function.
        t: The duration.
        dim: The size of ρ, which a function does not tell.
        lind_kwargs: Further arguments for whichever of the two functions take them.
    """
    if callable(lindblad) != callable(dlindblad):
        raise ArgumentError("Give lindblad and dlindblad both as functions, or both as operators.")
    if callable(lindblad):
        size = as_count(dim, "dim, which a Lindbladian given as a function needs,")
        generators = [_superoperator(function, size, lind_kwargs or {}) for function in (lindblad, dlindblad)]
    else:
        paired = isinstance(dlindblad, tuple | list) and np.ndim(dlindblad[0]) == 2
        dH, djumps = dlindblad if paired else (dlindblad, [])
        H = as_square(lindblad[0], "The Hamiltonian")
        size = len(H)
        jumps = as_operators([0 * H, *lindblad[1]], "The jump operators")
        djumps = as_operators([0 * H, *djumps], "Their derivatives") if len(djumps) else 0 * jumps
        if djumps.shape != jumps.shape:
            raise InvalidChannelError("Give one derivative for each jump operator, or none at all.")
        generators = [
            _generator(H, jumps, jumps),
            _generator(as_square(dH, "dH", size), 2 * djumps, jumps),
        ]
    parts = scipy.linalg.expm_frechet(*(as_real(t, "t") * generator for generator in generators))
    choi, dchoi = (part.reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1) for part in parts)
    return choi, dchoi


def _generator(H: Array, left: Array, right: Array) -> Array:
    """ρ → Gρ + ρG† + Σ (AρB† + BρA†)/2, with G = −iH − Σ (A†B + B†A)/4; it is linear in (H, A)."""
    pairs = [*zip(left, right, strict=True), *zip(right, left, strict=True)]
    drift, identity = -1j * H - sum(hc(a) @ b for a, b in pairs) / 4, np.eye(len(H))
    jumps = sum(np.kron(a, b.conj()) for a, b in pairs) / 2
    return np.kron(drift, identity) + np.kron(identity, drift.conj()) + jumps


def _superoperator(function: Callable[..., Array], dim: int, options: Mapping[str, Any]) -> Array:
    """The matrix of a linear function of ρ, on stacked rows."""
    if options:
        taken = inspect.signature(function).parameters
        takes_all = any(parameter.kind is parameter.VAR_KEYWORD for parameter in taken.values())
        options = {key: value for key, value in options.items() if takes_all or key in taken}
    units = np.eye(dim**2, dtype=complex).reshape(-1, dim, dim)
    images = [as_square(function(unit, **options), "The Lindbladian's value", dim) for unit in units]
    return np.reshape(images, (dim**2, -1)).T


def _listed(channel: Channel, count: int) -> Krauses:
    """`count` operators: the built-in channels leave out those that vanish."""
    zeros = np.zeros((count - len(channel.kraus), 2, 2), dtype=complex)
    # Either the first operator is the only one, or (at p = 0) it is the one left out.
    first = abs(np.trace(channel.kraus[0])) > 0
    kraus, dkraus = (
        list(np.concatenate([part, zeros] if first else [zeros, part]))
        for part in (channel.kraus, channel.dkraus)
    )
    return kraus, dkraus


def depolarization_krauses(
    p: float | None = None, noise_first: bool = True, eta: float | None = None
) -> Krauses:
    """Depolarisation with a phase. `eta`, by which the Bloch ball shrinks, overrides `p` = (1 + 3·eta)/4."""
    p = as_real(p if eta is None else (1 + 3 * eta) / 4, "p, unless eta is given,")
    return _listed(channels.depolarization(p, noise_first=noise_first), 4)


def par_dephasing_krauses(
    p: float | None = None, noise_first: bool = True, eps: float | None = None, rot_like: bool = False
) -> Krauses:
    """Dephasing along z with a phase. The angle `eps` overrides `p` = cos²(eps/2).

    With `rot_like` the operators are rotations by +eps and −eps, each divided by √2.
    """
    p = as_real(p if eps is None else math.cos(eps / 2) ** 2, "p, unless eps is given,")
    plain = _listed(channels.par_dephasing(p, noise_first=noise_first), 2)
    if not rot_like:
        return plain
    angle = 2 * math.acos(math.sqrt(min(max(p, 0), 1))) if eps is None else eps
    turns = [np.diag(np.exp(-0.5j * sign * angle * np.diag(PAULI_Z))) / math.sqrt(2) for sign in (1, -1)]
    return turns, [-0.5j * PAULI_Z @ turn for turn in turns]


def per_dephasing_krauses(p: float, noise_first: bool = True) -> Krauses:
    """Dephasing along x, with a phase about z."""
    return _listed(channels.per_dephasing(p, noise_first=noise_first), 2)


def par_amp_damping_krauses(p: float, noise_first: bool = True) -> Krauses:
    """Decay from |1⟩ to |0⟩, with a phase about z."""
    return _listed(channels.par_amp_damping(p, noise_first=noise_first), 2)


def per_amp_damping_krauses(p: float, noise_first: bool = True) -> Krauses:
    """Decay from |+⟩ to |−⟩, with a phase about z."""
    return _listed(channels.per_amp_damping(p, noise_first=noise_first), 2)


def _markov_krauses(maps: Sequence[Krauses], transition: Array) -> Krauses:
    """√T_ij |j⟩⟨i| ⊗ K for each operator K of map i."""
    count = len(maps)
    matrix = as_square(transition, "The transition matrix", count).real
    if matrix.min() < 0:
        raise InvalidChannelError("The transition matrix must hold probabilities, but has a negative entry.")
    basis = np.eye(count)
    kraus, dkraus = (
        [
            np.kron(np.sqrt(matrix[i, j]) * np.outer(basis[j], basis[i]), operator)
            for i, j in np.ndindex(count, count)
            for operator in maps[i][part]
        ]
        for part in (0, 1)
    )
    return kraus, dkraus


def _beside(a: Map, b: Map) -> Map:
    return a.join(b, "ai,bj->abij", a.value.shape[1:], b.value.shape[1:])


def krauses_kron(
    krauses1: list[Array], dkrauses1: list[Array], krauses2: list[Array], dkrauses2: list[Array]
) -> Krauses:
    """Every K₁ ⊗ K₂, and its derivative."""
    return _beside(Map.of_krauses(krauses1, dkrauses1), Map.of_krauses(krauses2, dkrauses2)).lists()


def krauses_sequential(
    krauses1: list[Array], dkrauses1: list[Array], krauses2: list[Array], dkrauses2: list[Array]
) -> Krauses:
    """Every K₁·K₂, and its derivative: the second map acts first."""
    late, early = Map.of_krauses(krauses1, dkrauses1), Map.of_krauses(krauses2, dkrauses2)
    (d_out, taken), (given, d_in) = late.value.shape[1:], early.value.shape[1:]
    if given != taken:
        raise InvalidChannelError(f"The second map gives dimension {given}; the first takes {taken}.")
    return late.join(early, "om,mi->oi", (d_out, taken), (given, d_in)).lists()


def parallel_krauses(krauses: list[Array], dkrauses: list[Array], n: int) -> Krauses:
    """The operators of `n` copies side by side, and their derivatives."""
    one = Map.of_krauses(krauses, dkrauses)
    return functools.reduce(_beside, [one] * one.copies(n, "parallel_krauses")).lists()


def swap_operator(dims: tuple[int, ...], i1: int, i2: int) -> Array:
    """The permutation matrix that exchanges systems `i1` and `i2` of a ket on `dims`."""
    size = math.prod(dims)
    return np.eye(size)[np.arange(size).reshape(dims).swapaxes(i1, i2).ravel()]


def comb_variables(
    dims: tuple[int, ...], hermitian: bool = True, trace_constraint: None | float = 1
) -> tuple[list[Any], list[Any], Any]:
    """cvxpy variables for a comb and for its first teeth, with the causality constraints (not positivity).

    Args:
        dims: (in₁, out₁, in₂, out₂, …). Variable k acts on out_k ⊗ … ⊗ out₁ ⊗ in_k ⊗ … ⊗ in₁.
        hermitian: Whether the variables are Hermitian, or any complex matrices.
        trace_constraint: The λ of Tr_out C₁ = λ·1; None makes it a variable.

    Returns:
        The variables, the constraints, and λ.
    """
    import cvxpy as cp  # noqa: PLC0415

    scale: Any = cp.Variable(complex=not hermitian) if trace_constraint is None else trace_constraint
    kind: dict[str, Any] = {"hermitian" if hermitian else "complex": True}
    variables: list[Any] = []
    constraints = []
    ins = outs = 1
    for d_in, d_out in zip(dims[::2], dims[1::2], strict=True):
        size = d_out * outs * d_in * ins
        variable = cp.Variable((size, size), **kind)
        if variables:
            move = swap_operator((d_in, outs, ins), 0, 1)
            expected = move @ cp.kron(np.eye(d_in), variables[-1]) @ move.T
        else:
            expected = scale * np.eye(d_in)
        factors: Any = d_out, size // d_out
        constraints.append(cp.partial_trace(variable, factors, 0) == expected)
        variables.append(variable)
        ins, outs = ins * d_in, outs * d_out
    return variables, constraints, scale


def minimize_alpha(krauses: list[Array], dkrauses: list[Array], **kwargs: Any) -> float:
    """The least ‖α‖ over all Kraus forms: a quarter of the channel's QFI. `kwargs` have no effect."""
    return float(exact.channel_qfi(Channel.from_kraus(krauses, dkrauses))) / 4


def get_sld(rho: Array, drho: Array, return_qfi: bool = False, **kwargs: Any) -> Any:
    """The SLD, or with `return_qfi` the pair (QFI, SLD). `kwargs` have no effect."""
    return (state_qfi(rho, drho), sld(rho, drho)) if return_qfi else sld(rho, drho)


def povm_from_sld(sld: Array) -> list[Array]:
    """The projectors on the eigenvectors, by rising eigenvalue."""
    return [ket_bra(vector, vector) for vector in np.linalg.eigh(sld)[1].T]
