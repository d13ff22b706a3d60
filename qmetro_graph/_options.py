"""The checks on the options that `optimize` and `scan` share."""

from concurrent.futures import Executor
from numbers import Integral, Real
from typing import Any

from ._model.errors import ArgumentError


def as_option(name: str, value: Any, *, whole: bool, least: int) -> Any:
    """A number that may be left at None."""
    if value is None:
        return None
    fits = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (fits and value >= least):
        kind = "a whole number" if whole else "a number"
        raise ArgumentError(f"{name} must be {kind} of at least {least}, or None; got {value!r}")
    return int(value) if whole else float(value)


def as_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # A Dask client.
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise ArgumentError(
            f"executor must be a concurrent.futures.Executor, like ProcessPoolExecutor(4); got {executor!r}"
        )
    return executor
