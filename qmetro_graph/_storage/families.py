"""A channel's dependence on θ as JSON: a list of steps, numbered through the whole file.

A step is [kind, [d_in, d_out], offset, numbers of its operands, *settings], and names its arrays. A leaf
ends with its parameter, unless that is "theta". A step holds no JSON object, which the first release would
take for a reference; that release passes over these lists.
"""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any, NamedTuple, cast

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.box import Axis, Box
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.channel_forms import Form, image
from qmetro_graph._model.chebyshev import DEGREE, NOISIEST, Tabulated
from qmetro_graph._model.coupled import Coupled, along
from qmetro_graph._model.evolution.driven import Driven
from qmetro_graph._model.evolution.lindblad import Evolution, Lindblad
from qmetro_graph._model.family import (
    COMPOSE,
    KRON,
    LINK,
    Family,
    Fixed,
    Multiple,
    Nearest,
    Product,
    Signal,
    Sum,
    Unknown,
    term_dims,
)
from qmetro_graph._model.linalg import dagger, frozen, kraus_overlap, largest
from qmetro_graph._model.parameters import THETA
from qmetro_graph._model.sparse import Sparse, identity_like
from qmetro_graph._model.tidy import TOLERANCE

_KINDS: dict[str, type[Family]] = {
    "unknown": Unknown,
    "fixed": Fixed,
    "signal": Signal,
    "lindblad": Lindblad,
    "table": Tabulated,
    "product": Product,
    "sum": Sum,
    "multiple": Multiple,
    "nearest": Nearest,
    "coupled": Coupled,
    "box": Box,
    "axis": Axis,
    "driven": Driven,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}
_OPERANDS = {Product: 2, Sum: 2, Multiple: 1, Nearest: 1}
_AGREEMENT = 1e-4  # a long evolution, exponentiated again on another processor, keeps five digits


def _settings(kind: type[Family]) -> list[Any]:
    """The fields that a kind adds, whose order is therefore part of the format."""
    return list(fields(kind)[len(fields(Family)) :])


class FamilyWriter:
    """Numbers the steps of all channels of a file. Equal steps are stored once."""

    def __init__(self, name_of: Callable[[Array], str]) -> None:
        self._name_of = name_of
        self._numbers: dict[Family, int] = {}
        self._by_text: dict[str, int] = {}

    def add(self, channel: Channel) -> tuple[int | None, list[Any]]:
        """The number of its last step, None if its arrays tell all; and the steps that are new."""
        family = channel._family.as_data()
        is_plain = isinstance(family, Unknown) and not family.left_out and channel._has_derivative
        if is_plain or channel._is_constant:
            return None, []
        new = []
        for node in family.nodes:
            if node not in self._numbers:
                own = [self._plain(getattr(node, field.name)) for field in _settings(type(node))]
                own += [node.parameter] * (node.parameter != THETA)
                operands = [self._numbers[operand] for operand in node.operands]
                step = [_NAMES[type(node)], list(map(int, node.dims)), node.offset, operands, *own]
                count = len(self._by_text)
                self._numbers[node] = self._by_text.setdefault(json.dumps(step), count)
                new += [step] * (self._numbers[node] == count)
        return self._numbers[family], new

    def _plain(self, value: Any) -> Any:
        if isinstance(value, dict):
            return [[index, int(size)] for index, size in sorted(value.items())]
        return self._name_of(cast(Array, value)) if isinstance(value, np.ndarray | Sparse) else value


def _require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(f"in a channel's dependence on θ, {what}")


def _counts(values: Sequence[Any]) -> bool:
    return all(type(value) is int and value > 0 for value in values)


def _setting(value: Any, kind: Any, arrays: Mapping[str, Array]) -> Any:
    if kind is Array:
        _require(type(value) is str and value in arrays, f"the array {value!r:.40} is missing")
        return frozen(arrays[value]) if arrays[value].ndim > 1 else arrays[value]
    if kind is float:
        _require(type(value) in (int, float) and math.isfinite(value), f"{value!r:.40} is no finite number")
        return float(value)
    _require(type(value) is (kind if kind in (str, bool) else list), f"{value!r:.40} is out of place")
    return dict(value) if isinstance(value, list) else value


def _is_hermitian(matrices: Array) -> bool:
    return largest(matrices - dagger(matrices)) <= 1e-12 * largest(matrices)


def _is_positive(matrices: Array, tolerance: float) -> bool:
    return _is_hermitian(matrices) and np.linalg.eigvalsh(matrices).min() >= -tolerance


def _is_table(table: Tabulated) -> bool:
    (d_in, d_out), edges, series, errors = table.dims, table.edges, table.series, table.errors
    term = (series.shape[2], d_out, d_in) if series.ndim == 5 else (d_in * d_out,) * 2
    if series.shape != (errors.size, DEGREE + 1, *term) or not errors.size:
        return False
    if (edges.shape, errors.shape) != ((errors.size + 1,), (errors.size,)):
        return False
    if edges.dtype != float or errors.dtype != float or np.diff(edges).min() < 0 or errors.min() < 0:
        return False
    if series.ndim == 5:
        stacks = (sum(piece[1:], piece[0]) for piece in series)  # at the end of each piece
        misses = (largest(kraus_overlap(end, end) - identity_like(end)) for end in stacks)
        return errors.max() <= 2 * NOISIEST and max(misses) <= 100 * NOISIEST
    traces = np.einsum("knoioj->knij", series.reshape(-1, DEGREE + 1, d_out, d_in, d_out, d_in)).copy()
    traces[:, 0] -= np.eye(d_in)
    ends = np.einsum("sn,knab->skab", np.array([[1.0], [-1.0]]) ** np.arange(DEGREE + 1), series)
    return (
        errors.max() <= 2 * NOISIEST
        and largest(traces) <= TOLERANCE
        and _is_hermitian(series)
        and _is_positive(ends, TOLERANCE)
    )


def _is_lindblad(node: Lindblad) -> bool:
    dim, operators = node.dims[0], (node.operators, node.doperators)
    return (
        node.dims == (dim, dim)
        and node.time >= 0
        and all(part.shape == (max(1, len(node.operators)), dim, dim) for part in operators)
        and all(part.shape[1:] == (dim**2, dim**2) for part in (node.whole, node.dwhole))
        and all(_is_hermitian(part[0]) for part in operators)
    )


def _is_driven(node: Driven) -> bool:
    dim, edges, series, operators = node.dims[0], node.edges, node.series, (node.operators, node.doperators)
    if series.ndim != 3 or node.operators.ndim != 4 or not series.size or not node.operators.size:
        return False
    count = series.shape[2]
    return (
        node.dims == (dim, dim)
        and (edges.shape, edges.dtype, series.shape[1]) == ((len(series) + 1,), float, DEGREE + 1)
        and np.diff(edges).min() > 0
        and bool(np.all(series[:, :, 0] == np.eye(1, DEGREE + 1)))
        and all(part.shape == (count, node.operators.shape[1], dim, dim) for part in operators)
        and all(part.shape in [(k, dim**2, dim**2) for k in (0, count)] for part in (node.whole, node.dwhole))
        and all(isinstance(part, np.ndarray) and _is_hermitian(part[:, 0]) for part in operators)
    )


def _are_coupled(leaves: Sequence[Family]) -> bool:
    """Each moves its own parameter of one generator."""
    if not len({leaf.parameter for leaf in leaves}) == len(leaves) > 1:
        return False
    if all(isinstance(leaf, Signal) for leaf in leaves):
        return True
    first = leaves[0]
    shared = [own.name for own in _settings(type(first)) if own.name not in ("doperators", "dwhole")]
    return isinstance(first, Evolution) and all(
        type(leaf) is type(first)
        and all(np.array_equal(getattr(leaf, name), getattr(first, name)) for name in shared)
        for leaf in leaves
    )


def _is_box(box: Box) -> bool:
    """Its lines through δ = 0 must be tables. What lies off them is mended where it is read."""
    names, side = {leaf.parameter for leaf in box.operands}, math.prod(box.dims)
    if not all(isinstance(leaf, Axis) for leaf in box.operands) or len(names) != len(box.operands):
        return False
    if box.edges.shape != (2 * len(names),) or box.edges.dtype != float or min(np.diff(box.edges)[::2]) <= 0:
        return False
    if box.series.shape[len(names) :] != (side, side) or max(box.series.shape[:-2]) > DEGREE + 1:
        return False
    return all(_is_table(cast(Tabulated, box.line(name))) for name in names)


def _is_valid(node: Family) -> bool:
    (d_in, d_out), parts = node.dims, [operand.dims for operand in node.operands]
    match node:
        case Fixed(array=array) if array.ndim == 2:
            return array.shape == (d_in * d_out,) * 2 and _is_positive(array, TOLERANCE)
        case Fixed(array=array):
            return array.shape[1:] == (d_out, d_in) and array.size > 0
        case Signal(generator=generator):
            return generator.shape == node.dims == (d_in, d_in) and _is_hermitian(generator)
        case Lindblad():
            return _is_lindblad(node)
        case Driven():
            return _is_driven(node)
        case Tabulated():
            return _is_table(node)
        case Product(spec=spec, sizes=sizes):
            if spec not in (COMPOSE, KRON, LINK) or set(sizes) != set(spec) - set(",->"):
                return False
            terms = spec.replace("->", ",").split(",")
            return _counts(list(sizes.values())) and [term_dims(t, sizes) for t in terms] == [
                *parts,
                node.dims,
            ]
        case Box():
            return _is_box(node)
        case Coupled(operands=leaves) if not _are_coupled(leaves):
            return False
        case Multiple(weight=weight) if weight < 0:
            return False
    return all(part == node.dims for part in parts)


def read_steps(steps: Any, nodes: list[Family], arrays: Mapping[str, Array]) -> None:
    """Check the steps, and append them to the `nodes` read so far."""
    for name, dims, offset, numbers, *values in steps:
        _require(name in _KINDS, f"a step is of the unknown kind {name!r:.40}")
        kind = _KINDS[name]
        _require(len(dims) == 2 and _counts(dims), "dimensions are not positive integers")
        parameter = values.pop() if not numbers and len(values) > len(_settings(kind)) else THETA
        shape, needed = (
            (len(numbers), len(values)),
            len(numbers) if issubclass(kind, Coupled) else _OPERANDS.get(kind, 0),
        )
        _require(shape == (needed, len(_settings(kind))), f"a step {name!r} is incomplete")
        operands = tuple(step_of(number, nodes) for number in numbers)
        _require(not any(isinstance(operand, Unknown) for operand in operands), "an operand is unknown")
        _require(kind is Box or not any(isinstance(own, Axis) for own in operands), "an axis has no box")
        pairs = zip(_settings(kind), values, strict=True)
        own = {field.name: _setting(value, field.type, arrays) for field, value in pairs}
        own |= {"offset": _setting(offset, float, arrays), "parameter": _setting(parameter, str, arrays)}
        nodes.append(kind((dims[0], dims[1]), **own, operands=operands))
        _require(_is_valid(nodes[-1]), f"step {len(nodes) - 1} is no valid {name!r}")


def step_of(number: Any, nodes: Sequence[Family]) -> Family:
    _require(type(number) is int and 0 <= number < len(nodes), f"there is no earlier step {number!r:.40}")
    return nodes[number]


class _Rebuilt(NamedTuple):
    """A step at δ = 0, the largest derivative that went into it, and whether a table did."""

    form: Form
    slope: float
    is_rough: bool


def _one_by_one(channels: Sequence[Channel]) -> Iterator[Channel]:
    """Each channel of one parameter; and each parameter of the others, with the family of the whole."""
    for channel in channels:
        family = channel._family
        _require(family.dims == channel.dims, "the dimensions are not those of the channel")
        leaves = (node for node in family.nodes if not (node.operands or isinstance(node, Fixed | Unknown)))
        _require({leaf.parameter for leaf in leaves} <= set(channel.parameters), "a parameter is unknown")
        if not channel._axes:
            _require(not any(isinstance(own, Coupled | Axis) for own in family.nodes), "names are missing")
            yield channel
        yield from (axis._with_family(along(family, name)) for name, axis in channel._axes.items())


def check_agreement(channels: Sequence[Channel]) -> None:
    """At δ = 0, each family must give its channel. A table may be as noisy as its function was."""
    claims: dict[Family, list[Channel]] = {}
    for channel in _one_by_one(channels):
        is_own = isinstance(channel._family, Fixed) and channel._family.array is channel._held.value
        if not is_own and not isinstance(channel._family, Unknown):
            claims.setdefault(channel._family, []).append(channel)
    whole = Family((1, 1), operands=tuple(claims))

    def visit(node: Family, parts: list[Any]) -> _Rebuilt | None:
        if node is whole:
            return None
        form = node.form(node.offset, [part.form for part in parts])
        slope = max([largest(form.derivative), *(part.slope for part in parts)])
        is_rough = isinstance(node, Tabulated) or any(part.is_rough for part in parts)
        for channel in claims.get(node, ()):
            (value, derivative), (own, down) = image(form), image(channel._held)
            agrees = largest(value - own) <= (100 * NOISIEST if is_rough else _AGREEMENT) * largest(own)
            scale = max(largest(down), slope)
            _require(
                agrees and (is_rough or largest(derivative - down) <= _AGREEMENT * scale),
                "the steps do not give the channel that is stored",
            )
        return _Rebuilt(form, slope, is_rough)

    whole.fold(visit)
