"""Finding the nodes whose θ is at the edge of its range, where the QFI can be infinite."""

from .channel import Channel
from .graph import Graph
from .nodes import ChannelNode, CombNode, Node, StateNode
from .tidy import is_rounding, kernel_block


def nodes_at_edge(graph: Graph) -> list[str]:
    """The nodes whose derivative does not vanish on the kernel of their Choi or density matrix.

    A state given as an MPO is not examined, since its kernel is out of reach; an MPS is never at the edge.
    """
    verdicts: dict[tuple[int, ...], bool] = {}  # nodes with equal contents share their objects
    names = []
    for name, node in graph.nodes.items():
        key = tuple(id(getattr(node, part, None)) for part in ("channel", "value", "dvalue"))
        if key not in verdicts:
            verdicts[key] = _is_at_edge(node)
        if verdicts[key]:
            names.append(name)
    return names


def _is_at_edge(node: Node) -> bool:
    if isinstance(node, ChannelNode):
        return not node.channel._is_smooth
    if not isinstance(node, StateNode | CombNode) or node.value is None:
        return False
    if isinstance(node.value, tuple):
        return any(isinstance(tooth, Channel) and not tooth._is_smooth for tooth in node.value)
    if node.dvalue is None or isinstance(node.dvalue, tuple):
        return False
    return not is_rounding(kernel_block(node.value, node.dvalue), node.dvalue)
