"""Names for `except` clauses. The see-saw here has no such failures, so it never raises them."""

from typing import Any

from qmetro_graph import QMetroError

__all__ = [
    "MaxIterExceededError",
    "NonHermitianError",
    "NormMatZeroEigenval",
    "SingleIterError",
    "SolverError",
]


class MaxIterExceededError(QMetroError):
    """A search ran out of iterations."""

    def __init__(self, max_iter: int, qfi: float, qfis: list[float], *args: object) -> None:
        super().__init__(max_iter, qfi, qfis, *args)
        self.max_iter, self.qfi, self.qfis = max_iter, qfi, qfis


class SolverError(QMetroError):
    """The update of one variable failed."""

    def __init__(self, name: str, cause: Exception | str, m0: Any, m1: Any, *_: object) -> None:
        super().__init__(name, cause, m0, m1)
        self.name, self.cause, self.m0, self.m1 = name, cause, m0, m1


class NonHermitianError(QMetroError):
    """An operator lost its Hermiticity."""

    def __init__(self, name: str, nonhermiticity: float, *_: object) -> None:
        super().__init__(name, nonhermiticity)
        self.name, self.nonhermiticity = name, nonhermiticity


class SingleIterError(QMetroError):
    """One sweep failed."""

    def __init__(self, cause: Exception, iteration: int, qfi: float, qfis: list[float], *_: object) -> None:
        super().__init__(cause, iteration, qfi, qfis)
        self.cause, self.iteration, self.qfi, self.qfis = cause, iteration, qfi, qfis


class NormMatZeroEigenval(QMetroError):
    """The norm matrix of an MPS site was singular."""

    def __init__(self, eigval: float, *_: object) -> None:
        super().__init__(eigval)
        self.eigval = eigval
