"""A channel from a file that a user saved with NumPy or MATLAB."""

import re
import warnings
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from qmetro_graph import channels
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.channel_forms import image
from qmetro_graph._model.errors import InvalidChannelError, QMetroError, TooLargeError
from qmetro_graph._model.inputs import as_pair
from qmetro_graph._model.linalg import largest
from qmetro_graph._model.parameters import THETA
from qmetro_graph._model.tidy import DERIVATIVE_TOLERANCE
from qmetro_graph._storage.files import FileFormatError, quoted
from qmetro_graph._storage.npz import Npz, open_npz

from .layouts import H5PY, MATLAB, NUMPY, Operators, choose_layout
from .matlab import SAVE, Mat, is_mat, open_mat
from .parser import UsageError

_File: TypeAlias = Npz | Mat
_NUMPY_CALL = "np.savez(path, kraus=K, dkraus=dK)"

# Names are compared in lower case and without punctuation. A number at the end picks one operator.
_KRAUS = r"(?:ks?|kraus(?:es|s)?)(?:ops?|operators?|list)?"
_ROLES = {
    "kraus": re.compile(rf"{_KRAUS}(\d*)"),
    "dkraus": re.compile(rf"d{_KRAUS}(\d*)(?:dtheta)?|{_KRAUS}(\d*)(?:dots?|derivs?|derivatives?)(\d*)"),
    "choi": re.compile("choi()"),
    "dchoi": re.compile("dchoi()"),
    "generator": re.compile("generator()"),
    "dims": re.compile("dims()"),
    "env_dim": re.compile("env(?:ironment)?dims?()"),
}
# Several parameters: the name follows an underscore, and keeps its case.
_NAMED = {
    "dkraus": re.compile(rf"(?i:d{_KRAUS})_(\w+)"),
    "dchoi": re.compile(r"(?i:dchoi)_(\w+)"),
    "generator": re.compile(r"(?i:generator)_(\w+)"),
}
_NEARLY = re.compile(r"(?i)d[\W_]?(kraus|choi|k\W?.$)|generator")


def channel_in(
    path: str,
    aim: str | None = None,
    env_dim: int | None = None,
    layout: str | None = None,
    repair: float | None = None,
    signal_first: bool = False,
) -> Channel | None:
    """The channel in a file, read with the command's options; None for a file that this package saved.

    `aim` is the option, if any, that needs the channel over a range of θ.
    """
    expected = f"an .npz or a .mat file. Save the channel as {_NUMPY_CALL}, or in MATLAB as {SAVE}"
    with open_mat(path) if is_mat(path) else open_npz(path, expected) as file:
        if isinstance(file, Npz) and "header" in file.names and not any(_numbers(file, r) for r in _ROLES):
            return None
        form, value, slopes = _value_and_derivatives(path, file)
        generators = _generators(path, file, slopes, every=bool(aim or signal_first))
        offered = generators
        with suppress(FileFormatError):  # Beside its derivative a generator is not needed, whatever it holds.
            offered = _generators(path, file, slopes, every=True)
        _warn_of_dropped(path, file, {*slopes, *generators})
        dims, memory = (_sizes(path, role, _gather(path, file, role)) for role in ("dims", "env_dim"))
    if aim and slopes.keys() - generators.keys():
        raise FileFormatError(_known_at_one_theta(path, aim, form, isinstance(file, Npz)))
    if not generators and signal_first:
        raise UsageError("--signal-first does not apply to a file, unless it holds a generator")
    dvalue = next(iter(slopes.values()), value._replace(array=np.zeros(value.array.shape)))
    if env_dim is not None and memory not in (None, env_dim, (env_dim, env_dim)):
        raise FileFormatError(
            f"{quoted(path)} has env_dim = {memory}, but --env-dim is {env_dim}. Leave --env-dim out."
        )
    if form == "choi" and layout is not None:
        raise UsageError("--layout does not apply to a Choi matrix")
    if layout is not None and "count" not in layout and not (value.is_counted and dvalue.is_counted):
        raise UsageError(
            f"{quoted(path)} holds a stack of matrices, so --layout needs count too, as in {H5PY}"
        )
    options: dict[str, Any] = {} if repair is None else {"repair": repair}
    memory = memory or env_dim or 1
    try:
        if form == "choi":
            ch = Channel.from_choi(
                value.array,
                _given({k: own.array for k, own in slopes.items()}),
                dims=dims,
                env_dim=memory,
                **options,
            )
        else:
            usual = NUMPY if isinstance(file, Npz) else MATLAB
            layout = layout or choose_layout(value, dvalue, usual, as_pair(memory, "env_dim"), repair)
            stacks = _given({name: own.stack(layout) for name, own in slopes.items()})
            ch = Channel.from_kraus(value.stack(layout), stacks, env_dim=memory, **options)
    except TooLargeError:
        raise
    except QMetroError as error:
        # A dchoi that is left in another scale or order can pass every check, and gives a wrong QFI.
        both = " If you rescale or reorder choi, do the same to dchoi." * (form == "choi")
        raise InvalidChannelError(f"{quoted(path)}: {error}{both}") from error

    def with_signal(own: dict[str, Operators]) -> Channel:
        matrices = {k: g.stack(layout or NUMPY)[0] if g.array.ndim == 2 else g.array for k, g in own.items()}
        return _with_signal(ch, matrices, signal_first, slopes.keys())

    try:
        whole = with_signal(generators) if generators else ch
    except InvalidChannelError as error:
        raise InvalidChannelError(f"{quoted(path)}: {error}") from error
    if offered.keys() != generators.keys():
        try:
            with_signal(offered)
        except QMetroError as error:
            warnings.warn(
                f"{quoted(path)}: the derivative is used and the generator ignored: {error}", stacklevel=1
            )
    return whole


def _given(arrays: dict[str, Array]) -> Any:
    """As a constructor takes them: none, the one without a name, or a mapping."""
    return arrays if arrays.keys() - {THETA} else arrays.get(THETA)


def _known_at_one_theta(path: str, aim: str, form: str, is_numpy: bool) -> str:
    call = f"np.savez(path, {form}={'K' if form == 'kraus' else 'J'}, generator=G)"
    if not is_numpy:
        call = f"save('mine.mat', '{'K' if form == 'kraus' else form}', 'generator', '-v7')"
    return (
        f"{quoted(path)} has the channel at one θ only, and {aim} needs it over a range. If θ enters as "
        f"exp(-iθG) after the noise, save the generator G in place of the derivative: {call}; if before the "
        "noise, add --signal-first. For any other dependence, optimise in Python, with "
        "Channel.from_function or Channel.from_lindblad."
    )


def _with_signal(ch: Channel, generators: dict[str, Array], first: bool, given: Collection[str]) -> Channel:
    """The channel with exp(−iΣθ·G) after it or `first`; or on the side that gives the derivatives `given`."""
    own_slopes = {name: ch._along(name).dkraus for name in given if name not in generators}
    noise = Channel.from_kraus(ch._first._as_kraus[0].value, _given(own_slopes), env_dim=ch.env_dim)
    signal, checked = channels.signal(_given(generators)), [name for name in given if name in generators]
    side, has_derivative = signal.dims[0], bool(checked)
    for end in (0,) if first else (1, 0) if has_derivative else (1,):
        if side not in (ch.dims[end], ch._system_dims[end]):
            continue
        wide = {name: np.kron(np.eye(ch.dims[end] // side), each) for name, each in generators.items()}
        own = signal if side == ch.dims[end] else channels.signal(_given(wide))
        whole = own @ noise if end else noise @ own
        marks = ([image(each._along(name)._held)[1] for each in (whole, ch)] for name in checked)
        if all(largest(made - saved) <= DERIVATIVE_TOLERANCE * largest(saved) for made, saved in marks):
            return whole
    if has_derivative:
        raise InvalidChannelError(
            f"the derivative is not that of exp(-iθ·generator) {'before' if first else 'before or after'} "
            "the noise. Check the generator's sign and factor, or leave the derivative out."
        )
    raise InvalidChannelError(
        f"the generator is {side}×{side}, but the probe {'enters' if first else 'leaves'} with dimension "
        f"{ch._system_dims[not first]}. The signal acts after the noise, or with --signal-first before it."
    )


def _value_and_derivatives(path: str, file: _File) -> tuple[str, Operators, dict[str, Operators]]:
    """Which form the file holds, "kraus" or "choi", and its arrays. A generator can replace a derivative."""
    form = "choi" if _numbers(file, "choi") and not _numbers(file, "kraus") else "kraus"
    value, dvalue = _gather(path, file, form), _gather(path, file, f"d{form}")
    if value is None and set(file.names) == {"arr_0", "arr_1"}:  # np.savez(path, K, dK)
        first, second = (_operators(path, *item) for item in file.read(["arr_0", "arr_1"]).items())
        if first.array.ndim == second.array.ndim == 3:  # Two matrices could as well be two Kraus operators.
            value, dvalue = first, second
    slopes = {THETA: dvalue} if dvalue else _by_name(path, file, f"d{form}")
    _refuse_strays(path, file)
    if value is None or not (slopes or _numbers(file, "generator") or _names(file, "generator")):
        lacks = "Kraus operators by name" if value is None else f"θ-derivative ('d{form}'), so no signal"
        call = _NUMPY_CALL if isinstance(file, Npz) else SAVE
        cure = "Save dchoi with it" if form == "choi" else f"Save it as {call}"
        raise FileFormatError(f"{quoted(path)} has no {lacks}: it holds {_list(file.names)}. {cure}.")
    return form, value, slopes


def _refuse_strays(path: str, file: _File) -> None:
    """Beside named parameters, an array that is nearly one would drop its parameter without a word."""
    known = {name for role in _NAMED for _, name in _names(file, role)}
    if known and (strays := [name for name in file.names if _NEARLY.match(name) and name not in known]):
        raise FileFormatError(
            f"{quoted(path)} has {_list(strays)} beside {_list(sorted(known))}. Put each parameter's name "
            "after an underscore, as in dkraus_x, or remove the array."
        )


def _warn_of_dropped(path: str, file: _File, parameters: Collection[str]) -> None:
    """Of arrays that are named for a parameter which the channel will not have."""
    unnamed = {name for role in _ROLES for _, name in _numbers(file, role)}
    matches = (role.fullmatch(name) for name in file.names if name not in unnamed for role in _NAMED.values())
    if dropped := [match[0] for match in matches if match and match[1] not in parameters]:
        warnings.warn(
            f"{quoted(path)}: {_list(dropped)} is ignored. For several parameters, give every derivative and "
            "generator a name after an underscore, and use dkraus with kraus or dchoi with choi.",
            stacklevel=1,
        )


def _generators(path: str, file: _File, slopes: Collection[str], every: bool) -> dict[str, Operators]:
    """Those of the parameters that have no derivative, or `every` one."""
    if _numbers(file, "generator"):
        plain = _gather(path, file, "generator") if every or THETA not in slopes else None
        return {THETA: plain} if plain else {}
    return {k: own for k, own in _by_name(path, file, "generator").items() if every or k not in slopes}


def _names(file: _File, role: str) -> list[tuple[str, str]]:
    """Parameters and their arrays. A file with a derivative or generator that has no name has no others."""
    if any(_numbers(file, own) for own in _NAMED):
        return []
    return sorted((match[1], name) for name in file.names if (match := _NAMED[role].fullmatch(name)))


def _by_name(path: str, file: _File, role: str) -> dict[str, Operators]:
    arrays = dict(found := _names(file, role))
    if len(arrays) < len(found):
        raise FileFormatError(f"{quoted(path)} has {_list(own for _, own in found)}. Keep one for each name.")
    return {key: _operators(path, name, file.read([name])[name]) for key, name in arrays.items()}


def _numbers(file: _File, role: str) -> list[tuple[int, str]]:
    """The arrays that play `role`, in order, each with its number; -1 for one that has none."""
    matches = ((_ROLES[role].fullmatch(re.sub(r"[\W_]", "", name.lower())), name) for name in file.names)
    return sorted((int("".join(match.groups("")) or -1), name) for match, name in matches if match)


def _gather(path: str, file: _File, role: str) -> Operators | None:
    """The one array that plays `role`, or the stack of its numbered operators."""
    numbered = _numbers(file, role)
    if not numbered:
        return None
    numbers, names = zip(*numbered, strict=True)
    if len(set(numbers)) < len(numbers) or (numbers[0] < 0 and len(numbers) > 1):
        raise FileFormatError(
            f"{quoted(path)} has {_list(names)}, and it is unclear which is {role}. Keep one."
        )
    parts = [_operators(path, *item) for item in file.read(names).items()]
    if numbers[0] < 0:
        return parts[0]
    partners = tuple(number for number, _ in _numbers(file, "kraus"))
    if partners and partners[0] >= 0 and partners != numbers:
        raise FileFormatError(
            f"{quoted(path)} numbers its Kraus operators {list(partners)} but their derivatives "
            f"{list(numbers)}. Give each operator its derivative, even if that is zero."
        )
    return _listed(path, _list(names), [part.array for part in parts])


def _operators(path: str, name: str, value: Array | list[Array]) -> Operators:
    """One array, or the matrices of a cell array."""
    if isinstance(value, list):
        return _listed(path, f"the cells of {name!r}", [_operators(path, name, cell).array for cell in value])
    fields = value.dtype.names or ()
    if set(fields) == {"real", "imag"} and all(value.dtype[part].kind in "iuf" for part in fields):
        value = value["real"] + 1j * value["imag"]  # MATLAB's complex numbers, as h5py gives them
    return Operators(value, listed=False)


def _listed(path: str, what: str, arrays: list[Array]) -> Operators:
    if not arrays or any(a.shape != arrays[0].shape or a.dtype.kind not in "biufc" for a in arrays):
        raise FileFormatError(
            f"{quoted(path)} has {what}, which must be matrices of one shape. Write a zero as a zero matrix."
        )
    return Operators(np.array(arrays), listed=True)


def _sizes(path: str, name: str, found: Operators | None) -> int | tuple[int, int] | None:
    if found is None:
        return None
    array = found.array
    sizes = array.ravel().tolist() if array.size in (1, 2) and array.dtype.kind in "iuf" else []
    if not sizes or not all(size >= 1 and float(size).is_integer() for size in sizes):
        raise FileFormatError(f"{quoted(path)}: {name} must be a positive whole number, or two (in, out).")
    return (int(sizes[0]), int(sizes[-1])) if len(sizes) == 2 or name == "dims" else int(sizes[0])


def _list(names: Iterable[str]) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:8] + ["..."] * (len(shown) > 8)) or "nothing"
