"""PennyLane's operators, channels and state preparations. The factors are in the order of their `wires`."""

import sys
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from ..arrays import Array
from ..defects import warn
from ..errors import InvalidChannelError, WiringError
from .common import is_instance, require_dense

_MODULE = "pennylane.operation"


def owns(value: object) -> bool:
    return is_instance(value, _MODULE, "Operator")


def is_channel(value: object) -> bool:
    return is_instance(value, _MODULE, "Channel")


def _check(value: Any, where: str) -> None:
    labels = list(value.wires)
    require_dense(4 ** len(labels), where)
    if all(isinstance(label, Integral) for label in labels) and labels != sorted(labels):
        warn(
            f"{where}: the factors of this PennyLane operator are taken in the order of its wires, {labels}. "
            "To choose the order of an operator op, pass qml.matrix(op, wire_order=...)."
        )


def require_same_wires(values: Iterable[Any], where: str) -> None:
    """Operators that are read together must not put different wires on the same factor."""
    orders = list(dict.fromkeys(tuple(value.wires) for value in values if owns(value) and len(value.wires)))
    if len(orders) > 1:
        labels = list(dict.fromkeys(label for order in orders for label in order))
        labels = sorted(labels) if all(isinstance(label, Integral) for label in labels) else labels
        raise WiringError(
            f"{where}: a PennyLane operator has the wires {list(orders[0])}, and another {list(orders[1])}. "
            f"Pass each as qml.matrix(op, wire_order={labels})."
        )


def kraus(value: Any, where: str) -> list[Array]:
    _check(value, where)
    return [np.asarray(operator) for operator in value.kraus_matrices()]


def array(value: Any, where: str) -> Array:
    _check(value, where)
    if is_instance(value, _MODULE, "StatePrepBase"):
        return np.reshape(value.state_vector(), -1)
    if is_instance(value, "pennylane", "QubitDensityMatrix"):
        return value.parameters[0]
    try:
        return sys.modules["pennylane"].matrix(value)
    except sys.modules[_MODULE].MatrixUndefinedError:
        raise InvalidChannelError(f"{where}: PennyLane has no matrix for {value.name}.") from None
