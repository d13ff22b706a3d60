"""Exact optima of uses whose order is not fixed."""

from collections.abc import Sequence
from functools import partial

from qmetro_graph._engine.uses import Uses, read_channels, require_one_parameter, unordered_steps
from qmetro_graph._model.channel import Channel

from .exact_result import UnorderedResult


def switch_qfi(
    ch: Channel | Sequence[Channel], n: int | None = None, *, solver: str | None = None
) -> UnorderedResult:
    """The largest QFI of `n` uses in a quantum switch: all orders at once, with no controls.

    Probe, ancilla and the control of the order start in any state. The result has `lower`, `upper` and
    `value` as for `parallel_qfi`, and the protocol as its `process`.

    Args:
        ch: A channel without memory, or a list of different ones. All inputs and outputs have one dimension.
        n: The number of uses. A list is used once, or repeated `n` times.
        solver: None, or the name of a cvxpy solver.

    Raises:
        TooLargeError: If the problem would pass the memory limit.

    Examples:
        >>> import qmetro_graph as qg
        >>> print(f"{qg.exact.switch_qfi(qg.channels.par_amp_damping(0.75), 2):.4f}")
        2.9388
    """
    return _solve(ch, n, "switch", solver)


def superposition_qfi(
    ch: Channel | Sequence[Channel], n: int | None = None, *, solver: str | None = None
) -> UnorderedResult:
    """The largest QFI of `n` uses in a superposition of orders, each with its own controls between the uses.

    The arguments and the result are those of `switch_qfi`, but the dimensions may differ.

    Examples:
        >>> import qmetro_graph as qg
        >>> print(f"{qg.exact.superposition_qfi(qg.channels.par_amp_damping(0.75), 3):.4f}")
        6.9474
    """
    return _solve(ch, n, "superposition", solver)


def indefinite_qfi(
    ch: Channel | Sequence[Channel], n: int | None = None, *, solver: str | None = None
) -> UnorderedResult:
    """The largest QFI of `n` uses in any process matrix, even one that no known experiment makes.

    The arguments and the result are those of `switch_qfi`, but the dimensions may differ.

    Examples:
        >>> import qmetro_graph as qg
        >>> print(f"{qg.exact.indefinite_qfi(qg.channels.par_amp_damping(0.75), 3):.4f}")
        6.9530
    """
    return _solve(ch, n, "indefinite", solver)


def _solve(ch: Channel | Sequence[Channel], n: int | None, kind: str, solver: str | None) -> UnorderedResult:
    from qmetro_graph.solvers.exact.unordered import process, unordered_optimum  # noqa: PLC0415  (much of SciPy)

    where = f"{kind}_qfi"
    channels, rounds = read_channels(ch, n, where)
    require_one_parameter(channels, where)
    steps = unordered_steps(channels, rounds, where, kind == "switch")
    found = unordered_optimum(steps, kind, solver)
    sides = found.lower, found.upper, bool(found.converged), found.method
    uses, (amplitude,) = Uses(tuple(channels) * rounds, None), found.teeth
    result = UnorderedResult(*sides, len(amplitude), (), uses, partial(process, amplitude, steps))
    result._warn_if_apart()
    return result
