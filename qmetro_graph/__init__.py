"""Optimal quantum-metrology protocols and proven limits, for any protocol written as a graph."""

from . import _links  # noqa: F401  (first, since all else imports the compiler)

# isort: split
from . import bounds, channels, exact, interop, plot, strategies
from ._api.evaluation import Evaluation
from ._api.load import load
from ._api.measurement import Measurement
from ._api.optimize import compile, evaluate, optimize
from ._api.result import Result
from ._api.scan import scan
from ._api.simulation import Simulation
from ._api.state_costs import holevo_bound, nagaoka_hayashi_bound, state_qfim
from ._api.strategy import Comb, Strategy, Wire, part
from ._api.table import Scan, ScanRow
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
from ._storage.files import FileAccessError, FileFormatError
from .compiler.program import Program

__all__ = [
    "ArgumentError",
    "CausalityError",
    "Channel",
    "Comb",
    "Evaluation",
    "FileAccessError",
    "FileFormatError",
    "InvalidChannelError",
    "Measurement",
    "Program",
    "QMetroError",
    "Result",
    "Scan",
    "ScanRow",
    "Simulation",
    "SolverError",
    "Strategy",
    "TooLargeError",
    "Wire",
    "WiringError",
    "bounds",
    "channels",
    "compile",
    "evaluate",
    "exact",
    "holevo_bound",
    "interop",
    "link",
    "load",
    "memory_limit",
    "nagaoka_hayashi_bound",
    "optimize",
    "part",
    "plot",
    "scan",
    "set_memory_limit",
    "sld",
    "state_cfi",
    "state_qfi",
    "state_qfim",
    "strategies",
]
