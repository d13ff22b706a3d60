"""The five commands. Each turns its options into a `Report`; heavy modules load only when needed."""

import itertools
import warnings
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import qmetro_graph as qg
from qmetro_graph import bounds
from qmetro_graph import exact as optima
from qmetro_graph._api.load import load
from qmetro_graph._api.result import Result
from qmetro_graph._api.strategy import Strategy
from qmetro_graph._api.table import Scan
from qmetro_graph._engine.cost_bound import cost_bound, joint_cost_bound
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.errors import QMetroError
from qmetro_graph._model.prior import Prior
from qmetro_graph._model.table import NOT_REACHED
from qmetro_graph._model.text import printable, rounded_down, rounded_up
from qmetro_graph._model.weight import ATTAINED_BY, read_weight
from qmetro_graph._storage.files import atomic_write, quoted

from . import sources
from .output import FAILED, INTERRUPTED, Report, write_text
from .parser import UsageError
from .prior import read_prior
from .reports import prior_data, result_report, scan_report, strategy_report, with_pictures
from .sources import COST, NOISE, SIZES, given, refuse
from .workers import workers

_UNORDERED = ("switch", "superposition", "indefinite")
_MOST_JOINT_USES = 100_000  # whose graph takes about a minute to build and bound
_SEARCH = ("seed", "restarts", "tol", "max_time", "checkpoint", "progress", "workers")


def _prior(args: Namespace) -> Prior | None:
    if args.prior is None:
        return None
    refuse(args, ["shots"], "--prior, which is for the error of one run; leave one of them out")
    return read_prior(args.prior)


def optimize(args: Namespace) -> Report:
    args.prior = _prior(args)
    strategy = sources.channel_or_strategy(args)
    if isinstance(strategy, Channel):
        sources.check_shape(args)
        strategy = sources.ready_made(args, strategy, given(args, SIZES))
    init = None if args.init is None else load(args.init)
    if init is not None and not isinstance(init, Result):
        raise UsageError(
            f"--init needs a saved result, but {quoted(args.init)} holds a {type(init).__name__}"
        )
    options = given(args, (*_SEARCH, *COST))
    result = qg.optimize(strategy, shots=args.shots, prior=args.prior, init=init, **options)
    interrupted = result.stop_reason == "interrupted"
    if args.bound and not interrupted:
        try:
            result.cost_bound  # noqa: B018 - computed on first use, then printed and saved with the result
            if len(result.parameters) == 1:
                result.bound  # noqa: B018
        except QMetroError as error:
            warnings.warn(f"no bound: {error}", stacklevel=1)
        except KeyboardInterrupt:
            interrupted = True
    report = result_report(result)
    writers = {"": result.save, ".npz": result.save}
    return replace(report, writers=writers, status=INTERRUPTED if interrupted else 0)


def _write_arrays(path: str, arrays: Mapping[str, Any]) -> None:
    with atomic_write(path) as stream:
        np.savez(stream, **arrays)


def _bound_report(text: str, data: dict[str, Any], columns: dict[str, list[float]]) -> Report:
    lines = [list(columns), *zip(*columns.values(), strict=True)]
    table = "".join(",".join(map(str, line)) + "\n" for line in lines)
    return Report(
        text, data, {".csv": partial(write_text, text=table), ".npz": partial(_write_arrays, arrays=columns)}
    )


def _cost_bound(args: Namespace, source: Channel | Strategy, parameters: Sequence[str]) -> Report:
    """For several parameters."""
    refuse(args, ("asymptotic", "block_size"), "several parameters; give -n")
    weight, cost = read_weight(args.weight, parameters, "--weight"), args.cost or "holevo"
    if isinstance(source, Strategy):
        value = joint_cost_bound(source._freeze(), weight, cost)
        data = {"cost_bound": value, "cost_kind": cost, "parameters": parameters}
        return _bound_report(f"cost >= {rounded_down(value)} ({cost})", data, {"cost_bound": [value]})
    if args.n is None:
        raise UsageError("give the number of uses, as in -n 10")
    if (method := args.strategy or "adaptive") == "causal-superposition" or source.env_dim != (1, 1):
        raise UsageError(
            "for several parameters, bound takes --strategy parallel or adaptive and a channel without "
            "memory; or a saved strategy"
        )
    uses: list[Any] = sorted(set(args.n))
    if uses[-1] > _MOST_JOINT_USES:
        raise UsageError(
            f"for several parameters, bound goes use by use, so -n is at most {_MOST_JOINT_USES}"
        )
    values = [
        joint_cost_bound(getattr(qg.strategies, method)(source, n)._freeze(), weight, cost) for n in uses
    ]
    lines = (
        f"cost >= {rounded_down(own)} for n = {n} ({method}, {cost})"
        for n, own in zip(uses, values, strict=True)
    )
    data = {
        "cost_bound": values[-1],
        "cost_kind": cost,
        "parameters": parameters,
        "n": uses[-1],
        "method": method,
    }
    return _bound_report(
        "\n".join(lines), data | {"ns": uses, "cost_bounds": values}, {"n": uses, "cost_bound": values}
    )


def bound(args: Namespace) -> Report:
    ch = sources.channel_or_strategy(args)
    if len(names := (ch._freeze() if isinstance(ch, Strategy) else ch).parameters) > 1:
        return _cost_bound(args, ch, names)
    refuse(args, COST, "the bound on the QFI of one parameter")
    if isinstance(ch, Strategy):
        found = bounds.of(ch)
        data: dict[str, Any] = {"bound": float(found.value), "method": found.method}
        text = f"QFI <= {rounded_up(found.value)} ({found.method})"
        if prior := getattr(args, "prior", None):  # that of a saved result
            data["cost_bound"] = cost_bound(ch._freeze(), prior)
            text += f"\ncost >= {rounded_down(data['cost_bound'])} (under its prior)"
        return _bound_report(text, data, {key: [data[key]] for key in data if key != "method"})
    if args.asymptotic:
        refuse(args, ("n", "strategy"), "--asymptotic")
        coefficient, power = bounds.asymptotic(ch, args.block_size or 1)
        data = {"coefficient": float(coefficient), "power": int(power), "method": "asymptotic"}
        growth = "n" if power == 1 else f"n^{power}"
        text = f"QFI <= {rounded_up(coefficient)} {growth}, to leading order in large n"
        return _bound_report(text, data, {key: [data[key]] for key in ("coefficient", "power")})
    if args.n is None:
        raise UsageError("give the number of uses, as in -n 10, or --asymptotic")
    # Text shows only the numbers that were typed, so the others are not computed for it.
    method, is_list = args.strategy or "adaptive", len(args.n) > 1 or not (args.json or args.out)
    asked = sorted(set(args.n)) if is_list else args.n[0]
    if ch.env_dim == (1, 1):
        refuse(args, ["block_size"], "a channel without memory")
        values = getattr(bounds, method.replace("-", "_"))(ch, asked)
        uses = np.array(asked) if is_list else np.arange(1, len(values) + 1)
    elif method == "causal-superposition":
        raise UsageError("this channel has memory, which fixes the order of its uses; leave --strategy out")
    else:
        uses, values = bounds.correlated(ch, asked, args.block_size or 1)
        method = f"adaptive, correlated in blocks of {args.block_size or 1}"
    columns: dict[str, list[float]] = {"n": list(map(int, uses)), "bound": list(map(float, values))}
    n, value = columns["n"][-1], columns["bound"][-1]
    data = {"bound": value, "n": n, "method": method, "ns": columns["n"], "bounds": columns["bound"]}
    shown = zip(columns["n"], columns["bound"], strict=True) if is_list else [(n, value)]
    text = "\n".join(f"QFI <= {rounded_up(value)} for n = {n} ({method})" for n, value in shown)
    return _bound_report(text, data, columns)


def exact(args: Namespace) -> Report:
    prior = _prior(args)
    ch, n, name = sources.channel(args), args.n or 1, args.strategy or "adaptive"
    if name == "single" and n > 1:
        refuse(args, ["n"], "--strategy single")
    if name in _UNORDERED:
        refuse(args, ["prior", "mean", *COST], f"--strategy {name}")
    if args.mean is not None:
        refuse(args, ["prior", *COST], "--mean, for which the exact optimum is a QFI")
        if n > 1 or len(ch.parameters) > 1:
            refuse(args, ["mean"], "an exact optimum of several uses or parameters")
        name = "single"
    options = given(args, COST)
    if name not in _UNORDERED and (prior is not None or options or len(ch.parameters) > 1):
        least_cost = optima.adaptive_cost if name == "adaptive" else optima.parallel_cost
        found = least_cost(ch, n, prior=prior, **options)
        least: dict[str, Any] = {
            "cost": float(found.upper),
            "cost_bound": float(found.lower),
            "prior": prior_data(prior),
        }
        meaning = "the mean squared error of one run"
        if len(ch.parameters) > 1:
            kind = args.cost or "holevo"
            meaning = f"{kind} for {printable(', '.join(ch.parameters))}: {ATTAINED_BY[kind]}"
            least |= {"cost_kind": kind, "parameters": ch.parameters}
        text = (
            f"cost = {found.upper:.7g} for n = {n} ({name}), {meaning}\n"
            f"attained {found.upper:.10g}, proven at least {rounded_down(found.lower, 10)}"
        )
        return _exact_report(found, text, least, n, name)
    mean = None if args.mean is None else sources.level_limit(ch, args.mean)
    best = optima.channel_qfi(ch, mean=mean) if name == "single" else getattr(optima, f"{name}_qfi")(ch, n)
    text = (
        f"QFI = {best.lower:.7g} for n = {n} ({name})\n"
        f"attained {best.lower:.10g}, proven at most {rounded_up(best.upper, 10)}{best._notice}"
    )
    return _exact_report(best, text, {"qfi": float(best.lower)}, n, name)


def _exact_report(found: Any, text: str, values: dict[str, Any], n: int, name: str) -> Report:
    sides = {"lower": float(found.lower), "upper": float(found.upper)}

    def write(path: str) -> None:
        if name == "adaptive":
            protocol = {f"tooth{k}": tooth for k, tooth in enumerate(found.comb)}
        else:
            protocol = {"process": found.process} if name in _UNORDERED else {"state": found.state}
        _write_arrays(path, sides | protocol)

    return Report(
        text, {**values, **sides, "converged": found.converged, "n": n, "strategy": name}, {".npz": write}
    )


def scan(args: Namespace) -> Report:
    prior = _prior(args)
    sources.check_shape(args)
    grid = {
        name: list(dict.fromkeys(itertools.chain.from_iterable(lists)))
        for name, lists in given(args, (*NOISE, "shots", *SIZES[::-1])).items()
    }
    if not grid:
        example = "-p 0.5,0.75" if sources.is_built_in(args) else "--ancilla-dim 1,2"
        raise UsageError(f"there is nothing to scan; give values, as in {example}")
    noise = [name for name in NOISE if name in grid]
    if sources.is_built_in(args):
        for pick in (min, max):  # A value out of range is a slip in the command, not a failed point.
            sources.built_in(args, {name: pick(grid[name]) for name in noise})
        fixed = None
    else:
        fixed = sources.channel(args)

    def build(shots: int | None = None, **point: Any) -> Strategy:
        ch = fixed or sources.built_in(args, {name: point.pop(name) for name in noise})
        return sources.ready_made(args, ch, point)

    with workers(args.jobs) as executor:
        table = qg.scan(
            build,
            grid,
            shots=(lambda shots, **_: shots) if args.shots else None,
            prior=prior,
            warm_start=args.warm_start,
            bound=args.bound,
            executor=executor,
            **given(args, (*_SEARCH, *COST)),
        )
    notes = {row.note for row in table.missing}
    status = INTERRUPTED if NOT_REACHED in notes else FAILED if notes else 0
    report = scan_report(table)
    return replace(report, writers={**report.writers, "": table.save, ".npz": table.save}, status=status)


def show(args: Namespace) -> Report:
    saved = load(args.source)
    if isinstance(saved, Scan):
        return with_pictures(scan_report(saved), saved)
    if isinstance(saved, Result):
        return with_pictures(result_report(saved), saved)
    return with_pictures(strategy_report(saved), saved)


COMMANDS: dict[str, Callable[[Namespace], Report]] = {
    command.__name__: command for command in (optimize, bound, exact, scan, show)
}
