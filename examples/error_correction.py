"""Error correction, discovered: one control, repeated after every use, keeps the QFI quadratic in n."""

import argparse

import numpy as np

import qmetro_graph as qg

P = 0.9  # the probability that a use does not flip the probe

flips = {
    "after the signal": qg.channels.per_dephasing(P, noise_first=False),
    "before the signal": qg.channels.per_dephasing(P),
}


def repeated_control(flip: qg.Channel, n: int) -> qg.Strategy:
    """The optimiser is told nothing about codes: the state and the control are free."""
    s = qg.Strategy()
    probe, ancilla = s.state([2, 2], name="code")
    for _ in range(n - 1):
        probe, ancilla = s.control([s.channel(flip, probe), ancilla], tie="recovery")
    s.measure([s.channel(flip, probe), ancilla])
    return s


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--plot", metavar="FILE", help="save the plot")
options = parser.parse_args()

scan = qg.scan(repeated_control, {"flip": flips, "n": [1, 2, 5, 10, 20, 50, 100]})
print(scan)

for flip in flips:
    short, long = (scan.result(flip=flip, n=n).qfi for n in (50, 100))
    print(f"Flips {flip}: from n = 50 to 100 the QFI grows as n^{np.log2(long / short):.2f}")

if options.plot:
    ax = scan.plot(per_use=False)
    ax.plot([1, 100], [1, 100], color="grey", linestyle=":", label="n separate uses")
    ax.set_yscale("log")
    ax.legend(frameon=False, fontsize="small")
    ax.figure.savefig(options.plot, dpi=150)
