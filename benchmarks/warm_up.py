"""Compile every kernel or load it from Numba's cache, and make two small calls."""

import qmetro_graph as qg

IS_RELEASED = not hasattr(qg.channels, "erasure")  # the first release's interpreter imports this too


def warm_up() -> None:
    if not IS_RELEASED:
        from qmetro_graph.solvers.seesaw.board import IS_AVAILABLE
        from qmetro_graph.solvers.seesaw.kernels import Need, load
        from qmetro_graph.solvers.seesaw.loading import ENTRIES, load_lanes

        load(ENTRIES, ~Need.LANES)
        if IS_AVAILABLE:
            load_lanes()
    channel = qg.channels.depolarization(0.9)
    for strategy in (qg.strategies.adaptive(channel, 2, 2), qg.strategies.collisional(channel, 2)):
        qg.optimize(strategy, seed=0, restarts=1, progress=False)


if __name__ == "__main__":
    warm_up()
