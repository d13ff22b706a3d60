"""Optimal quantum-metrology protocols and proven limits, for any protocol written as a graph."""

from . import strategies
from ._measurement import Measurement
from ._result import Result
from ._scan.run import scan
from ._scan.table import Scan, ScanRow
from ._storage import load
from ._storage.files import FileAccessError, FileFormatError
from ._strategy import Comb, Strategy, Wire, part

__all__ = [
    "Comb",
    "FileAccessError",
    "FileFormatError",
    "Measurement",
    "Result",
    "Scan",
    "ScanRow",
    "Strategy",
    "Wire",
    "load",
    "part",
    "scan",
    "strategies",
]
