"""A Ramsey interferometer of twists and turns on twenty atoms, beside the best that any protocol can do."""

import argparse

import numpy as np
from scipy.linalg import expm
from scipy.stats import norm

import qmetro_graph as qg

ATOMS = 20
M = ATOMS / 2 - np.arange(ATOMS + 1)
RAISE = np.diag(np.sqrt(ATOMS / 2 * (ATOMS / 2 + 1) - M[1:] * (M[1:] + 1)), 1)
JX, JY, JZ = (RAISE + RAISE.T) / 2, (RAISE - RAISE.T) / 2j, np.diag(M)
PHASE = qg.channels.signal(JZ)
TWIST = (-0.3, 0.3)  # the strongest that the laboratory can make
LAYER = [(JZ @ JZ, TWIST), (JX @ JX, TWIST), (JX, None)]


def interferometer(entangling: int, decoding: int) -> qg.Strategy:
    """So many layers of gates between the two π/2 pulses, before the phase and after it."""
    s = qg.Strategy()
    spin = s.state(ATOMS + 1, expm(-0.5j * np.pi * JY)[:, -1])
    for generator, limits in LAYER * entangling:
        spin = s.gate([generator], spin, limits=limits)
    spin = s.channel(PHASE, spin)
    for generator, limits in LAYER[::-1] * decoding:
        spin = s.gate([generator], spin, limits=limits)
    s.measure(s.control(spin, expm(-0.5j * np.pi * JX)), povm=[np.diag(row) for row in np.eye(ATOMS + 1)])
    return s


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--widths", type=float, nargs="+", default=[0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 1.2])
parser.add_argument("--plot", metavar="FILE", help="save the plot")
options = parser.parse_args()

widths, depths = np.array(options.widths), [(0, 0), (1, 0), (1, 3)]
priors = [norm(0, width) for width in widths]
results = {
    own: [qg.optimize(interferometer(*own), prior=prior, seed=0, restarts=6) for prior in priors]
    for own in depths
}
best = np.array([qg.exact.parallel_cost(PHASE, 1, prior=prior).lower for prior in priors])
shares = {own: np.sqrt([result.cost for result in column]) / widths for own, column in results.items()}

print("The error after one run, over the prior's width")
print(*(f"{title!s:>11}" for title in ("width", *depths, "exact bound")))
for row in zip(widths, *shares.values(), np.sqrt(best) / widths, strict=True):
    print(*(f"{number:11.4f}" for number in row))

if options.plot:
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(5.6, 3.6), layout="constrained")
    for (own, column), style in zip(shares.items(), ("o-", "s-", "^-"), strict=True):
        ax.plot(widths, column, style, label="{} entangling, {} decoding layers".format(*own))
    ax.plot(widths, np.sqrt(best) / widths, "k--", linewidth=1, label="exact optimum of any protocol")
    ax.set(xlabel="width of the prior (rad)", ylabel="error / width of the prior", ylim=(0, 1))
    ax.legend(frameon=False)
    figure.savefig(options.plot, dpi=150)
