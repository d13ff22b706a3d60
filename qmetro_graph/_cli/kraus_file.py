"""A channel from an `.npz` file that a user saved with NumPy."""

import re
from collections.abc import Iterable

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.errors import InvalidChannelError, QMetroError, TooLargeError
from qmetro_graph._storage.files import FileFormatError, quoted
from qmetro_graph._storage.npz import Npz

HOW = "np.savez(path, kraus=K, dkraus=dK)"

# Names are compared in lower case and without punctuation. A number at the end picks one operator.
_KRAUS = r"(?:ks?|kraus(?:es|s)?)(?:ops?|operators?|list)?"
_ROLES = {
    "kraus": re.compile(rf"{_KRAUS}(\d*)"),
    "dkraus": re.compile(rf"d{_KRAUS}(\d*)(?:dtheta)?|{_KRAUS}(\d*)(?:dots?|derivs?|derivatives?)(\d*)"),
    "choi": re.compile("choi()"),
    "dchoi": re.compile("dchoi()"),
    "dims": re.compile("dims()"),
    "env_dim": re.compile("env(?:ironment)?dims?()"),
}


def has_channel(npz: Npz) -> bool:
    """Whether any array is named as a part of a channel."""
    return any(_numbers(npz, role) for role in _ROLES)


def read_channel(path: str, npz: Npz, env_dim: int | None) -> Channel:
    """The channel in an open file; `env_dim` is the option, which the file may hold instead."""
    found = {role: _gather(path, npz, role) for role in _ROLES}
    if found["kraus"] is None and set(npz.names) == {"arr_0", "arr_1"}:  # np.savez(path, K, dK)
        first, second = npz.read(["arr_0", "arr_1"]).values()
        if first.ndim == second.ndim == 3:  # Two matrices could as well be two Kraus operators.
            found |= {"kraus": first, "dkraus": second}
    form = "choi" if found["kraus"] is None and found["choi"] is not None else "kraus"
    value, dvalue = found[form], found[f"d{form}"]
    if value is None or dvalue is None:
        lacks = "Kraus operators by name" if value is None else f"θ-derivative ('d{form}'), so no signal"
        raise FileFormatError(
            f"{quoted(path)} has no {lacks}: it holds {_list(npz.names)}. Save it as {HOW}."
        )
    memory = _sizes(path, "env_dim", found["env_dim"])
    if env_dim is not None and memory not in (None, env_dim, (env_dim, env_dim)):
        raise FileFormatError(f"{quoted(path)} has env_dim = {memory}, but --env-dim is {env_dim}.")
    memory = memory or env_dim or 1
    try:
        if form == "choi":
            return Channel.from_choi(value, dvalue, dims=_sizes(path, "dims", found["dims"]), env_dim=memory)
        return _from_kraus(value, dvalue, memory)
    except TooLargeError:
        raise
    except QMetroError as error:
        raise InvalidChannelError(f"{quoted(path)}: {error}") from error


def _from_kraus(kraus: Array, dkraus: Array, env_dim: int | tuple[int, int]) -> Channel:
    kraus, dkraus = (array[np.newaxis] if array.ndim == 2 else array for array in (kraus, dkraus))
    try:
        return Channel.from_kraus(kraus, dkraus, env_dim=env_dim)
    except InvalidChannelError as error:
        if kraus.ndim == 3 and kraus.dtype.kind in "iufc" and _keeps_trace(np.moveaxis(kraus, 2, 0)):
            raise InvalidChannelError(
                "the Kraus operators seem to be stacked along the last axis. Save them as (count, out, in), "
                "with np.moveaxis(K, -1, 0)."
            ) from error
        raise


def _keeps_trace(kraus: Array) -> bool:
    rows = kraus.reshape(-1, kraus.shape[2]) if kraus.size else np.zeros((0, 1))
    return len(rows) >= rows.shape[1] and np.allclose(rows.conj().T @ rows, np.eye(rows.shape[1]), atol=1e-5)


def _numbers(npz: Npz, role: str) -> list[tuple[int, str]]:
    """The arrays that play `role`, in order, each with its number; -1 for one that has none."""
    matches = ((_ROLES[role].fullmatch(re.sub(r"[\W_]", "", name.lower())), name) for name in npz.names)
    return sorted((int("".join(match.groups("")) or -1), name) for match, name in matches if match)


def _gather(path: str, npz: Npz, role: str) -> Array | None:
    """The one array that plays `role`, or the stack of its numbered operators."""
    numbered = _numbers(npz, role)
    if not numbered:
        return None
    numbers, names = zip(*numbered, strict=True)
    if len(set(numbers)) < len(numbers) or (numbers[0] < 0 and len(numbers) > 1):
        raise FileFormatError(
            f"{quoted(path)} has {_list(names)}, and it is unclear which is {role}. Keep one."
        )
    arrays = list(npz.read(names).values())
    if numbers[0] < 0:
        return arrays[0]
    partners = tuple(number for number, _ in _numbers(npz, "kraus"))
    if partners and partners[0] >= 0 and partners != numbers:
        raise FileFormatError(
            f"{quoted(path)} numbers its Kraus operators {list(partners)} but their derivatives "
            f"{list(numbers)}. Give each operator its derivative, even if that is zero."
        )
    if any(array.shape != arrays[0].shape or array.dtype.kind not in "biufc" for array in arrays):
        raise FileFormatError(f"{quoted(path)} has {_list(names)}, which must be matrices of one shape.")
    return np.stack(arrays)


def _sizes(path: str, name: str, array: Array | None) -> int | tuple[int, int] | None:
    if array is None:
        return None
    sizes = array.ravel().tolist() if array.size in (1, 2) and array.dtype.kind in "iuf" else []
    if not sizes or not all(size >= 1 and float(size).is_integer() for size in sizes):
        raise FileFormatError(f"{quoted(path)}: {name} must be a positive whole number, or two (in, out).")
    return (int(sizes[0]), int(sizes[-1])) if len(sizes) == 2 or name == "dims" else int(sizes[0])


def _list(names: Iterable[str]) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:8] + ["..."] * (len(shown) > 8)) or "nothing"
