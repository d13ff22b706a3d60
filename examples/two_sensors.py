"""Two sensors with different noise see the same θ. They share a state, and exchange one qubit midway."""

import argparse

import qmetro_graph as qg

DEPHASED, DAMPED = qg.channels.par_dephasing(0.95), qg.channels.par_amp_damping(0.75)

Station = tuple[qg.Wire, ...]  # a probe and a memory qubit


@qg.part
def sense(s: qg.Strategy, channel: qg.Channel, station: Station, uses: int) -> Station:
    """A station's work on its own: some uses of its channel, with a control between each two."""
    probe, memory = station
    for k in range(uses - 1):
        probe, memory = s.control([s.channel(channel, probe, name=f"use{k}"), memory], name=f"C{k}")
    return s.channel(channel, probe, name=f"use{uses - 1}"), memory


def network(link: str, uses: int) -> qg.Strategy:
    """Each sensor makes `uses` uses before the midpoint, and as many after it."""
    s = qg.Strategy()
    if link == "none":
        a, b = s.state([2, 2], name="state A"), s.state([2, 2], name="state B")
    else:
        shared = s.state([2, 2, 2, 2], name="shared state")
        a, b = shared[:2], shared[2:]

    a = s.control(sense(s, DEPHASED, a, uses), name="send A")
    b = s.control(sense(s, DAMPED, b, uses), name="send B")
    if link == "state and exchange":
        a, b = (a[0], b[1]), (b[0], a[1])  # the memories change places: that is only wiring
        a, b = s.control(a, name="receive A"), s.control(b, name="receive B")
    a, b = sense(s, DEPHASED, a, uses), sense(s, DAMPED, b, uses)

    s.measure([*a, *b], name="measurement")
    return s


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--plot", metavar="FILE", help="save the plot")
options = parser.parse_args()

scan = qg.scan(network, {"link": ["none", "state", "state and exchange"], "uses": [1, 2, 3]})
print(scan)

if options.plot:
    import matplotlib.pyplot as plt

    figure, (above, below) = plt.subplots(2, figsize=(8, 6.5), height_ratios=(2, 3), layout="constrained")
    network("state and exchange", 1).draw(ax=above)
    scan.plot(ax=below).set_xlabel("uses of each sensor in each half")
    figure.savefig(options.plot, dpi=150)
