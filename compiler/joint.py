"""Join a graph's measurements. Under a prior components do not add: one estimator reads them all."""

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.graph import Edge, Graph, unused_name
from qmetro_graph._model.nodes import ControlNode, Dims, MeasureNode, Node
from qmetro_graph._model.tidy import require_choi_memory

from .povms import Places, povm_ports, rewired


def _recorder(name: str, dims: Dims, povm: Array) -> ControlNode:
    """A POVM as the channel that writes its outcome on a wire."""
    count, size, _ = povm.shape
    require_choi_memory(count * size, f"The POVM {name!r}, as a channel,")
    choi = np.einsum("xy,xji->xiyj", np.eye(count), povm).reshape(count * size, -1)
    return ControlNode(name, dims, (count,), Channel.from_choi(choi, dims=(size, count)))


def measured_jointly(graph: Graph) -> Graph:
    """The graph with one measurement on the wires of them all, under the first one's name.

    It is an MPO, if any of them is, with "auto" or else the largest of their bonds. POVMs stay: as its own if
    each wire has one, and otherwise as fixed controls whose outcomes it reads.
    """
    parts = graph.measurements
    if len(parts) < 2:
        return graph
    name = parts[0].name
    nodes: dict[str, Node] = {
        key: node for key, node in graph.nodes.items() if not isinstance(node, MeasureNode)
    }
    is_local = all(node.povm is not None and len(node.povm) == len(node.in_dims) for node in parts)
    dims: list[int] = []
    edges: list[Edge] = []
    places: Places = {}
    for node in parts:
        if is_local or node.povm is None:
            places |= {(node.name, port): (name, len(dims) + port) for port in range(len(node.in_dims))}
            dims += node.in_dims
            continue
        for k, (povm, ports) in enumerate(zip(node.povm, povm_ports(node), strict=True)):
            label = unused_name(f"{node.name}/povm{k}", graph.nodes)
            nodes[label] = _recorder(label, tuple(node.in_dims[port] for port in ports), povm)
            places |= {(node.name, port): (label, place) for place, port in enumerate(ports)}
            edges.append(Edge(label, 0, name, len(dims)))
            dims.append(len(povm))
    povms: tuple[Array, ...] | None = None
    if is_local:
        povms = tuple(povm for node in parts for povm in node.povm or ())
    elif all(node.povm is not None for node in parts):
        povms = tuple(np.array([np.diag(row) for row in np.eye(dim, dtype=complex)]) for dim in dims)
    given = [node.bond_dim for node in parts if isinstance(node.bond_dim, int)]
    is_free = any(node.bond_dim == "auto" for node in parts)
    nodes[name] = MeasureNode(
        name, tuple(dims), "auto" if is_free else max(*given, 2) if given else None, povms
    )
    return rewired(graph, nodes, places, edges)
