"""From a gate node to its dial, each built once."""

import math
from collections.abc import Hashable

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.equations import as_jumps, equations_of
from qmetro_graph._model.errors import InvalidChannelError
from qmetro_graph._model.evolution.driven import Driven
from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.limits import require_memory

from .constants import Constants
from .dials import Dial, traceless
from .drives import Drive, terms_of, turns_of
from .exponential import COPIES
from .network import Constant, Shape


def _content(equation: Driven) -> Hashable:
    """All but its times and coefficients, so the same for the steps of one pulse."""
    arrays = equation.operators, equation.doperators, equation.whole, equation.dwhole
    return equation.parameter, *((own.shape, own.tobytes()) for own in arrays)


def _at(node: GateNode, delta: float) -> Driven:
    equation = next(iter(equations_of(node.channels[0]._family, delta).values()))
    try:
        as_jumps(equation)
    except InvalidChannelError as error:
        raise InvalidChannelError(f"Node {node.name!r}: δ = {delta} is outside its range. {error}") from None
    return equation


def _drive(node: GateNode, constants: Constants) -> Drive:
    dims, line, names = node.in_dims, node.equation.line, constants.parameters
    points = constants.register.points if constants.register and node.depends_on_theta else ()
    moving = [] if points else [name for name in names if name in node.equations]
    entries = max(len(points), 1 + len(moving)) * math.prod(dims) ** 4
    copies = COPIES if node.is_variable or not constants.driven_bytes else 0  # fixed steps take turns
    constants.driven_bytes += 8 * entries * (copies + 2 * len(line.parts) ** 2)
    what = f"Driving {node.name!r} and the steps before it"
    require_memory(constants.driven_bytes, what, "Use fewer levels or steps")

    def terms() -> tuple[Array, Array]:
        own = [node.equations[name] for name in moving] or [node.equation]
        return terms_of([[_at(node, delta)] for delta in points] or [own], dims, bool(moving))

    made = constants.cached((*map(_content, node.equations.values()), dims), terms)
    turns = constants.cached((node.generators.tobytes(), dims), lambda: turns_of(node.generators, dims))
    generators, along = traceless(node.generators) * np.ptp(line.edges), tuple(map(names.index, moving))
    return Drive(generators, node.box, node.name, turns, line, *made, along, bool(points)).without_zeros()


def dial_of(node: GateNode, constants: Constants) -> Dial:
    key = ("dial", node.generators.tobytes(), node.limits)
    if node.during is None:
        return constants.cached(key, lambda: Dial(traceless(node.generators), node.box))
    times = node.equation.edges.tobytes(), node.equation.series.tobytes()
    whole = (*key, *times, *map(_content, node.equations.values()), node.in_dims)
    return constants.cached(whole, lambda: _drive(node, constants))


def fixed_step(node: GateNode, shape: Shape, constants: Constants) -> Constant:
    """The tensor of a driven step whose amplitudes are fixed."""
    drive = dial_of(node, constants)
    assert isinstance(drive, Drive)

    def build() -> Constant:
        layers = drive.exact(node.angles())
        if drive.is_stacked:
            return constants.shared(layers.reshape(layers.shape[1], -1), (), shape)
        value, *slopes = layers.reshape(len(layers), -1)
        by_number = dict(zip(drive.along, slopes, strict=True))
        return constants.shared(value, [by_number.get(k) for k in range(len(constants.parameters))], shape)

    return constants.cached(drive, build)
