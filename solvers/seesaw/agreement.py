"""How many independent starts confirm the best protocol.

Most starts are given up early, on a shorter network or with smaller bonds. So they are compared on the
largest network on which the winner had a rival.
"""

from collections.abc import Mapping

from qmetro_graph._model.solution import Agreement

from .state import Entry
from .tuning import TUNING as T


def agreement(records: Mapping[Entry, float], winner: int) -> Agreement:
    """`records` has the most that each start reached on each network, and `winner` is a start's number."""
    own = {entry.network: value for entry, value in records.items() if entry.origin == winner}
    rivals = {
        entry: value for entry, value in records.items() if entry.origin != winner and entry.network in own
    }
    last = max((entry.network for entry in rivals), default=None)
    agreed = {winner}
    for entry, value in rivals.items():
        best = own[entry.network]
        is_twin = abs(best - value) <= T.twins * abs(best)  # it would have gone the same way, so was dropped
        if is_twin or (entry.network == last and best - value <= T.confirmation * abs(best)):
            agreed.add(entry.origin)
    return Agreement(len(agreed), len({winner, *(entry.origin for entry in records)}))
