"""The cases as calls of TNQMetro, which chooses its own bonds. Only its own interpreter imports this."""

from collections.abc import Callable

import numpy as np
import tnqmetro

from .cases import ROUGH, Case
from .noise import qubit_noise


def _qfi(case: Case, n: int) -> float:
    superoperator = sum(np.kron(operator, operator.conj()) for operator in qubit_noise(case.channel, case.p))
    return tnqmetro.fin(n, [], np.diag([0.0, 1.0]), [superoperator], imprecision=ROUGH)[0]


def warm_up(case: Case) -> None:
    _qfi(case, 3)


def prepare(case: Case, seed: int, max_time: float | None = None) -> Callable[[], float]:
    np.random.seed(seed)  # noqa: NPY002 (it has no seed argument)
    return lambda: _qfi(case, case.n)
