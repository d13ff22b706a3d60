"""Reading the arrays and sizes of a map. Whether it is a channel is checked later."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from . import representations as forms
from .arrays import Array
from .channel_forms import Form
from .defects import LOOSE_READING, MENDED, Hint, warn
from .errors import ArgumentError, InvalidChannelError
from .family import Family
from .foreign import foreign_choi, foreign_kraus, is_foreign_channel, spelling
from .foreign.common import UNKNOWN, Factors
from .inputs import as_array, as_matrix, as_operators, as_pair, listed
from .limits import require_memory
from .precision import PERFECT, Precision, of_digits
from .readings import CHI, CHOI, KRAUS, PTM, STACKINGS, channel_hint, generator_hint
from .sparse import Sparse, held
from .subsystems import agreed, require_fit, require_on_wires, subsystems_of
from .tidy import require_choi_memory

_LARGEST_HINTED = 2**20  # entries of a sparse matrix that is made dense, to tell what else it may be


class Given(NamedTuple):
    """A map as it was read.

    `hint` tells what else it may have meant, `family` what it is at other θ, and `precision`, on demand, what
    its digits show.
    """

    form: Form
    dims: tuple[int, int]
    factors: Factors = UNKNOWN
    hint: Hint | None = None
    family: Family | None = None
    precision: Callable[[], Precision] = lambda: PERFECT


def check_env(env_dim: Any, given: Given, where: str) -> tuple[int, int]:
    """The environment's sizes (in, out), which must be the first factors of the map's input and output."""
    env, dims = as_pair(env_dim, f"{where}: env_dim"), given.dims
    if dims[0] % env[0] or dims[1] % env[1]:
        raise InvalidChannelError(
            f"{where}: env_dim = {env} does not divide the dimensions (in, out) = {dims}. "
            "The operators must act on environment ⊗ system."
        )
    for own, size, total in zip(given.factors, env, dims, strict=True):
        cure = "Put the environment first."
        require_fit(own, (size, total // size), where, target="environment ⊗ system is", cure=cure)
    return env


def read_kraus(kraus: Any, dkraus: Any, where: str, kets: bool = False) -> Given:
    """Kraus operators, or a foreign channel given in their place; if `kets`, also a flat ket to prepare."""
    kraus, dkraus, parts, whole = listed(kraus), listed(dkraus), [], []
    for part in (kraus, dkraus):
        operators = foreign_kraus(part, where)
        parts.append(part if operators is None else operators)
        whole += [] if part is None else [is_foreign_channel(parts[-1])]
    if any(whole):
        if not all(whole):
            raise InvalidChannelError(
                f"{where}: a superoperator does not fix the Kraus operators, so it cannot be paired with a "
                "list of them. Give kraus and dkraus both as lists, or both as superoperators."
            )
        return read_choi(kraus, dkraus, None, where)
    factors = subsystems_of((kraus, dkraus), where)
    value = as_operators(parts[0], f"{where}: kraus", kets)
    count, d_out, d_in = value.shape
    work = 64 * d_in * (4 if isinstance(value, Sparse) else d_in)
    require_memory(work, f"{where}: an input of dimension {d_in}", "Split it into smaller nodes")
    derivative = np.zeros_like(value) if dkraus is None else as_operators(parts[1], f"{where}: dkraus")
    if len(derivative) != count:
        raise InvalidChannelError(
            f"{where}: kraus has length {count} but dkraus has length {len(derivative)}. Give one derivative "
            "for each Kraus operator, a zero matrix where it does not depend on θ."
        )
    if derivative.shape != value.shape:
        raise InvalidChannelError(
            f"{where}: the operators of dkraus have shape {derivative.shape[1:]}, but must have that of the "
            f"Kraus operators, {value.shape[1:]}."
        )
    value, derivative = held(value, derivative)

    def hint(tolerance: float) -> str:
        return channel_hint(np.asarray(value[0]), KRAUS, None, "value", tolerance, is_returned=kets)

    is_lone = count == 1 and not (isinstance(value, Sparse) and value.size > _LARGEST_HINTED)
    precision = partial(of_digits, value, derivative, (d_in, d_out))
    return Given(
        Form(value, derivative), (d_in, d_out), factors, hint if is_lone else None, precision=precision
    )


def _infer_dims(choi: Array, where: str) -> tuple[int, int]:
    """A channel's Choi matrix has trace d_in. Trace one is more often a mistake than a trivial input."""
    size, trace = len(choi), float(np.trace(choi).real)
    d_in = min((d for d in range(1, size + 1) if size % d == 0), key=lambda d: abs(trace - d))
    root = math.isqrt(size)
    if d_in > 1 and abs(trace - d_in) < (MENDED if d_in == size else LOOSE_READING * d_in):
        if d_in == size == root**2:
            warn(
                f"{where}: a Choi matrix of size and trace {size} discards its input. If that is meant, give "
                f"dims=({size}, 1). If it is nearly the identity map, use from_superoperator or from_ptm."
            )
        return d_in, size // d_in
    if root**2 != size:
        hint = (
            " It looks normalised to trace one: multiply it by d_in, and dchoi too."
            if abs(trace - 1) < MENDED
            else " " + channel_hint(choi, CHOI, None, "value", MENDED)
        )
        raise InvalidChannelError(
            f"{where}: the dimensions of a Choi matrix of size {size} and trace {trace:.6g} cannot be "
            f"inferred. Give dims=(d_in, d_out).{hint}".rstrip()
        )
    return root, root


def _plain_dims(matrix: Array, kind: str, pair: tuple[int, int] | None, where: str) -> tuple[int, int]:
    """The (d_in, d_out) of a plain matrix of this kind."""
    rows, columns = matrix.shape
    dims = forms.superoperator_dims(matrix.shape)
    if kind == CHOI and rows == columns:
        return pair or _infer_dims(matrix, where)
    if dims and (kind in STACKINGS or (kind != CHOI and forms.is_on_qubits(matrix.shape))):
        return dims
    wanted = {CHOI: "a square matrix", PTM: "shape (4^n, 4^n)", CHI: "shape (4^n, 4^n)"}
    raise InvalidChannelError(
        f"{where}: expected {wanted.get(kind, 'shape (d_out², d_in²)')}, but got shape {matrix.shape}. "
        f"{channel_hint(matrix, kind, None, 'value', LOOSE_READING)}".rstrip()
    )


_TO_CHOI: dict[str, Callable[[Array], Array]] = {
    CHOI: np.asarray,
    PTM: forms.from_ptm,
    CHI: forms.from_chi,
    **STACKINGS,
}


def _read_matrix(value: Any, dvalue: Any, kind: str, dims: Any, names: tuple[str, str], where: str) -> Given:
    """A map and its derivative. Each is a plain matrix of this kind, or a foreign channel in its own."""
    pair = None if dims is None else as_pair(dims, f"{where}: dims")
    here, there = (f"{where}: {name}" for name in names)
    factors, hint = UNKNOWN, None
    if is_foreign_channel(value):
        choi, own, factors = foreign_choi(value, where)
        choi = matrix = as_matrix(choi, here)
        hint = partial(generator_hint, choi, own[0])
    else:
        matrix = as_array(value, here)
        if matrix.ndim == 3:
            raise InvalidChannelError(
                f"{here}: expected a matrix, but got a list of {len(matrix)}. If they are Kraus operators, "
                "use Channel.from_kraus(value)."
            )
        matrix = as_matrix(matrix, here)
        require_choi_memory(math.isqrt(matrix.size), where)
        own = _plain_dims(matrix, kind, pair, here)
        if kind == CHOI and own[0] * own[1] != len(matrix):
            raise InvalidChannelError(
                f"{where}: dims = {own} needs a Choi matrix of size {own[0] * own[1]}, but it has size "
                f"{len(matrix)}. dims is (d_in, d_out), environment included. "
                f"{channel_hint(matrix, kind, None, 'value', MENDED)}".rstrip()
            )
        if kind == CHOI:
            require_on_wires((value, dvalue), own[::-1], where, "output ⊗ input is")
        choi, hint = _TO_CHOI[kind](matrix), partial(channel_hint, matrix, kind, own, spelling(value))
    if pair not in (None, own):
        raise InvalidChannelError(
            f"{where}: dims = {pair}, but the channel given has (d_in, d_out) = {own}. Leave dims out."
        )
    if dvalue is None:
        dchoi = dmatrix = np.zeros_like(choi)
    elif is_foreign_channel(dvalue):
        dchoi, moved, dfactors = foreign_choi(dvalue, where, own)
        if moved != own:
            raise InvalidChannelError(f"{there} has (d_in, d_out) = {moved}, but the channel has {own}.")
        dchoi, factors = as_matrix(dchoi, there), agreed(factors, dfactors, where)
        dmatrix = dchoi
    else:
        shape = (len(choi), len(choi)) if kind == CHOI else (own[1] ** 2, own[0] ** 2)
        dmatrix = as_matrix(dvalue, there, shape)
        _plain_dims(dmatrix, kind, own, there)
        dchoi = _TO_CHOI[kind](dmatrix)
    return Given(Form(choi, dchoi), own, factors, hint, precision=partial(of_digits, matrix, dmatrix, own))


def read_choi(choi: Any, dchoi: Any, dims: Any, where: str) -> Given:
    return _read_matrix(choi, dchoi, CHOI, dims, ("choi", "dchoi"), where)


def read_superoperator(S: Any, dS: Any, stacking: Any, dims: Any, where: str) -> Given:
    if not isinstance(stacking, str) or stacking not in STACKINGS:
        raise ArgumentError(
            f'{where}: stacking must be "column", as in QuTiP and Qiskit, or "row", as in rho.reshape(-1); '
            f"got {stacking!r:.60}."
        )
    return _read_matrix(S, dS, stacking, dims, ("S", "dS"), where)


def read_ptm(R: Any, dR: Any, where: str) -> Given:
    return _read_matrix(R, dR, PTM, None, ("R", "dR"), where)


def read_chi(chi: Any, dchi: Any, where: str) -> Given:
    return _read_matrix(chi, dchi, CHI, None, ("chi", "dchi"), where)


def read_stored(arrays: Mapping[str, Any], where: str) -> tuple[Form, tuple[int, int]]:
    """The form and (d_in, d_out) of the arrays that `Channel._stored` gave."""
    name = "kraus" if "kraus" in arrays else "choi"
    missing = [key for key in (name, f"d{name}", "dims", "env_dim") if key not in arrays]
    if missing:
        raise InvalidChannelError(f"{where} is incomplete: it lacks {', '.join(missing)}.")
    if name == "choi":
        return read_choi(arrays["choi"], arrays["dchoi"], arrays["dims"], where)[:2]
    form, dims = read_kraus(arrays["kraus"], arrays["dkraus"], where)[:2]
    if as_pair(arrays["dims"], f"{where}: dims") != dims:
        raise InvalidChannelError(f"{where}: its dims are not those of its Kraus operators, {dims}.")
    return form, dims
