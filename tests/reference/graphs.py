"""Random protocols that use the whole language and are small enough to simulate densely."""

import dataclasses
import math

import numpy as np

import qmetro_graph as qg
from qmetro_graph._model.graph import Edge, Graph

from . import values

FEATURES = frozenset(
    {
        "mps",  # variable MPS
        "mpo",  # MPO pre-SLD
        "fixed_state",
        "fixed_chain",  # a fixed MPS or MPO
        "dvalue",  # fixed states and combs depend on θ
        "fixed_control",
        "kinds",
        "ties",
        "memory",
        "comb",
        "choi_comb",
        "teeth_comb",
        "discard",
        "povm",
        "components",
        "trivial_wires",  # wires of dimension 1
    }
)
_LARGEST = 24  # the product of the dimensions of all open wires


def random_strategy(seed, theta=0.0, *, steps=5, without=()):
    """A random DAG. A seed gives the same graph at every `theta`; `without` names FEATURES to leave out."""
    assert FEATURES.issuperset(without)
    writer = _Writer(np.random.default_rng(seed), theta, FEATURES.difference(without))
    for _ in range(2 if writer.chance("components", 0.25) else 1):
        writer.component(steps)
    return writer.s


def shuffled(strategy, rng, names=None):
    """The same protocol under other names, its nodes and edges in another order.

    A dictionary passed as `names` is filled with old name -> new name.
    """
    graph = strategy._freeze()
    names = {} if names is None else names
    names.update(zip(graph.nodes, (f"n{k}" for k in rng.permutation(len(graph.nodes))), strict=True))
    nodes = [dataclasses.replace(node, name=names[name]) for name, node in graph.nodes.items()]
    edges = [Edge(names[a], i, names[b], j) for a, i, b, j in graph.edges]
    return qg.Strategy._from_graph(
        Graph(
            {nodes[k].name: nodes[k] for k in rng.permutation(len(nodes))},
            tuple(edges[k] for k in rng.permutation(len(edges))),
        )
    )


def _size(wires):
    return math.prod(wire.dim for wire in wires)


class _Writer:
    """Grows one component at a time. Only a wire that has a sibling is discarded, so none is cut off."""

    def __init__(self, rng, theta, features):
        self.rng, self.theta, self.features = rng, theta, features
        self.s, self.open = qg.Strategy(), []

    def chance(self, feature, probability=0.5):
        return self.rng.random() < probability and feature in self.features

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def take(self, most=2):
        """Remove between one and `most` open wires."""
        count = self.rng.integers(1, min(most, len(self.open)) + 1)
        return [self.open.pop(self.rng.integers(len(self.open))) for _ in range(count)]

    def dims(self, most=2, room=None):
        """Between one and `most` dimensions that fit beside the open wires."""
        room = _LARGEST // _size(self.open) if room is None else room
        dims = []
        for _ in range(self.rng.integers(1, most + 1)):
            dim = 1 if self.chance("trivial_wires", 0.07) else self.pick([2, 2, 3])
            if math.prod(dims) * dim <= room:
                dims.append(dim)
        return dims or [min(2, max(room, 1))]

    def component(self, steps):
        moves = [self.channel, self.channel, self.control, self.control, self.branch]
        moves += [getattr(self, name) for name in ("ties", "memory", "discard") if name in self.features]
        moves += [self.comb] if self.features & {"comb", "choi_comb", "teeth_comb"} else []
        self.state()
        self.channel()
        for _ in range(steps - 1):
            self.pick(moves)()
        self.measure()

    def branch(self):
        if _size(self.open) * 2 <= _LARGEST:
            self.state()

    def state(self):
        rng, dims = self.rng, self.dims(3, min(12, _LARGEST // _size(self.open)))
        moving = self.chance("dvalue")
        theta = self.theta if moving else 0.0
        if self.chance("fixed_chain", 0.2):
            make = self.pick([values.random_mps, values.random_density_mpo])
            turned = [_turn(rng, site, theta) for site in make(rng, dims, 2)]
            value, dvalue = (list(part) for part in zip(*turned, strict=True))
        elif self.chance("fixed_state", 0.25):
            rho = values.random_density(rng, math.prod(dims))
            value, dvalue = (part[0, :, :, 0] for part in _turn(rng, rho[None, :, :, None], theta))
        else:
            self.open += self.s.state(dims, bond_dim=2 if self.chance("mps") else None)
            return
        self.open += self.s.state(dims, value, dvalue=dvalue if moving else None)

    def sense(self, wires, out_dims):
        ch = values.random_channel(self.rng, _size(wires), math.prod(out_dims), theta=self.theta)
        return list(self.s.channel(ch, wires, out_dims=out_dims))

    def channel(self):
        wires = self.take()
        self.open += self.sense(wires, self.dims())

    def control(self):
        wires = self.take()
        if self.chance("kinds", 0.3):
            self.open += self.s.control(wires, kind=self.pick(["unital", "unitary"]))
            return
        dims = self.dims()
        fixed = self.chance("fixed_control", 0.3)
        value = list(values.random_kraus(self.rng, _size(wires), math.prod(dims))) if fixed else None
        self.open += self.s.control(wires, value, out_dims=dims)

    def ties(self):
        wires = self.take()
        dims = [wire.dim for wire in wires]
        kind = self.pick(["unital", "unitary"]) if self.chance("kinds", 0.3) else "cptp"
        tie = f"{kind}{dims}"  # also ties to earlier controls of this shape, in any component
        wires = self.sense(self.s.control(wires, kind=kind, tie=tie), dims)
        self.open += self.s.control(wires, kind=kind, tie=tie)

    def memory(self):
        (probe,) = self.take(1)
        ch = values.random_channel(self.rng, 2 * probe.dim, theta=self.theta, env_dim=2)
        environment = self.s.state(2, values.random_density(self.rng, 2))
        environment, probe = self.s.channel(ch, [environment, probe])
        environment, probe = self.s.channel(ch, [environment, self.s.control(probe)])
        self.s.discard(environment)
        self.open.append(probe)

    def discard(self):
        wires = self.take()
        kept, dropped = self.sense(wires, [self.dims(1)[0], 2])
        self.s.discard(dropped)
        self.open.append(kept)

    def comb(self):
        """The first tooth may have no input; the second takes what the first gave, through a channel."""
        rng = self.rng
        first = self.take(1) if rng.random() < 0.5 else []
        late = self.take(1) if self.open and not first else []
        middle = [] if rng.random() < 0.15 else [2]
        teeth = [([wire.dim for wire in first], middle), (middle + [w.dim for w in late], self.dims(1))]
        form = self.pick(sorted(self.features & {"comb", "choi_comb", "teeth_comb"}))
        if form == "comb":
            comb = self.s.comb(teeth, memory_dim=self.pick([None, 2]))
        else:
            moving = self.chance("dvalue")
            sizes = [math.prod(dims) for tooth in teeth for dims in tooth]
            maps = [
                values.random_channel(rng, d_in, d_out, theta=self.theta if moving else 0.0)
                for d_in, d_out in [(sizes[0], 2 * sizes[1]), (2 * sizes[2], sizes[3])]
            ]
            if form == "teeth_comb":
                comb = self.s.comb(teeth, maps if moving else [list(tooth.kraus) for tooth in maps])
            else:
                choi, dchoi = _two_tooth_choi(*maps, *sizes)
                comb = self.s.comb(teeth, choi, dvalue=dchoi if moving else None)
        between = list(comb.tooth(0, first))
        self.open += comb.tooth(1, (self.sense(between, middle) if middle else []) + late)

    def measure(self):
        wires, self.open = [self.open[k] for k in self.rng.permutation(len(self.open))], []
        bond_dim, povm = self.pick([2, 3]) if self.chance("mpo", 0.4) else None, None
        if self.chance("povm", 0.3):
            if bond_dim is None and self.rng.random() < 0.5:
                povm = values.random_povm(self.rng, _size(wires), 4)
            else:
                povm = [values.random_povm(self.rng, wire.dim, self.pick([2, 3])) for wire in wires]
        self.s.measure(wires, bond_dim=bond_dim, povm=povm)


def _turn(rng, site, theta):
    """A site of an MPS or MPO under a random rotation by θ, and its derivative."""
    u, du = values.random_rotation(rng, site.shape[1], theta)
    if site.ndim == 3:
        return np.einsum("ij,ajb->aib", u, site), np.einsum("ij,ajb->aib", du, site)

    def sandwich(left, right):
        return np.einsum("ij,ajkb,lk->ailb", left, site, right.conj())

    return sandwich(u, u), sandwich(du, u) + sandwich(u, du)


def _two_tooth_choi(first, second, in0, out0, in1, out1):
    """The Choi matrix (out0, out1, in0, in1) of two teeth joined by a qubit, and its derivative."""

    def join(a, b):
        a, b = a.reshape((2, out0, in0) * 2), b.reshape((out1, 2, in1) * 2)
        return np.einsum("maiMAI,bmjBMJ->abijABIJ", a, b).reshape(out0 * out1 * in0 * in1, -1)

    return join(first.choi, second.choi), join(first.dchoi, second.choi) + join(first.choi, second.dchoi)
