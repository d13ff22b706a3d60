"""The options that `optimize` and `scan` share."""

from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._storage.files import PathLike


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
    seed: Any, restarts: Any, tol: Any, max_time: Any, progress: Any, executor: Any, checkpoint: Any
) -> Options:
    return Options(
        _number("seed", seed, whole=True, least=0),
        _number("restarts", restarts, whole=True, least=1),
        _number("tol", tol, whole=False, least=0),
        _number("max_time", max_time, whole=False, least=0),
        None if progress is None else bool(progress),
        _executor(executor),
        checkpoint,
    )
