"""The time of one see-saw sweep, for the growth table."""

import qmetro_graph as qg


def sweep_seconds(strategy: qg.Strategy) -> float:
    """The seconds that one sweep over all of `strategy`'s variables takes, compilation left out."""
    raise NotImplementedError("sweep_seconds in benchmarks/sweep.py is not written")
