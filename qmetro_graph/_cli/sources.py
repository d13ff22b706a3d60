"""From the command line's words to a channel, a saved protocol, or a ready-made strategy."""

import difflib
import inspect
from argparse import Namespace
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qmetro_graph import channels, strategies
from qmetro_graph._api.load import load
from qmetro_graph._api.result import Result
from qmetro_graph._api.strategy import Strategy
from qmetro_graph._model.channel import Channel
from qmetro_graph._storage.files import as_path, quoted

from .kraus_file import channel_in
from .parser import BUILT_IN, UsageError

NOISE = ("p", "c", "eta", "cutoff")
SIZES = ("n", "ancilla_dim", "mps_bond_dim", "sld_bond_dim", "outcomes", "mean")
SHAPE = (*SIZES, "tied", "kind")
READING = ("env_dim", "layout", "repair")
AIMS = ("shots", "prior")
COST = ("weight", "cost")


def given(args: Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Those of these options that were typed."""
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}


def flag(name: str) -> str:
    return f"-{name}" if len(name) == 1 else f"--{name.replace('_', '-')}"


def refuse(args: Namespace, names: Iterable[str], what: str) -> None:
    """An option that would have no effect is an error, so that no number is taken for what it is not."""
    for name in given(args, names):
        raise UsageError(f"{flag(name)} does not apply to {what}")


def _built_in_name(source: str) -> str:
    return source.strip().lower().replace("-", "_").replace("depolaris", "depolariz")


def is_built_in(args: Namespace) -> bool:
    return _built_in_name(args.source) in BUILT_IN


def built_in(args: Namespace, noise: Mapping[str, float]) -> Channel:
    """The named channel, at these values of its parameters."""
    name = _built_in_name(args.source)
    make = getattr(channels, name)
    takes = inspect.signature(make).parameters
    unused = [option for option in NOISE if option not in takes]
    refuse(args, [*unused, *READING, *([] if "noise_first" in takes else ["signal_first"])], name)
    for option in NOISE:
        if option in takes and option not in noise:
            example = 20 if option == "cutoff" else 0.75
            raise UsageError(f"{name} needs {flag(option)}, as in {flag(option)} {example}")
    return make(**noise, **({"noise_first": False} if args.signal_first else {}))


def channel_or_strategy(args: Namespace) -> Channel | Strategy:
    """What CHANNEL names. A saved result stands for its strategy, and sets the aim that was not typed."""
    if is_built_in(args):
        return built_in(args, given(args, NOISE))
    if not as_path(args.source).exists():
        names = [args.source + end for end in (".npz", ".mat") if as_path(args.source + end).exists()]
        typed = _built_in_name(args.source)
        names = names or [name for name in BUILT_IN if typed and typed in name]  # par_ and per_ alike
        names = names or difflib.get_close_matches(typed, BUILT_IN, 1)
        hint = (
            f"did you mean {' or '.join(names)}?" if names else f"the built-in ones are {', '.join(BUILT_IN)}"
        )
        raise UsageError(f"{quoted(args.source)} is neither a file nor a built-in channel; {hint}")
    refuse(args, NOISE, "a file, only to a built-in channel")
    aim = next(map(flag, given(args, AIMS)), None)
    if (ch := channel_in(args.source, aim, **given(args, (*READING, "signal_first")))) is not None:
        return ch
    saved = load(args.source)
    if not isinstance(saved, Strategy | Result):
        raise UsageError(f"{quoted(args.source)} holds a scan, not a channel; `qmetro-graph show` reads it")
    refuse(
        args, (*SHAPE, "strategy", *READING, "signal_first", "asymptotic", "block_size"), "a saved strategy"
    )
    if isinstance(saved, Strategy):
        return saved
    if aim is None:
        args.shots, args.prior = saved.shots, saved._solution.prior
    if len(saved.parameters) > 1:
        args.weight = saved.weight if args.weight is None else args.weight
        args.cost = args.cost or saved._solution.cost_name
    return saved.strategy


def channel(args: Namespace) -> Channel:
    source = channel_or_strategy(args)
    if not isinstance(source, Channel):
        raise UsageError(f"{args.command} needs a channel, but {quoted(args.source)} holds a whole strategy")
    return source


def check_shape(args: Namespace) -> None:
    """Raise unless the protocol's options are those that `--strategy` takes."""
    name = args.strategy or "adaptive"
    takes = inspect.signature(getattr(strategies, name)).parameters
    harmless = ("n",) if args.n == 1 else ()
    refuse(args, [option for option in SHAPE if option not in (*takes, *harmless)], f"--strategy {name}")
    if "n" in takes and args.n is None:
        raise UsageError("give the number of uses, as in -n 10")


def level_limit(ch: Channel, limit: float) -> tuple[Any, float]:
    """`mean` for the number of a probe's level."""
    return np.diag(np.arange(ch._system_dims[0])), limit


def ready_made(args: Namespace, ch: Channel, sizes: Mapping[str, int]) -> Strategy:
    name = args.strategy or "adaptive"
    options = {**sizes, **given(args, ("tied", "kind"))}
    if "mean" in options:
        options["mean"] = level_limit(ch, options["mean"])
    if name == "single":
        options.pop("n", None)
    return getattr(strategies, name)(ch, **options)
