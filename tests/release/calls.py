"""A user's code, whose files are frozen. Add calls, but change none: a checkpoint belongs to its call.

A checkpoint knows its channels bit for bit, so they are made by arithmetic that every machine rounds alike.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import qmetro_graph as qg
from qmetro_graph.strategies import adaptive, collisional, comb, parallel


def _kraus(d_out, *columns):
    """The Kraus operators whose isometry spans these columns of small complex integers."""
    basis = []
    for column in map(np.array, columns):
        for other in basis:
            column = (other.conj() * other).sum() * column - (other.conj() * column).sum() * other
        basis.append(column)
    scales = [1 / math.sqrt((column.conj() * column).sum().real) for column in basis]
    return (np.array(basis).T * scales).reshape(-1, d_out, len(columns))


def _channel(kraus, **options):
    """The noise, and then a phase θ on each level more than on the one below."""
    return qg.Channel.from_kraus(kraus, -1j * np.arange(kraus.shape[1])[:, None] * kraus, **options)


QUBIT = _channel(_kraus(2, [7, 1j, 0, 1], [1, 6j, 2 + 1j, 0]))
WIDENING = _channel(_kraus(3, [7, 1j, 0, 1, 0, 1 - 1j], [1j, 2, 6j, 2 + 1j, 1, 0]))
NARROWING = _channel(_kraus(2, [5, 1j, 0, 1], [1, 4j, 1, 0], [0, 1, 3 - 1j, 1j]))
REMEMBERING = _channel(
    _kraus(
        4, [2, 1j, 0, 0, 1, 0, 0, 0], [0, 2, 1j, 0, 0, 0, 1, 0], [0, 0, 1, 1j] * 2, [1, 0, 0, 1j, 0, 0, 0, 0]
    ),
    env_dim=2,
)
RANK_FOUR = _kraus(2, [5, 1j, 0, 1, 1, 0, 0, 1j], [1, 4j, 2, 0, 0, -1, 1 + 1j, 1])


def _povm(kraus):
    return (kraus.conj()[:, :, :, None] * kraus[:, :, None, :]).sum(axis=1)


def fixed_povm():
    s = qg.Strategy()
    probe = s.control(s.channel(WIDENING, s.state(2)), out_dims=2)
    effects = _povm(_kraus(1, [2, 1j, 0, 1], [0, 1, 1j, 1], [1, 0, 1, 1j]))
    s.measure(s.channel(WIDENING, probe), povm=effects)
    return s


def local_povms():
    s = qg.Strategy()
    probes = [s.channel(NARROWING, probe) for probe in s.state([3, 3, 3], bond_dim=2)]
    s.measure(probes, bond_dim=2, povm=[_povm(_kraus(1, [1, 1j, 1], [1, 1, -1j]))] * 3)
    return s


def two_components():
    s = qg.Strategy()
    probe = s.control(s.channel(WIDENING, s.state(2)), out_dims=3)
    s.measure(s.channel(NARROWING, probe))
    probe, ancilla = s.state([2, 2])
    for kind in ("unitary", "unital"):
        probe, ancilla = s.control([s.channel(QUBIT, probe), ancilla], kind=kind)
    s.measure([s.channel(WIDENING, probe), ancilla])
    return s


@dataclass(frozen=True)
class Run:
    """A call of `optimize`. `init` gets the folder of frozen files.

    `cuts` names each unfinished checkpoint, with the share of the executor's tasks that was done by then.
    """

    build: Callable
    options: dict
    cuts: dict = field(default_factory=lambda: {"cut": 0.5})
    init: Callable = lambda folder: None


QUICK = {"seed": 3, "restarts": 3, "tol": 1e-3}

RUNS = {
    "dense": Run(lambda: adaptive(WIDENING, 3, 2), {"seed": 1}, {"unstarted": 0, "cut": 0.3}),
    "built-in": Run(lambda: adaptive(qg.channels.par_amp_damping(0.75), 3, 2), {"restarts": 3}),
    "mps": Run(lambda: parallel(NARROWING, 3, 2, mps_bond_dim=2), QUICK),
    "mpo": Run(lambda: parallel(WIDENING, 3, sld_bond_dim=2), QUICK),
    "collisional": Run(lambda: collisional(WIDENING, 3, 2, 2, 2), QUICK),
    "comb": Run(lambda: comb(WIDENING, 2, 2), QUICK),
    "tied": Run(lambda: adaptive(WIDENING, 5, tied=True), QUICK),
    "memory": Run(lambda: adaptive(REMEMBERING, 3), QUICK),
    "povm": Run(fixed_povm, QUICK),
    "local-povms": Run(local_povms, QUICK),
    "components": Run(two_components, QUICK, {"cut-in-second": 0.6}),
    "init": Run(
        lambda: adaptive(WIDENING, 4, 2),
        QUICK,
        {"cut": 0.2},
        lambda folder: qg.load(folder / "dense.result.npz"),
    ),
    "init-rank": Run(
        lambda: adaptive(QUBIT, 3),
        QUICK,
        {"cut": 0.2},
        lambda folder: {"rho0": [0.6, 0.8j], "C0": RANK_FOUR},
    ),
    "chain-controls": Run(lambda: adaptive(WIDENING, 40), QUICK, {"cut-short": 0.2, "cut": 0.55}),
    "chain-mps-mpo": Run(lambda: parallel(WIDENING, 36, 1, 2, 2), QUICK, {"cut-short": 0.2, "cut": 0.65}),
    "chain-tied": Run(lambda: adaptive(QUBIT, 60, tied=True), QUICK, {"cut": 0.2}),
}

_SHAPES = {
    "dense": lambda n: adaptive(WIDENING, n),
    "chains": lambda n: parallel(NARROWING, n, 1, 2, 2),
    "comb": lambda n: comb(QUBIT, n),
    "tied": lambda n: adaptive(WIDENING, n + 1, tied=True),
}

SCANS = {  # build, grid, options
    "shapes": (
        lambda n, shape: _SHAPES[shape](n),
        {"n": [2, 3], "shape": list(_SHAPES)},
        QUICK | {"bound": False},
    ),
    "sizes": (
        lambda n, ancilla: adaptive(QUBIT, n, ancilla),
        {"n": [1, 2, 3], "ancilla": [1, 2]},
        {"seed": 7},
    ),
}
