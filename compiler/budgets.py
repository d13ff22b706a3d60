"""A limit on a state's mean, shared among its sites, so that a shorter chain has a smaller limit."""

from collections.abc import Hashable
from dataclasses import dataclass

from qmetro_graph._model.mean import Levels, levels_of
from qmetro_graph._model.nodes import StateNode


@dataclass(frozen=True, eq=False)
class Budget:
    """The terms on one site's wires, and its share of the room. Equal budgets of a node are one object."""

    levels: tuple[Levels, ...]
    room: float


def budgets_of(node: StateNode) -> list[Budget]:
    """One for each site; none if every state obeys the limit."""
    if node.mean is None:
        return []
    levels, room = levels_of(node.mean, node.out_dims)
    if room >= (most := sum(own.heights.max() for own in levels)):
        return []
    if node.bond_dim is None:
        return [Budget(tuple(levels), room)]
    known: dict[Hashable, Budget] = {}
    return [
        known.setdefault(len(own.heights) if term is None else term.tobytes(), Budget((own,), share))
        for term, own in zip(node.mean[0], levels, strict=True)
        for share in [room * own.heights.max() / most]
    ]
