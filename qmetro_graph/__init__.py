"""Optimal quantum-metrology protocols and proven limits, for any protocol written as a graph."""

from . import strategies
from ._measurement import Measurement
from ._result import Result
from ._strategy import Comb, Strategy, Wire, part

__all__ = [
    "Comb",
    "Measurement",
    "Result",
    "Strategy",
    "Wire",
    "part",
    "strategies",
]
