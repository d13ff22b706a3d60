"""The options that `optimize` and `scan` share."""

import threading
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.inputs import as_count
from qmetro_graph._model.prior import Prior, as_prior
from qmetro_graph._model.weight import read_cost, read_weight, require_no_weight
from qmetro_graph._storage.files import PathLike

_MOST_SHOTS = 10**12  # the standard error is then 1e-6 of a fringe, and its square near rounding


@dataclass(frozen=True)
class Options:
    """As `optimize` describes them, checked."""

    seed: int | None = None
    restarts: int | None = None
    tol: float | None = None
    max_time: float | None = None
    progress: bool | None = False
    executor: Executor | None = None
    checkpoint: PathLike | None = None
    workers: int | None = None
    shots: int | None = None
    prior: Prior | None = None
    weight: Any = None  # as the user gave it, until `weighed` has met the graph
    cost: str = "holevo"
    cancelled: threading.Event | None = None  # stands for Ctrl-C in a thread other than the main one

    def aimed(self, shots: Any, prior: Any, weight: Any) -> "Options":
        """With a user's `shots`, `prior` and `weight`."""
        if shots is not None and prior is not None:
            raise ArgumentError(
                "shots and prior cannot be combined: prior minimises the error of one run over a range of θ, "
                "and shots that of many runs near one θ. Leave one out; a result of either estimates from "
                "any counts."
            )
        count = None if shots is None else as_count(shots, "shots")
        if count is not None and count > _MOST_SHOTS:
            raise ArgumentError(
                f"shots must be at most {_MOST_SHOTS:.0e}; got {count}. Leave it out for so many."
            )
        return replace(self, shots=count, prior=None if prior is None else as_prior(prior), weight=weight)

    def weighed(self, parameters: Sequence[str], where: str = "optimize") -> "Options":
        """With the weight as a matrix for these parameters. One parameter need have none."""
        cost = read_cost(self.cost, ("holevo", "sld"), where)
        if self.prior is not None:
            require_no_weight(self.weight, where)
        if self.weight is None and len(parameters) == 1:
            return self
        return replace(self, weight=read_weight(self.weight, parameters, where), cost=cost)


def _number(name: str, value: Any, *, whole: bool, least: int) -> Any:
    """A number that may be left at None."""
    if value is None:
        return None
    fits = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (fits and value >= least):
        kind = "a whole number" if whole else "a number"
        raise ArgumentError(f"{name} must be {kind} of at least {least}, or None; got {value!r}")
    return int(value) if whole else float(value)


def _executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # A Dask client.
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ArgumentError(
            f"executor must be a concurrent.futures.Executor, like ProcessPoolExecutor(4); got {executor!r}"
        )
    return executor


def read_options(
    seed: Any,
    restarts: Any,
    tol: Any,
    max_time: Any,
    progress: Any,
    executor: Any,
    checkpoint: Any,
    workers: Any,
) -> Options:
    return Options(
        _number("seed", seed, whole=True, least=0),
        _number("restarts", restarts, whole=True, least=1),
        _number("tol", tol, whole=False, least=0),
        _number("max_time", max_time, whole=False, least=0),
        None if progress is None else bool(progress),
        _executor(executor),
        checkpoint,
        _number("workers", workers, whole=True, least=1),
    )
