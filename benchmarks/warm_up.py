"""Small optimisations, which compile Numba's kernels or load them from its cache."""

import qmetro_graph as qg


def warm_up() -> None:
    channel = qg.channels.depolarization(0.9)
    for strategy in (qg.strategies.adaptive(channel, 2, 2), qg.strategies.collisional(channel, 2)):
        qg.optimize(strategy, seed=0, restarts=1, progress=False)


if __name__ == "__main__":
    warm_up()
