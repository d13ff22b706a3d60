"""Reading the arrays and sizes of a map. Whether it is a channel is checked later."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .channel_forms import Form
from .errors import InvalidChannelError
from .foreign import foreign_choi, foreign_kraus, is_foreign_channel
from .inputs import as_matrix, as_operators, as_pair, as_square
from .limits import require_memory


def check_env(env_dim: Any, dims: tuple[int, int], where: str) -> tuple[int, int]:
    """The environment's sizes (in, out), which must be factors of `dims`."""
    env = as_pair(env_dim, f"{where}: env_dim")
    if dims[0] % env[0] or dims[1] % env[1]:
        raise InvalidChannelError(
            f"{where}: env_dim = {env} does not divide the dimensions (in, out) = {dims}. "
            "The operators must act on environment ⊗ system."
        )
    return env


def read_kraus(kraus: Any, dkraus: Any, where: str) -> tuple[Form, tuple[int, int]]:
    """The form and (d_in, d_out) of Kraus operators, or of a foreign channel given in their place."""
    whole = [is_foreign_channel(p) and foreign_kraus(p) is None for p in (kraus, dkraus) if p is not None]
    if any(whole):
        if not all(whole):
            raise InvalidChannelError(
                f"{where}: a superoperator does not fix the Kraus operators, so it cannot be paired with a "
                "list of them. Give kraus and dkraus both as lists, or use Channel.from_choi."
            )
        return read_choi(kraus, dkraus, None, where)
    value = as_operators(kraus, f"{where}: kraus")
    count, d_out, d_in = value.shape
    require_memory(64 * d_in**2, f"{where}: an input of dimension {d_in}", "Split it into smaller nodes")
    derivative = np.zeros_like(value) if dkraus is None else as_operators(dkraus, f"{where}: dkraus")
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
    return Form(value, derivative), (d_in, d_out)


def _infer_dims(size: int, trace: float, where: str) -> tuple[int, int]:
    """A channel's Choi matrix has trace d_in. Trace one is more often a mistake than a trivial input."""
    d_in = round(min(trace, size + 1.0))
    if d_in > 1 and size % d_in == 0 and abs(trace - d_in) < 1e-3:
        return d_in, size // d_in
    root = math.isqrt(size)
    if root**2 != size:
        hint = " It looks normalised to trace one: multiply it by d_in." if abs(trace - 1) < 1e-3 else ""
        raise InvalidChannelError(
            f"{where}: the dimensions of a Choi matrix of size {size} and trace {trace:.6g} cannot be "
            f"inferred. Give dims=(d_in, d_out).{hint}"
        )
    return root, root


def read_choi(choi: Any, dchoi: Any, dims: Any, where: str) -> tuple[Form, tuple[int, int]]:
    """The form and (d_in, d_out) of a Choi matrix or a foreign channel."""
    pair = None if dims is None else as_pair(dims, f"{where}: dims")
    if is_foreign_channel(choi):
        choi, own = foreign_choi(choi, where)
        if pair not in (None, own):
            raise InvalidChannelError(
                f"{where}: dims = {pair}, but the channel given has (d_in, d_out) = {own}. Leave dims out."
            )
        pair = own
    value = as_square(choi, f"{where}: choi")
    size = len(value)
    pair = pair or _infer_dims(size, max(0.0, float(np.trace(value).real)), where)
    if pair[0] * pair[1] != size:
        raise InvalidChannelError(
            f"{where}: dims = {pair} needs a Choi matrix of size {pair[0] * pair[1]}, but it has size "
            f"{size}. dims is (d_in, d_out), environment included."
        )
    if is_foreign_channel(dchoi):
        dchoi = foreign_choi(dchoi, where, pair)[0]
    derivative = np.zeros_like(value) if dchoi is None else as_matrix(dchoi, f"{where}: dchoi", (size, size))
    return Form(value, derivative), pair


def read_stored(arrays: Mapping[str, Any], where: str) -> tuple[Form, tuple[int, int]]:
    """The form and (d_in, d_out) of the arrays that `Channel._stored` gave."""
    name = "kraus" if "kraus" in arrays else "choi"
    missing = [key for key in (name, f"d{name}", "dims", "env_dim") if key not in arrays]
    if missing:
        raise InvalidChannelError(f"{where} is incomplete: it lacks {', '.join(missing)}.")
    if name == "choi":
        return read_choi(arrays["choi"], arrays["dchoi"], arrays["dims"], where)
    form, dims = read_kraus(arrays["kraus"], arrays["dkraus"], where)
    if as_pair(arrays["dims"], f"{where}: dims") != dims:
        raise InvalidChannelError(f"{where}: its dims are not those of its Kraus operators, {dims}.")
    return form, dims
