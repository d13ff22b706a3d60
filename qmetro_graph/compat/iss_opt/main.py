"""The see-saw on a network of one's own."""

from collections.abc import Hashable
from typing import Any

import qmetro_graph
from qmetro_graph import ArgumentError, Result, Strategy

from ..qmtensor.classes.tensors import TensorNetwork
from ..qmtensor.operations import is_const, is_var
from ._circuit import Circuit
from ._pieces import read
from ._values import solved, start

__all__ = ["iss_opt"]


def iss_opt(
    tn: TensorNetwork,
    name: str | None = None,
    max_error_iterations: int = 10,
    max_iterations: int = 500,
    min_iterations: int = 10,
    eps: float = 0.0001,
    init_tn: TensorNetwork | None = None,
    print_messages: bool | str = False,
    var_iterations: int = 1,
    sld_iterations: int = 1,
    art_noise_spaces: list[list[Hashable]] | None = None,
    art_noise_params: tuple[float, float] = (0.5, 0.1),
    contraction_order: list[str] | None = None,
    adaptive_art_noise: bool = True,
) -> tuple[float, list[list[float]], TensorNetwork, bool]:
    """Choose the variables of `tn` that give the largest QFI. Outputs that are left open are traced out.

    `name` is that of the network returned. A variable starts from the constant of its name in `init_tn`, if
    there is one. `print_messages` shows a progress bar. The other options have no effect.

    Returns:
        The QFI, summed over the connected parts; the history of each part; a copy of `tn` with constants in
        place of its variables; and whether every part converged.
    """
    if not isinstance(tn, TensorNetwork) or not tn.tensors:
        raise ArgumentError(
            "iss_opt takes a TensorNetwork: the product of states, channels and a measurement."
        )
    given = {} if init_tn is None else {key: t for key, t in init_tn.tensors.items() if is_const(t)}
    problems = []
    for names in tn.connected_components():
        pieces = read(TensorNetwork([tn.tensors[key] for key in names], tn.sdict, ""))
        variables = [piece for piece in pieces if is_var(piece.tensors[0])]
        started = [piece for piece in variables if all(tensor.name in given for tensor in piece.tensors)]
        initial = {
            piece.name: start(piece, [given[tensor.name] for tensor in piece.tensors]) for piece in started
        }
        problems.append((Circuit(pieces, tn.sdict).strategy, variables, initial))

    results, tensors = [], {key: tensor.copy() for key, tensor in tn.tensors.items() if is_const(tensor)}
    for strategy, variables, initial in problems:
        results.append(_optimize(strategy, initial, print_messages))
        tensors |= {tensor.name: tensor for piece in variables for tensor in solved(piece, results[-1])}
    network = TensorNetwork([tensors[key] for key in tn.tensors], tn.sdict, name or f"{tn.name} optimized")
    return (
        sum(r.qfi for r in results),
        [r.history for r in results],
        network,
        all(r.converged for r in results),
    )


def _optimize(strategy: Strategy, initial: dict[str, Any], print_messages: bool | str) -> Result:
    init = {name: value for name, value in initial.items() if value is not None}
    result = qmetro_graph.optimize(strategy, init=init or None, progress=bool(print_messages))
    if result.stop_reason == "interrupted":  # Else a script's loop would record this value and carry on.
        raise KeyboardInterrupt
    return result
