"""`load`: a saved file as the object that wrote it."""

from typing import Any

from qmetro_graph._model.graph import Graph
from qmetro_graph._model.solution import Solution
from qmetro_graph._storage import objects
from qmetro_graph._storage.files import PathLike

from .result import Result
from .strategy import Strategy
from .table import Scan


def load(path: PathLike) -> Any:
    """Read the `Result`, `Strategy` or `Scan` that was saved at `path`, bit for bit.

    A scan's checkpoint gives the `Scan` so far. Nothing is unpickled, so a file cannot run code.

    Raises:
        QMetroError: If the file is missing, cut short, damaged, not ours, of a newer format, or too large
            for the memory limit. The file is never changed.

    Examples:
        >>> import qmetro_graph as qg
        >>> qg.optimize(qg.strategies.single(qg.channels.par_dephasing(0.9)), seed=0).save("run.npz")
        >>> round(qg.load("run.npz").qfi, 3)
        0.64
    """
    held = objects.load(path)
    if isinstance(held, Graph):
        return Strategy._from_graph(held)
    return Result(held) if isinstance(held, Solution) else Scan._of(held)
