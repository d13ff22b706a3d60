"""Finding the nodes whose θ is at the edge of its range, where the QFI can be infinite."""

from dataclasses import fields

import numpy as np

from .channel import Channel
from .graph import Graph


def nodes_at_edge(graph: Graph) -> list[str]:
    """Their names. Nodes with equal values share the objects, and are examined once."""
    verdicts: dict[object, bool] = {}
    names = []
    for name, node in graph.nodes.items():
        parts = (getattr(node, field.name) for field in fields(node))
        key = tuple(id(part) for part in parts if isinstance(part, np.ndarray | dict | Channel)) or name
        if key not in verdicts:
            verdicts[key] = node.is_at_edge
        if verdicts[key]:
            names.append(name)
    return names
