"""N photons share the two arms of an interferometer. One arm has the phase θ, and both lose photons."""

import argparse
from math import comb

import numpy as np

import qmetro_graph as qg

ETA = 0.8  # the probability that a photon survives
PHOTONS = [1, 2, 3, 4, 6, 8, 10, 12, 15]


def interferometer(photons: int) -> qg.Channel:
    """From |k, N − k⟩, with k photons in the sensing arm, to the pairs of photon numbers that are left."""
    pairs = [(a, b) for a in range(photons + 1) for b in range(photons + 1 - a)]
    level = {pair: index for index, pair in enumerate(pairs)}
    kraus = np.zeros((len(pairs), len(pairs), photons + 1))  # one operator for each pair of numbers lost
    for operator, (a, b) in zip(kraus, pairs, strict=True):
        for k in range(a, photons - b + 1):
            chance = comb(k, a) * comb(photons - k, b) * (1 - ETA) ** (a + b) * ETA ** (photons - a - b)
            operator[level[k - a, photons - k - b], k] = np.sqrt(chance)
    return qg.Channel.from_kraus(kraus, -1j * kraus * np.arange(photons + 1))


def protocol(state: str, photons: int) -> qg.Strategy:
    noon = np.isin(range(photons + 1), [0, photons]) / np.sqrt(2)
    s = qg.Strategy()
    light = s.state(photons + 1, noon if state == "N00N" else None, name="input")
    s.measure(s.channel(interferometer(photons), light), name="measurement")
    return s


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--plot", metavar="FILE", help="save the plot")
options = parser.parse_args()

scan = qg.scan(protocol, {"state": ["N00N", "optimised"], "photons": PHOTONS})
print(scan)

# Over many passes with any controls between them, no photon gives more than this.
limit = qg.bounds.asymptotic(interferometer(PHOTONS[-1]))[0] / PHOTONS[-1]
print(f"limit for each photon: {limit:.6g}")

if options.plot:
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), width_ratios=(3, 2), layout="constrained")
    for state, marker in ("optimised", "o"), ("N00N", "s-"):
        per_photon = [scan.result(state=state, photons=n).qfi / n for n in PHOTONS]
        left.plot(PHOTONS, per_photon, marker, label=f"{state} state")
    bounds = [scan.result(state="optimised", photons=n).bound / n for n in PHOTONS]
    left.plot(PHOTONS, bounds, "k-", linewidth=1, zorder=1, label="bound")
    left.axhline(limit, color="grey", linestyle="--", label="limit for N → ∞")
    left.axhline(ETA, color="grey", linestyle=":", label="independent photons")
    left.set(xlabel="photons, N", ylabel="QFI per photon", ylim=0, xticks=range(0, PHOTONS[-1] + 1, 5))
    left.legend(loc="upper left", bbox_to_anchor=(0, 0.94), ncols=2, frameon=False)

    ket = scan.result(state="optimised", photons=PHOTONS[-1]).ket("input")
    right.bar(range(len(ket)), abs(ket) ** 2)
    right.set(xlabel="photons in the sensing arm", ylabel="probability", xticks=range(0, len(ket), 5))
    right.set_title(f"the optimised state of {PHOTONS[-1]} photons", fontsize="medium")
    figure.savefig(options.plot, dpi=150)
