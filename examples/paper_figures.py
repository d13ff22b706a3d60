"""The five result figures of the QMetro++ paper, arXiv:2506.16524.

They are saved as paper-single.png, -parallel, -adaptive, -correlated and -collisional.
"""

import argparse
import multiprocessing
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import qmetro_graph as qg

ROOT = Path(__file__).resolve().parent.parent
P, C = 0.75, -0.75
FAMILIES = {"dephasing": qg.channels.par_dephasing, "amplitude damping": qg.channels.par_amp_damping}
CORRELATED = "correlated dephasing"
CHANNELS = {name: family(P) for name, family in FAMILIES.items()}
CHANNELS[CORRELATED] = qg.channels.correlated_dephasing(P, C)

Curve = tuple[Any, Any]  # the numbers of uses, and a QFI for each


@dataclass(frozen=True)
class Grid:
    """Where the curves are computed."""

    strengths: Sequence[float]  # p, for one use
    few: Sequence[int]  # n, for the methods whose cost is exponential in it
    many: Sequence[int]  # n, for tensor networks
    seconds: float  # the most that one point may take


FULL = Grid(
    np.linspace(0.05, 1, 20).round(2).tolist(), (1, 2, 3, 4), (1, 2, 3, 5, 10, 20, 40, 60, 80, 100), 60
)
QUICK = Grid((0.1, 0.3, 0.5, 0.7, 0.9, 1.0), (1, 2), (1, 2, 4, 6), 2)


class Protocol(NamedTuple):
    """A family of strategies, one for each n. `bond` is that of the MPS; the pre-SLD's is its square."""

    shape: str
    ancilla: int = 2
    bond: int = 1

    def __str__(self) -> str:
        return f"{self.shape}, ancilla {self.ancilla}" + (f", bond {self.bond}" if self.bond > 1 else "")


DENSE, COMB = Protocol("dense"), Protocol("comb")
PARALLEL, WIDE_PARALLEL = Protocol("parallel", bond=2), Protocol("parallel", bond=4)
ADAPTIVE, WIDE_ADAPTIVE = Protocol("adaptive"), Protocol("adaptive", ancilla=4)
COLLISIONAL = Protocol("collisional", bond=2)
COMMON = [DENSE, COMB, PARALLEL, ADAPTIVE]
PROTOCOLS = {name: [*COMMON, WIDE_PARALLEL, WIDE_ADAPTIVE, COLLISIONAL] for name in FAMILIES}
PROTOCOLS[CORRELATED] = COMMON


def build(noise: str, shape: str, ancilla: int, bond: int, n: int) -> qg.Strategy:
    """The strategy at one point. `scan` starts it from the points with smaller n, ancilla and bond."""
    channel = CHANNELS[noise]
    match shape:
        case "dense":
            return qg.strategies.parallel(channel, n, ancilla)
        case "comb":
            return qg.strategies.comb(channel, n, ancilla)
        case "parallel":
            return qg.strategies.parallel(channel, n, ancilla, bond, bond**2)
        case "adaptive":
            return qg.strategies.adaptive(channel, n, ancilla)
        case _:
            return qg.strategies.collisional(channel, n, ancilla, bond, bond**2)


def exact_curve(optimum: Callable[..., qg.exact.ExactResult], noise: str, ns: Sequence[int]) -> Curve:
    return ns, [optimum(CHANNELS[noise], n).value for n in ns]


def bound_curve(bound: Callable[..., np.ndarray], noise: str, n: int) -> Curve:
    return np.arange(1, n + 1), bound(CHANNELS[noise], n)


class Data:
    """Every number in the figures. A curve that several figures share is computed once."""

    def __init__(self, grid: Grid, pool: Executor, checkpoint: Path | None) -> None:
        self.grid, longest = grid, max(grid.many)
        # Submitted first, so that they share the workers with the scans.
        self.limits: dict[tuple[str, str], Future[Curve]] = {}
        for size in (3, 1):
            job = pool.submit(qg.bounds.correlated, CHANNELS[CORRELATED], longest, size)
            self.limits[CORRELATED, f"blocks of {size}"] = job
        for noise in CHANNELS:
            for name, optimum in (("parallel", qg.exact.parallel_qfi), ("adaptive", qg.exact.adaptive_qfi)):
                self.limits[noise, f"exact {name}"] = pool.submit(exact_curve, optimum, noise, grid.few)
        for noise in FAMILIES:
            for name, bound in (("parallel", qg.bounds.parallel), ("adaptive", qg.bounds.adaptive)):
                self.limits[noise, f"{name} bound"] = pool.submit(bound_curve, bound, noise, longest)

        points = [
            {"noise": noise, **protocol._asdict(), "n": n}
            for noise, protocols in PROTOCOLS.items()
            for protocol in protocols
            for n in (grid.few if protocol in (DENSE, COMB) else grid.many)
        ]
        self.uses = qg.scan(
            build, points, max_time=grid.seconds, bound=False, executor=pool, checkpoint=checkpoint
        )
        self.single = qg.scan(
            lambda noise, ancilla, p: qg.strategies.single(noise(p), ancilla),
            {"noise": FAMILIES, "ancilla": [1, 2], "p": grid.strengths},
            bound=False,
            executor=pool,
        )

    def limit(self, noise: str, name: str) -> Curve:
        return self.limits[noise, name].result()

    def optimised(self, noise: str, protocol: Protocol) -> Curve:
        rows = [
            row
            for row in self.uses.rows
            if row["noise"] == noise and Protocol(*(row[field] for field in Protocol._fields)) == protocol
        ]
        return [row["n"] for row in rows], [row.qfi for row in rows]


def per_use(ax: Axes, curve: Curve, style: str, label: str) -> None:
    ns, values = curve
    (line,) = ax.plot(ns, np.divide(values, ns), style, label=label, linewidth=1)
    if style.startswith("C"):  # a coloured curve is optimised; dots show where
        line.set(marker=".", linewidth=1.4)
    ax.set(xscale="log", xlabel="channel uses, N", ylabel="QFI / N")
    ticks = [n for n in (1, 2, 3, 5, 10, 20, 50, 100) if n <= ax.dataLim.x1]
    ax.set_xticks(ticks, map(str, ticks))
    ax.set_xticks([], minor=True)


def single(ax: Axes, data: Data, noise: str) -> None:
    ps = data.grid.strengths
    ax.plot(ps, [qg.exact.channel_qfi(FAMILIES[noise](p)).value for p in ps], "kx", label="exact optimum")
    for ancilla, style, label in ((1, "C0--", "no ancilla"), (2, "C3:", "ancilla 2")):
        qfis = [row.qfi for row in data.single.rows if (row["noise"], row["ancilla"]) == (noise, ancilla)]
        ax.plot(ps, qfis, style, label=label)
    ax.set(xlabel="p", ylabel="QFI", title=noise)


def parallel(ax: Axes, data: Data, noise: str) -> None:
    per_use(ax, data.limit(noise, "exact parallel"), "kx", "exact optimum")
    per_use(ax, data.optimised(noise, DENSE), "k+", "dense state, ancilla 2")
    per_use(ax, data.optimised(noise, PARALLEL), "C0--", "MPS bond 2, MPO bond 4")
    per_use(ax, data.optimised(noise, WIDE_PARALLEL), "C3:", "MPS bond 4, MPO bond 16")
    per_use(ax, data.limit(noise, "parallel bound"), "k-", "bound")
    ax.set_title(f"{noise}, p = {P}")


def adaptive(ax: Axes, data: Data, noise: str) -> None:
    per_use(ax, data.limit(noise, "exact adaptive"), "kx", "exact optimum")
    per_use(ax, data.optimised(noise, COMB), "k+", "whole comb, final ancilla 2")
    per_use(ax, data.optimised(noise, ADAPTIVE), "C0--", "ancilla 2")
    per_use(ax, data.optimised(noise, WIDE_ADAPTIVE), "C3:", "ancilla 4")
    per_use(ax, data.limit(noise, "adaptive bound"), "k-", "bound")
    coefficient, power = qg.bounds.asymptotic(CHANNELS[noise])
    ns = np.array(data.grid.many)
    per_use(ax, (ns, coefficient * ns**power), "k-.", "asymptotic bound")
    ax.set_title(f"{noise}, p = {P}")


def correlated(ax: Axes, data: Data, shape: str) -> None:
    whole, network = (DENSE, PARALLEL) if shape == "parallel" else (COMB, ADAPTIVE)
    per_use(ax, data.limit(CORRELATED, f"exact {shape}"), "kx", "exact optimum")
    per_use(ax, data.optimised(CORRELATED, whole), "k+", "dense state or whole comb, ancilla 2")
    per_use(ax, data.optimised(CORRELATED, network), "C0--", "tensor network, ancilla 2")
    per_use(ax, data.limit(CORRELATED, "blocks of 1"), "k:", "bound, blocks of 1")
    per_use(ax, data.limit(CORRELATED, "blocks of 3"), "k-", "bound, blocks of 3")
    per_use(ax, data.limit("dephasing", f"{shape} bound"), "k-.", "bound without correlations")
    ax.set_title(f"{shape}, dephasing with p = {P}, c = {C}")


def collisional(ax: Axes, data: Data, noise: str) -> None:
    for protocol, style in ((ADAPTIVE, "C0--"), (PARALLEL, "C3:"), (COLLISIONAL, "C2-.")):
        per_use(ax, data.optimised(noise, protocol), style, protocol.shape)
    ax.set_title(f"{noise}, p = {P}")


def save(path: Path, panel: Callable[[Axes, Data, str], None], data: Data) -> None:
    """One figure: two panels over a common legend."""
    figure = Figure(figsize=(9, 4), layout="constrained")
    cases = ("parallel", "adaptive") if panel is correlated else FAMILIES
    for ax, case in zip(figure.subplots(1, 2), cases, strict=True):
        panel(ax, data, case)
        ax.grid(alpha=0.25)
        ax.spines[["top", "right"]].set_visible(False)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    figure.savefig(path, dpi=150)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help=f"stop at n = {max(QUICK.many)}")
    parser.add_argument(
        "--out", type=Path, help="a folder; by default docs/img, or build/figures with --quick"
    )
    parser.add_argument("--jobs", type=int, default=min(os.cpu_count() or 1, 8), help="worker processes")
    parser.add_argument(
        "--checkpoint", type=Path, help="a file that keeps the finished points, to resume from"
    )
    options = parser.parse_args()
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    out = options.out or ROOT / ("build/figures" if options.quick else "docs/img")
    out.mkdir(parents=True, exist_ok=True)

    jobs = min(options.jobs, 61 if sys.platform == "win32" else 32766)  # the most that Python's pool takes
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        data = Data(QUICK if options.quick else FULL, pool, options.checkpoint)
    for noise, protocols in PROTOCOLS.items():
        print(f"{noise} (n: QFI)")
        for protocol in protocols:
            values = (f"{n}: {qfi:.6g}" for n, qfi in zip(*data.optimised(noise, protocol), strict=True))
            print(f"  {protocol!s:34}", ", ".join(values))
    for panel in (single, parallel, adaptive, correlated, collisional):
        path = out / f"paper-{panel.__name__}.png"
        save(path, panel, data)
        print(f"Wrote {path}")
    if missing := [*data.uses.missing, *data.single.missing]:
        sys.exit(
            f"The figures have gaps: {len(missing)} points have no result. The first: {missing[0]['note']}"
        )


if __name__ == "__main__":
    main()
