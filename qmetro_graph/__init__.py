"""Optimal quantum-metrology protocols and proven limits, for any protocol written as a graph."""

from . import bounds, channels, exact, interop, plot, strategies
from ._measurement import Measurement
from ._model.channel import Channel
from ._model.errors import (
    ArgumentError,
    CausalityError,
    InvalidChannelError,
    QMetroError,
    SolverError,
    TooLargeError,
    WiringError,
)
from ._model.fisher import sld, state_cfi, state_qfi
from ._model.limits import memory_limit, set_memory_limit
from ._model.link import link
from ._result import Result
from ._scan.run import scan
from ._scan.table import Scan, ScanRow
from ._storage import load
from ._storage.files import FileAccessError, FileFormatError
from ._strategy import Comb, Strategy, Wire, part

__all__ = [
    "ArgumentError",
    "CausalityError",
    "Channel",
    "Comb",
    "FileAccessError",
    "FileFormatError",
    "InvalidChannelError",
    "Measurement",
    "QMetroError",
    "Result",
    "Scan",
    "ScanRow",
    "SolverError",
    "Strategy",
    "TooLargeError",
    "Wire",
    "WiringError",
    "bounds",
    "channels",
    "exact",
    "interop",
    "link",
    "load",
    "memory_limit",
    "part",
    "plot",
    "scan",
    "set_memory_limit",
    "sld",
    "state_cfi",
    "state_qfi",
    "strategies",
]
