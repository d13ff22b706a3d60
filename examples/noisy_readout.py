"""Ramsey and GHZ interferometry with a detector that errs, and the best state for that same detector."""

import argparse

import numpy as np

import qmetro_graph as qg

CHANNEL = qg.channels.par_dephasing(0.9)
ERROR = 0.02  # the probability that a qubit is read wrongly
DETECTOR = [np.diag([1 - ERROR, ERROR]), np.diag([ERROR, 1 - ERROR])]
PULSE = np.array([[1, 1], [1, -1]]) / np.sqrt(2)  # the closing π/2 pulse: the detector then reads σx


def ramsey(n: int) -> np.ndarray:
    """(|0⟩ + i|1⟩)/√2 on every qubit. The phase i puts θ = 0 on the steepest point of the fringe."""
    return np.array([1j ** index.bit_count() for index in range(2**n)]) / np.sqrt(2**n)


def ghz(n: int) -> np.ndarray:
    """(|0…0⟩ + i|1…1⟩)/√2."""
    ket = np.zeros(2**n, complex)
    ket[[0, -1]] = 1, 1j
    return ket / np.sqrt(2)


def interferometer(ket: np.ndarray | None, n: int) -> qg.Strategy:
    """With a fixed `povm`, the figure of merit is the classical Fisher information of the clicks."""
    s = qg.Strategy()
    probes = s.state([2] * n, ket, name="rho0")
    s.measure([s.control(s.channel(CHANNEL, probe), PULSE) for probe in probes], povm=[DETECTOR] * n)
    return s


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--plot", metavar="FILE", help="save the plot")
options = parser.parse_args()

sizes = range(1, 7)
results = {
    "Ramsey": [qg.optimize(interferometer(ramsey(n), n), seed=0) for n in sizes],
    "GHZ": [qg.optimize(interferometer(ghz(n), n), seed=0) for n in sizes],
    # This landscape has many peaks, so race many starts, one of them a state that is known to be good.
    "optimised": [
        qg.optimize(interferometer(None, n), seed=0, restarts=20, init={"rho0": ghz(n)}) for n in sizes
    ],
}
bounds = [result.bound for result in results["optimised"]]

print(*(f"{title:>10}" for title in ("n", *results, "bound")))
for n, bound, *row in zip(sizes, bounds, *results.values(), strict=True):
    print(f"{n:10}", *(f"{result.qfi:10.5f}" for result in row), f"{bound:10.5f}")

if options.plot:
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(5.6, 3.6), layout="constrained")
    for (name, column), style in zip(results.items(), ("o-", "s-", ".-"), strict=True):
        ax.plot(sizes, np.divide([result.qfi for result in column], sizes), style, label=name)
    ax.plot(sizes, np.divide(bounds, sizes), "k--", linewidth=1, label="bound, for this detector")
    ax.set(xlabel="qubits, n", ylabel="Fisher information per qubit", ylim=(0, None))
    ax.legend(frameon=False)
    figure.savefig(options.plot, dpi=150)
