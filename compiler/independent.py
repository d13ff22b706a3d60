"""The parts of a graph whose outputs are independent. Their QFIs add, even under one measurement."""

from collections.abc import Iterator

from qmetro_graph._model.graph import Graph
from qmetro_graph._model.nodes import MeasureNode

from .checks import check, components


def independent_parts(graph: Graph) -> list[Graph]:
    """The checked components, cut wherever only the measurement holds one together."""
    return [part for component in check(graph) for part in _apart(component)]


def _apart(component: Graph) -> Iterator[Graph]:
    """Each part gets the measurement of its own wires. One fixed POVM on them all cannot be cut."""
    (last,) = component.measurements
    parts = components(component, without=last.name)
    if len(parts) < 2 or (last.povm and len(last.povm) < len(last.in_dims)):
        yield component
        return
    for part in parts:
        ports = sorted(edge.target_port for edge in part.edges if edge.target == last.name)
        povm = last.povm and tuple(last.povm[port] for port in ports)
        own = MeasureNode(last.name, tuple(last.in_dims[port] for port in ports), povm=povm)
        places = {port: k for k, port in enumerate(ports)}
        moved = (
            e._replace(target_port=places[e.target_port]) if e.target == last.name else e for e in part.edges
        )
        yield Graph({**part.nodes, last.name: own}, tuple(moved))
