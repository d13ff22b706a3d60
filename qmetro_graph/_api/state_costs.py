"""The Fisher matrix and the costs of one state that depends on several parameters."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.fisher import read_with_floor
from qmetro_graph._model.inputs import as_array, listed
from qmetro_graph._model.linalg import largest
from qmetro_graph._model.text import rounded_down, rounded_up
from qmetro_graph._model.weight import read_weight, unseen

if TYPE_CHECKING:
    from qmetro_graph.solvers.exact.output import Output


def state_qfim(rho: Any, drhos: Any) -> Array:
    """The quantum Fisher matrix F_ij = Re Tr(ρ L_i L_j) of a state of any rank.

    Args:
        rho: A density matrix or a ket.
        drhos: Its derivative by each parameter: a list, or a mapping whose sorted names order the matrix.

    Warns:
        RuntimeWarning: As `state_qfi` does.

    Examples:
        >>> import numpy as np, qmetro_graph as qg
        >>> qg.state_qfim(np.diag([0.8, 0.2]), {"p": np.diag([1, -1]), "x": [[0, 0.5], [0.5, 0]]}).round(6)
        array([[6.25, 0.  ],
               [0.  , 1.  ]])
    """
    return _output(rho, _named(rho, drhos, "state_qfim"), "state_qfim").fisher


def holevo_bound(rho: Any, drhos: Any, weight: Any = None) -> float:
    """The least Tr(W·Cov) for each copy of a state, which collective measurements on many copies attain.

    It is the least Tr(W Re Z) + ‖√W Im Z √W‖₁ over locally unbiased X_i, with Z_ij = Tr(ρ X_i X_j).

    Args:
        rho: A density matrix or a ket.
        drhos: Its derivative by each parameter: a list, or a mapping whose sorted names order `weight`.
        weight: A positive semidefinite matrix, or a mapping for its diagonal in which a name left out is a
            nuisance. By default the identity.

    Warns:
        RuntimeWarning: If the value is infinite, since the weight asks for what the state cannot see.

    Examples:
        >>> import numpy as np, qmetro_graph as qg
        >>> x, y = np.array([[0, 0.5], [0.5, 0]]), np.array([[0, -0.5j], [0.5j, 0]])
        >>> round(qg.holevo_bound(np.diag([0.8, 0.2]), [x, y]), 6)  # 2 + 2·0.6
        3.2
    """
    return _bound(rho, drhos, weight, "holevo", "holevo_bound")


def nagaoka_hayashi_bound(rho: Any, drhos: Any, weight: Any = None) -> float:
    """A Tr(W·Cov) that no measurement of one copy at a time passes, and none need attain.

    It is at least the Holevo bound, and takes the same arguments.

    Raises:
        TooLargeError: If its semidefinite program would pass the memory limit.

    Examples:
        >>> import numpy as np, qmetro_graph as qg
        >>> x, y = np.array([[0, 0.5], [0.5, 0]]), np.array([[0, -0.5j], [0.5j, 0]])
        >>> round(qg.nagaoka_hayashi_bound(np.diag([0.8, 0.2]), [x, y]), 6)
        4.0
    """
    return _bound(rho, drhos, weight, "nagaoka-hayashi", "nagaoka_hayashi_bound")


def _named(rho: Any, drhos: Any, where: str) -> dict[str, Any]:
    drhos = listed(drhos)
    if isinstance(drhos, Mapping) and drhos and all(isinstance(name, str) for name in drhos):
        return dict(sorted(drhos.items()))
    is_list = isinstance(drhos, Sequence) and not isinstance(drhos, str)
    if (is_list or (isinstance(drhos, np.ndarray) and drhos.ndim)) and len(drhos):
        state, first = as_array(rho, f"{where}: rho"), as_array(drhos[0], f"{where}: drhos[0]")
        if first.size >= state.size or first.ndim == 2:  # else it is a row of one derivative
            return {f"drhos[{k}]": drho for k, drho in enumerate(drhos)}
    raise ArgumentError(
        f"{where}: drhos must hold a derivative of rho for each parameter, as a list such as [drho] or a "
        f"mapping from names; got {drhos!r:.60}."
    )


def _output(rho: Any, drhos: dict[str, Any], where: str) -> "Output":
    from qmetro_graph.solvers.exact.output import Output  # noqa: PLC0415  (much of SciPy)

    derivatives, floors = [], []
    for name, drho in drhos.items():
        state, derivative, floor = read_with_floor(rho, drho, f"{where}, for {name}")
        # A ket that only gains a phase leaves rounding, which would pass for a parameter in a small unit.
        derivatives.append(derivative * (largest(derivative) > 1e-14 * largest(as_array(drho, where))))
        floors.append(floor)
    return Output.of_matrix(state, np.array(derivatives), max(floors))


def _bound(rho: Any, drhos: Any, weight: Any, cost: str, where: str) -> float:
    named = _named(rho, drhos, where)
    matrix = read_weight(weight, tuple(named), where)
    output = _output(rho, named, where)
    lower, upper = output.cost(matrix, cost)
    if lower == math.inf:
        message = f"The state cannot see {unseen(output.fisher, tuple(named))}, so the bound is infinite."
        warnings.warn(f"{where}: {message}", RuntimeWarning, stacklevel=3)
    elif upper > lower * (1 + 1e-6):
        message = f"The bound {rounded_down(lower, 9)} holds, but the best may reach {rounded_up(upper, 9)}."
        warnings.warn(f"{where}: {message}", RuntimeWarning, stacklevel=3)
    return lower
