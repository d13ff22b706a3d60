"""From the builder's arguments to frozen nodes. Nothing here changes a strategy."""

import hashlib
import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, assert_never, cast, get_args

import numpy as np

from .._model.arrays import Array
from .._model.channel import Channel, require_channel
from .._model.defects import settle_each
from .._model.errors import ArgumentError, WiringError
from .._model.gate import GateNode
from .._model.inputs import as_count, as_repair, is_mapping, listed
from .._model.kind import NodeType, memory_wires
from .._model.nodes import (
    Bond,
    ChannelNode,
    CombNode,
    ControlKind,
    ControlNode,
    Dims,
    DiscardNode,
    MeasureNode,
    Node,
    StateNode,
)
from .._model.states import as_povm
from .._model.subsystems import require_on_wires, require_ports
from . import chains, combs
from .arguments import dimensions, label
from .controls import control_value
from .gates import read_during, read_generators, read_limits
from .mean import read_mean
from .povms import acts_on_all_wires, read_outcomes
from .states import as_state_value


class NodeMaker:
    """Has one method for each type of node. A value that recurs is validated once, and then shared."""

    def __init__(self) -> None:
        self._validated: dict[Hashable, Any] = {}

    def for_type(self, node_type: NodeType) -> Callable[..., Node]:
        """The method that takes a name and the `options` of this type of node."""
        match node_type:
            case "state":
                return self.state
            case "channel":
                return self.channel
            case "control":
                return self.control
            case "gate":
                return self.gate
            case "comb":
                return self.comb
            case "discard":
                return self.discard
            case "measure":
                return self.measure
        assert_never(node_type)

    def _once(self, context: Hashable, value: Any, validate: Callable[[], Any]) -> Any:
        try:
            key = (context, _fingerprint(value))
        except TypeError:
            return validate()
        if key not in self._validated:
            self._validated[key] = validate()
        return self._validated[key]

    def state(
        self,
        name: str,
        dims: Any,
        value: Any = None,
        dvalue: Any = None,
        bond_dim: Any = None,
        mean: Any = None,
        repair: Any = None,
    ) -> StateNode:
        where = f"state {name!r}"
        dims, bond_dim = _some_dims(dims, where), _bond(bond_dim, f"{where}: bond_dim")
        value, dvalue, repair = listed(value), listed(dvalue), _repair(repair, value, where)
        if value is None:
            _refuse_lone_derivative(dvalue, where)
            limit = None if mean is None else read_mean(mean, dims, where, is_chain=bond_dim is not None)
            return StateNode(name, dims, bond_dim=bond_dim, mean=limit)
        if mean is not None:
            raise ArgumentError(
                f"{where}: mean limits a variable state, but value fixes it. Leave one of them out; to start "
                "the search from a value, pass it to optimize as init."
            )
        if bond_dim is not None and not chains.is_chain(value):
            raise ArgumentError(
                f"{where}: bond_dim makes a variable MPS, but value fixes the state. Leave one of them out; "
                "to start the search from a value, pass it to optimize as init."
            )
        fixed = self._once(
            ("state", dims, repair),
            (value, dvalue),
            lambda: as_state_value(value, dvalue, dims, where, repair),
        )
        return StateNode(name, dims, **fixed._asdict())

    def channel(self, name: str, channel: Any, dims: Any = None, out_dims: Any = None) -> ChannelNode:
        where = f"channel {name!r}"
        channel = require_channel(channel, where)
        (d_in, d_out), (env_in, env_out) = channel.dims, channel.env_dim
        dims = _split(env_in, d_in) if dims is None else dimensions(dims, f"{where}: dims")
        _check_side(dims, d_in, env_in, "input", where)
        if out_dims is None:
            out_dims = _channel_outputs(channel, dims, where)
        out_dims = dimensions(out_dims, f"{where}: out_dims")
        _check_side(out_dims, d_out, env_out, "output", where)
        require_ports(channel._factors, dims, out_dims, where)
        return ChannelNode(name, dims, out_dims, channel)

    def control(
        self,
        name: str,
        dims: Any,
        value: Any = None,
        out_dims: Any = None,
        kind: Any = "cptp",
        tie: Any = None,
        repair: Any = None,
    ) -> ControlNode:
        where = f"control {name!r}"
        dims = dimensions(dims, f"{where}: dims")
        out_dims = None if out_dims is None else dimensions(out_dims, f"{where}: out_dims")
        if not isinstance(kind, str) or kind not in get_args(ControlKind):
            raise ArgumentError(f'{where}: kind must be "cptp", "unital" or "unitary"; got {kind!r}.')
        tie = _tie(tie, where)
        d_in, d_out = math.prod(dims), None if out_dims is None else math.prod(out_dims)
        if kind != "cptp" and d_out not in (None, d_in):
            raise WiringError(
                f"{where}: a {kind} control needs equal input and output dimensions, but these are {d_in} "
                f'and {d_out}. Use kind="cptp", or in s.control change out_dims.'
            )
        repair = _repair(repair, value, where)
        if value is not None:
            if tie is not None:
                raise ArgumentError(f"{where}: tie joins variables, but value fixes this one. Leave one out.")
            given = value
            value = self._once(
                (d_in, d_out, kind, repair),
                given,
                lambda: control_value(given, d_in, d_out, kind, where, repair),
            )
            if out_dims is None:
                out_dims = _own_or_one(dims, value.dims[1], where)
            require_ports(value._factors, dims, out_dims, where)
        out_dims = dims if out_dims is None else out_dims
        return ControlNode(name, dims, out_dims, value, cast(ControlKind, kind), tie)

    def gate(
        self,
        name: str,
        generators: Any,
        dims: Any = None,
        limits: Any = None,
        tie: Any = None,
        during: Any = None,
    ) -> GateNode:
        where = f"gate {name!r}"
        dims, generators = None if dims is None else _some_dims(dims, where), listed(generators)
        stack = self._once(("gate", dims), generators, lambda: read_generators(generators, dims, where))
        dims, limits = dims or stack.shape[-1:], read_limits(limits, len(stack), where)
        if during is not None:
            given = during
            during = self._once(("during", dims), given, lambda: read_during(given, dims, where))
        return GateNode(name, dims, stack, limits, _tie(tie, where), during)

    def comb(
        self,
        name: str,
        teeth: Any,
        value: Any = None,
        dvalue: Any = None,
        memory_dim: Any = None,
        order: Any = None,
        repair: Any = None,
    ) -> CombNode:
        where = f"comb {name!r}"
        teeth, memory_dim = combs.tooth_dims(teeth, where), _size(memory_dim, f"{where}: memory_dim")
        value, dvalue, repair = listed(value), listed(dvalue), _repair(repair, value, where)
        if order is not None and (not isinstance(order, str) or order != "time" or value is None):
            raise ArgumentError(
                f'{where}: order is "time", for a value on in_0 ⊗ out_0 ⊗ in_1 ⊗ …, or is left out; got '
                f"{order!r:.60}{' and no value' * (value is None)}."
            )
        if value is None:
            _refuse_lone_derivative(dvalue, where)
            return CombNode(name, teeth, memory_dim=memory_dim)
        if memory_dim is not None:
            raise ArgumentError(
                f"{where}: memory_dim limits a variable, but value fixes the comb. Leave one out."
            )
        fixed = self._once(
            ("comb", teeth, order, repair),
            (value, dvalue),
            lambda: combs.as_value(value, dvalue, teeth, where, bool(order), repair),
        )
        return CombNode(name, teeth, **fixed._asdict())

    def discard(self, name: str, dims: Any) -> DiscardNode:
        return DiscardNode(name, _some_dims(dims, f"discard {name!r}"))

    def measure(
        self,
        name: str,
        dims: Any,
        bond_dim: Any = None,
        povm: Any = None,
        outcomes: Any = None,
        repair: Any = None,
    ) -> MeasureNode:
        where = f"measure {name!r}"
        dims, bond_dim = _some_dims(dims, where), _bond(bond_dim, f"{where}: bond_dim")
        povm, repair = listed(povm), _repair(repair, povm, where)
        if povm is None:
            return MeasureNode(name, dims, bond_dim, None, read_outcomes(outcomes, dims, bond_dim, where))
        if outcomes is not None:
            raise ArgumentError(
                f"{where}: povm fixes the measurement, and outcomes leaves it open. Give one."
            )
        if acts_on_all_wires(povm, dims, where):
            if bond_dim is not None and len(dims) > 1:
                raise ArgumentError(
                    f"{where}: bond_dim needs one POVM for each wire, but povm acts on all wires together. "
                    "Give a list of POVMs, or leave bond_dim out."
                )
            require_on_wires(povm, dims, f"{where}: povm")
            joint = self._povm(povm, math.prod(dims), f"{where}: povm", repair)
            return MeasureNode(name, dims, bond_dim, (joint,))
        if len(povm) != len(dims):
            raise WiringError(
                f"{where} has {len(dims)} wires, but {len(povm)} POVMs. Give one for each wire."
            )
        povms = settle_each(
            partial(self._povm, povm[k], dim, f"{where}: povm of wire {k}", repair)
            for k, dim in enumerate(dims)
        )
        return MeasureNode(name, dims, bond_dim, tuple(povms))

    def _povm(self, povm: Any, dim: int, where: str, repair: float | None) -> Array:
        return self._once(("povm", dim, repair), povm, lambda: as_povm(povm, dim, where, repair))


def _repair(repair: Any, value: Any, where: str) -> float | None:
    if repair is not None and value is None:
        raise ArgumentError(f"{where}: repair mends a fixed value, but there is none. Leave repair out.")
    return as_repair(repair, where)


def _tie(tie: Any, where: str) -> str | None:
    return None if tie is None or tie is False else label(tie, f"{where}: tie")


def _fingerprint(value: Any) -> Hashable:
    """Arrays count by content, since a user may refill one between calls. TypeError if there is none."""
    if isinstance(value, np.ndarray) and value.dtype != object and value.size <= 1 << 20:
        return value.shape, value.dtype.str, hashlib.blake2b(value.tobytes()).digest()
    if isinstance(value, list | tuple):
        return tuple(map(_fingerprint, value))
    if is_mapping(value):
        return frozenset((name, _fingerprint(item)) for name, item in value.items())
    if value is None or isinstance(value, Channel | int | float | complex):
        return value
    raise TypeError


def _size(value: Any, where: str) -> int | None:
    return None if value is None else as_count(value, where)


def _bond(value: Any, where: str) -> Bond:
    if not isinstance(value, str):
        return _size(value, where)
    if value != "auto":
        raise ArgumentError(f'{where} must be "auto" or a whole number, at least 1; got {value!r:.60}.')
    return "auto"


def _some_dims(dims: Any, where: str) -> Dims:
    dims = dimensions(dims, f"{where}: dims")
    if not dims:
        raise WiringError(f"{where} has no wires. Give it at least one.")
    return dims


def _refuse_lone_derivative(dvalue: Any, where: str) -> None:
    if dvalue is not None:
        raise ArgumentError(f"{where}: dvalue is the derivative of value, which is missing. Give both.")


def _split(environment: int, total: int) -> Dims:
    """The environment's wire, if there is one, and the system's."""
    return (environment, total // environment) if 1 < environment < total else (total,)


def _check_side(dims: Dims, total: int, environment: int, side: str, where: str) -> None:
    if math.prod(dims) != total or memory_wires(dims, environment) is None:
        argument = "wires" if side == "input" else "out_dims"
        memory = f", of which the first wire is the environment, of dimension {environment}"
        raise WiringError(
            f"{where}: the channel's {side} has dimension {total}{memory if environment > 1 else ''}, but "
            f"the {side} wires have dimensions {list(dims)}. Give {argument} "
            f"that fit, such as {list(_split(environment, total))}."
            + " A control's out_dims can bring a wire to that size."
            * (side == "input")
        )


def _channel_outputs(channel: Channel, dims: Dims, where: str) -> Dims:
    """By default the wires keep their dimensions; failing that, environment and system each get one."""
    (d_in, d_out), (env_in, env_out) = channel.dims, channel.env_dim
    if d_in == d_out and memory_wires(dims, env_out) is not None:
        return dims
    count = memory_wires(dims, env_in)
    if env_in == 1 < env_out and dims[:1] == (1,) and len(dims) > 1:
        count = 1  # a wire of dimension 1 stands for the absent environment
    environment = dims[:count] if env_in == env_out else (env_out,) * (env_out > 1)
    return environment + _own_or_one(dims[count:], d_out // env_out, where)


def _own_or_one(dims: Dims, d_out: int, where: str) -> Dims:
    if math.prod(dims) == d_out:
        return dims
    if len(dims) > 1:
        raise WiringError(
            f"{where} takes wires of dimensions {list(dims)} to dimension {d_out}, and it is not clear how "
            f"that splits into wires. Give out_dims, such as out_dims={d_out}."
        )
    return (d_out,)
