"""The best way to spend a number of uses on independent runs, whose Fisher informations add."""

from collections import Counter

import numpy as np

from qmetro_graph._model.arrays import Array


def best_totals(lengths: Array, qfis: Array, n: int) -> tuple[Array, Array]:
    """For 0, …, n uses: the largest total, and the length of one run of it (0 if a use is left idle).

    This is the unbounded knapsack. Of equal totals it takes the one with the shortest run.
    """
    order = np.argsort(lengths, kind="stable")
    lengths, qfis = lengths[order], qfis[order]
    totals, last = np.zeros(n + 1), np.zeros(n + 1, int)
    for uses in range(1, n + 1):
        fitting = int(np.searchsorted(lengths, uses, side="right"))
        options = np.append(totals[uses - lengths[:fitting]] + qfis[:fitting], totals[uses - 1])
        pick = int(np.argmax(options >= options.max() * (1 - 1e-14)))
        totals[uses], last[uses] = options[pick], lengths[pick] if pick < fitting else 0
    return totals, last


def runs_of(last: Array, uses: int) -> dict[int, int]:
    """How many runs of each length make the best total for `uses`, the longest first."""
    counts: Counter[int] = Counter()
    while uses:
        counts[int(last[uses])] += 1
        uses -= int(last[uses]) or 1
    return {length: counts[length] for length in sorted(counts, reverse=True) if length}
