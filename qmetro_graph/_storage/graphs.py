"""A graph as JSON and arrays. Equal arrays, and equal channels, are stored once."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any, cast

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.channel_reading import read_stored
from qmetro_graph._model.family import Family, Unknown
from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.graph import Edge, Graph
from qmetro_graph._model.linalg import largest
from qmetro_graph._model.nodes import KINDS, Dims, Node
from qmetro_graph._model.parameters import THETA, named
from qmetro_graph._model.precision import UNRECORDED, Precision
from qmetro_graph._model.solution import Tensors
from qmetro_graph._model.sparse import Sparse, entries

from .families import FamilyWriter, check_agreement, read_steps, step_of

_ALWAYS_DENSE = 2**18  # entries. A sparse array needs format 2, which is not worth a few megabytes.


def _keys(kind: type[Node]) -> list[str]:
    """A node is stored under the names of its fields, which are therefore part of the format."""
    return [own.name for own in fields(kind) if own.name != "name"]


def _digest(array: Array) -> str:
    if isinstance(array, Sparse):
        return hashlib.sha256(
            f"{array.shape}{_digest(array.places)}{_digest(array.values)}".encode()
        ).hexdigest()
    digest = hashlib.sha256(f"{array.dtype.str}{array.shape}".encode())
    digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.hexdigest()


class Packer:
    """Describes values as JSON, and collects the `arrays` and `channels` that the descriptions name.

    If `bare`, a channel is its value and derivative alone, without its precision and its other θ.
    """

    def __init__(self, *, bare: bool = False) -> None:
        self._families = None if bare else FamilyWriter(self.array)
        self.arrays: dict[str, Array] = {}
        self.channels: list[dict[str, Any]] = []
        self._array_names: dict[str, str] = {}
        self._channel_numbers: dict[str, int] = {}
        # By identity, to hash each object once. Holding the object keeps its id from being reused.
        self._seen: dict[int, tuple[object, Any]] = {}

    def array(self, array: Array) -> str:
        if id(array) not in self._seen:
            stored = array if array.size > _ALWAYS_DENSE else np.asarray(array)
            name = self._array_names.setdefault(_digest(stored), f"a{len(self._array_names)}")
            self.arrays.setdefault(name, stored)
            self._seen[id(array)] = array, name
        return self._seen[id(array)][1]

    def channel(self, channel: Channel) -> int:
        if id(channel) not in self._seen:
            entry = {key: self._value(value) for key, value in channel._stored().items()}
            steps: list[Any] = []
            if self._families is not None:
                entry |= {} if channel._axes else {"precision": list(map(float, channel._precision))}
                last, steps = self._families.add(channel)
                entry |= {} if last is None else {"family": last}
            number = self._channel_numbers.setdefault(json.dumps(entry), len(self.channels))
            if number == len(self.channels):
                self.channels.append(entry | ({"steps": steps} if steps else {}))
            self._seen[id(channel)] = channel, number
        return self._seen[id(channel)][1]

    def graph(self, graph: Graph) -> dict[str, Any]:
        return {
            "nodes": [self._node(node) for node in graph.nodes.values()],
            "edges": [list(edge) for edge in graph.edges],
        }

    def tensors(self, tensors: Tensors) -> dict[str, list[str]]:
        return {name: [self.array(part) for part in parts] for name, parts in tensors.items()}

    def digest(self, description: object) -> str:
        """A hash of a description and of everything packed so far."""
        whole = [description, self.channels, list(self._array_names)]
        return hashlib.sha256(json.dumps(whole).encode()).hexdigest()

    def _node(self, node: Node) -> dict[str, Any]:
        values = {key: getattr(node, key) for key in _keys(type(node))}
        if self._families is None and isinstance(node, GateNode) and node.during is not None:
            values["during"] = node.terms
        present = {key: self._value(value) for key, value in values.items() if value is not None}
        return {"name": node.name, "type": node.type, **present}

    def _value(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | Sparse):
            return {"array": self.array(cast(Array, value))}
        if isinstance(value, Channel):
            return {"channel": self.channel(value)}
        if isinstance(value, Mapping):
            return {"named": [[name, self._value(item)] for name, item in value.items()]}
        if isinstance(value, tuple):
            return [self._value(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value


def entry(record: Mapping[str, Any], key: str, *kinds: type) -> Any:
    """`record[key]`, which must be of one of these JSON types."""
    if type(record[key]) not in kinds:
        raise ValueError(f"its {key!r} is a {type(record[key]).__name__}, not a {kinds[0].__name__}")
    return record[key]


class Unpacker:
    """The inverse of `Packer`. It raises ordinary errors, which `npz.decoding` reports as damage."""

    def __init__(self, content: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        for name, array in arrays.items():
            if entries(array).dtype.kind not in "iufc" or not np.isfinite(entries(array)).all():
                raise ValueError(f"the array {name!r} holds something other than finite numbers")
        self._arrays = {name: _frozen(array) for name, array in arrays.items()}
        self._channels: list[Channel] = []
        steps: list[Family] = []
        for record in entry(content, "channels", list):
            read_steps(record.get("steps", ()), steps, self._arrays)
            family = step_of(record["family"], steps) if "family" in record else None
            stored = {key: self._value(item) for key, item in record.items() if key != "steps"}
            self._channels.append((_joint if "axes" in stored else _channel)(stored, family))
        check_agreement(self._channels)

    def array(self, name: str) -> Array:
        return self._arrays[name]

    def graph(self, description: Mapping[str, Any]) -> Graph:
        nodes = {node.name: node for node in map(self._node, entry(description, "nodes", list))}
        if len(nodes) != len(description["nodes"]):
            raise ValueError("two nodes have one name")
        edges = tuple(Edge(*edge) for edge in entry(description, "edges", list))
        for edge in edges:
            if tuple(map(type, edge)) != (str, int, str, int) or min(edge[1], edge[3]) < 0:
                raise ValueError(f"{list(edge)} is not an edge")
        return Graph(nodes, edges)

    def tensors(self, record: Mapping[str, Any]) -> Tensors:
        names = entry(record, "tensors", dict)
        return {node: tuple(map(self.array, entry(names, node, list))) for node in names}

    def _node(self, record: Mapping[str, Any]) -> Node:
        name = entry(record, "name", str)
        if record["type"] not in KINDS:
            raise ValueError(f"the node {name!r} is of an unknown type, {record['type']!r}")
        kind = KINDS[record["type"]]
        node = kind(name, **{key: self._value(record[key]) for key in _keys(kind) if key in record})
        for dims in (node.in_dims, node.out_dims):
            _check_dims(name, dims)
        return node

    def _value(self, value: Any, depth: int = 3) -> Any:
        if isinstance(value, list) and depth:
            return tuple(self._value(item, depth - 1) for item in value)
        if not isinstance(value, dict):
            return value
        if "array" in value:
            return self._arrays[value["array"]]
        if "named" in value and depth > 2:
            found = {name: self._value(item, depth - 1) for name, item in entry(value, "named", list)}
            if list(named(found, "A mapping")) != list(found) or not len(found) == len(value["named"]) > 1:
                raise ValueError("the parameters are not several different names, in order")
            return found
        if not 0 <= entry(value, "channel", int) < len(self._channels):
            raise ValueError(f"there is no channel {value['channel']}")
        return self._channels[value["channel"]]


def _channel(stored: Mapping[str, Any], family: Family | None) -> Channel:
    """A checked channel. Tidying may move the last bits of a long product of channels, so those are kept."""
    checked = Channel._from_stored(stored, "a stored channel")
    form, _ = read_stored(stored, "a stored channel")
    pairs = zip(form, checked._held, strict=True)
    if not all(largest(raw - tidy) <= 1e-9 * largest(tidy) for raw, tidy in pairs):
        form = checked._held
    errors = stored.get("precision", UNRECORDED)
    if len(errors) > len(UNRECORDED) or not all(
        type(e) in (int, float) and 0 <= e < math.inf for e in errors
    ):
        raise ValueError("a channel's precision is not a list of errors")
    (name,) = named({stored.get("parameter", THETA): None}, "A channel")
    made = Channel._of(form, checked.dims, checked.env_dim, True, family=family, precision=Precision(*errors))
    return made._labelled(name)


def _joint(stored: Mapping[str, Any], family: Family | None) -> Channel:
    """A channel of several parameters, from those along each."""
    axes = entry(stored, "axes", dict)
    for name, axis in axes.items():
        if not isinstance(axis, Channel) or axis.parameters != (name,):
            raise ValueError(f"a channel has no derivative by {name!r}")
        if not np.array_equal(axis._held.value, next(iter(axes.values()))._held.value):
            raise ValueError(f"a channel has another value for {name!r}")
    is_plain = family is None and any(axis._has_derivative for axis in axes.values())
    return Channel._joint(axes, Unknown(next(iter(axes.values())).dims) if is_plain else family)


def _check_dims(name: str, dims: Dims) -> None:
    if not isinstance(dims, tuple) or not all(type(dim) is int and dim > 0 for dim in dims):
        raise ValueError(f"the node {name!r} has dimensions that are not positive integers")


def _frozen(array: Array) -> Array:
    """In this machine's byte order, and read-only, since several nodes may share it."""
    if isinstance(array, Sparse):
        return array
    array = array.astype(array.dtype.newbyteorder("="), copy=False)
    array.flags.writeable = False
    return array
