"""Exact optima of a few uses of a channel, over all protocols of a kind and with any ancilla.

Each function returns an `ExactResult`: an attained `lower`, a proven `upper`, and the optimal protocol.
If the two sides differ by more than 1e-6 relative, it warns and the result's `converged` is false.
"""

import math
import warnings
from collections.abc import Sequence
from typing import Any

from ._api.exact_result import ExactResult
from ._engine.uses import Uses, read_channels, read_teeth, read_uses, split_channel, split_comb
from ._model.channel import Channel, require_channel
from ._model.inputs import as_count
from ._model.text import rounded_up

__all__ = ["ExactResult", "adaptive_qfi", "channel_qfi", "comb_qfi", "parallel_qfi"]


def channel_qfi(
    ch: Channel,
    *,
    env_state: Any = None,
    env_control: bool | tuple[bool, bool] = False,
    method: str = "auto",
    solver: str | None = None,
) -> ExactResult:
    """The largest QFI of one use of `ch`. The options are those of `parallel_qfi`."""
    uses = read_uses([require_channel(ch, "channel_qfi")], 1, "channel_qfi", env_state, env_control)
    return _solve(uses, True, method, solver)


def parallel_qfi(
    ch: Channel | Sequence[Channel],
    n: int | None = None,
    *,
    env_state: Any = None,
    env_control: bool | tuple[bool, bool] = False,
    method: str = "auto",
    solver: str | None = None,
) -> ExactResult:
    """The largest QFI of `n` entangled probes, each sent through `ch` once.

    Args:
        ch: The channel, or a list of different ones. An environment passes from each use to the next.
        n: The number of uses. A list is used once, or repeated `n` times.
        env_state: The initial state of the environment; maximally mixed by default.
        env_control: Hands the environment to the controller, as `(incoming, outgoing)` or one value for
            both. It then counts as the first factor of the first probe's input or the last one's output.
        method: "auto", "newton" (interior point), "climb" (L-BFGS) or "sdp" (the plain SDP, by cvxpy).
        solver: The name of a cvxpy solver. It selects `method="sdp"`.

    Raises:
        TooLargeError: If the problem would pass the memory limit.
        SolverError: If `solver` is not available, or fails.
    """
    channels, rounds = read_channels(ch, n, "parallel_qfi")
    return _solve(read_uses(channels, rounds, "parallel_qfi", env_state, env_control), True, method, solver)


def adaptive_qfi(
    ch: Channel | Sequence[Channel],
    n: int | None = None,
    *,
    env_state: Any = None,
    env_control: bool | tuple[bool, bool] = False,
    teeth: Sequence[Any] | None = None,
    input_qfi: float = 0.0,
    method: str = "auto",
    solver: str | None = None,
) -> ExactResult:
    """The largest QFI of `n` uses of `ch` in turn, with any control between them.

    Args:
        ch: The channel, or a list of different ones. An environment passes from each use to the next.
        n: The number of uses. A list is used once, or repeated `n` times.
        env_state: The initial state of the environment; maximally mixed by default.
        env_control: Hands the environment to the controller, as `(incoming, outgoing)` or one value for
            both. It then counts as the first factor of the first probe's input or the last one's output.
        teeth: Says that the system of `ch` is a comb: `(in_dims, out_dims)` for each tooth, in order of
            time. The controller then acts between the teeth too.
        input_qfi: The controller starts with a pure qubit that already has this QFI. It counts as one
            more use, before the others, with an input of dimension 1.
        method: "auto", "newton" (interior point) or "sdp" (the plain SDP, by cvxpy).
        solver: The name of a cvxpy solver. It selects `method="sdp"`.

    Raises:
        TooLargeError: If the problem would pass the memory limit.
        SolverError: If `solver` is not available, or fails.
    """
    where = "adaptive_qfi"
    channels, rounds = read_channels(ch, n, where)
    if teeth is not None:
        sizes = read_teeth(teeth, where)
        channels = [part for whole in channels for part in split_channel(whole, sizes, where)]
    return _solve(
        read_uses(channels, rounds, where, env_state, env_control, input_qfi), False, method, solver
    )


def comb_qfi(
    choi: Any,
    dchoi: Any,
    teeth: Sequence[Any],
    n: int = 1,
    *,
    method: str = "auto",
    solver: str | None = None,
) -> ExactResult:
    """The largest QFI of a θ-dependent comb, with any control between its teeth.

    Args:
        choi: The comb's Choi matrix: all outputs ⊗ all inputs, each in tooth order.
        dchoi: Its θ-derivative.
        teeth: `(in_dims, out_dims)` for each tooth, in order of time. Either may be empty.
        n: The number of independent copies of the comb, used one after another.
        method: As for `adaptive_qfi`.
        solver: As for `adaptive_qfi`.

    Raises:
        InvalidChannelError: If it is not a comb with these teeth.
    """
    channels = split_comb(choi, dchoi, read_teeth(teeth, "comb_qfi"), "comb_qfi")
    return _solve(read_uses(channels, as_count(n, "comb_qfi: n"), "comb_qfi"), False, method, solver)


def _solve(uses: Uses, parallel: bool, method: str, solver: str | None) -> ExactResult:
    from .solvers.exact.driver import optimum  # noqa: PLC0415  (much of SciPy)

    steps = uses.steps()
    found = optimum(steps, parallel, method, solver)
    result = ExactResult._of(found, uses, math.prod(s.d_in for s in steps) if parallel else steps[-1].d_in)
    if not result.converged:
        warnings.warn(
            f"The exact optimum is only known to lie between {result.lower:.9g} (attained) and "
            f"{rounded_up(result.upper, 9)} (proven). Both hold; another method or solver may bring them "
            "closer.",
            RuntimeWarning,
            stacklevel=3,
        )
    return result
