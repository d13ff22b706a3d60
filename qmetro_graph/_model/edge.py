"""Finding the nodes whose θ is at the edge of its range, where the QFI can be infinite."""

import numpy as np

from .graph import Graph


def nodes_at_edge(graph: Graph) -> list[str]:
    """Their names. Nodes with equal matrices share the objects, and are examined once."""
    verdicts: dict[object, bool] = {}
    names = []
    for name, node in graph.nodes.items():
        key = tuple(id(part) for part in vars(node).values() if isinstance(part, np.ndarray | dict)) or name
        if key not in verdicts:
            verdicts[key] = node.is_at_edge
        if verdicts[key]:
            names.append(name)
    return names
