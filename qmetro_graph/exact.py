"""Exact optima of a few uses of a channel, over all protocols of a kind and with any ancilla.

A QFI comes as an `ExactResult`: an attained `lower`, a proven `upper`, and the optimal protocol. A cost has
the same attributes, with `lower` proven and `upper` attained. If the two sides differ by more than 1e-6
relative (to the variance, under a prior), the function warns and the result's `converged` is false.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ._api.exact_result import ExactCost, ExactResult
from ._api.orders import indefinite_qfi, superposition_qfi, switch_qfi
from ._engine.uses import (
    Uses,
    read_channels,
    read_uses,
    require_one_parameter,
    split_channel,
    split_comb,
    tooth_sizes,
)
from ._language.mean import dims_for, operator_and_limit, read_mean
from ._model.channel import Channel, require_channel
from ._model.inputs import as_count
from ._model.mean import pressing
from ._model.prior import as_prior
from ._model.weight import COSTS, read_cost, read_weight

__all__ = [
    "ExactCost",
    "ExactResult",
    "adaptive_cost",
    "adaptive_qfi",
    "channel_qfi",
    "comb_qfi",
    "indefinite_qfi",
    "parallel_cost",
    "parallel_qfi",
    "superposition_qfi",
    "switch_qfi",
]


def channel_qfi(
    ch: Channel,
    *,
    mean: tuple[Any, float] | None = None,
    env_state: Any = None,
    env_control: bool | tuple[bool, bool] = False,
    method: str = "auto",
    solver: str | None = None,
) -> ExactResult:
    """The largest QFI of one use of `ch`. The options are those of `parallel_qfi`.

    `mean=(H, limit)` allows only inputs with Tr(ρH) ≤ limit. H acts on the channel's input, and leaves the
    ancilla free. It goes with no cvxpy solver.

    Examples:
        >>> import qmetro_graph as qg
        >>> round(qg.exact.channel_qfi(qg.channels.par_amp_damping(0.75)).value, 4)
        0.8616
    """
    uses = read_uses(
        *_of_one(require_channel(ch, "channel_qfi"), 1, "channel_qfi"), "channel_qfi", env_state, env_control
    )
    return _solve(uses, True, method, solver) if mean is None else _solve_under(uses, mean, method, solver)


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

    Examples:
        >>> import qmetro_graph as qg
        >>> best = qg.exact.parallel_qfi(qg.channels.par_amp_damping(0.75), 4)
        >>> print(f"{best.lower:.4f} {best.upper:.4f}")
        8.3447 8.3447
    """
    channels, rounds = _of_one(ch, n, "parallel_qfi")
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

    Examples:
        >>> import qmetro_graph as qg
        >>> best = qg.exact.adaptive_qfi(qg.channels.par_amp_damping(0.75), 3)
        >>> print(f"{best:.3f} {qg.evaluate(best.strategy()).qfi:.3f}")
        6.399 6.399
    """
    where = "adaptive_qfi"
    channels, rounds = _of_one(ch, n, where)
    if teeth is not None:
        sizes = tooth_sizes(teeth, where)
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

    Examples:
        >>> import qmetro_graph as qg
        >>> pair = qg.channels.par_amp_damping(0.75).kron_pow(2)
        >>> round(qg.exact.comb_qfi(pair.choi, pair.dchoi, [(2, 2), (2, 2)]).value, 4)
        3.1096
    """
    channels = split_comb(choi, dchoi, tooth_sizes(teeth, "comb_qfi"), "comb_qfi")
    return _solve(read_uses(channels, as_count(n, "comb_qfi: n"), "comb_qfi"), False, method, solver)


def parallel_cost(
    ch: Channel | Sequence[Channel],
    n: int | None = None,
    weight: Any = None,
    cost: str = "holevo",
    *,
    prior: Any = None,
    env_state: Any = None,
    env_control: bool | tuple[bool, bool] = False,
    method: str = "auto",
    solver: str | None = None,
) -> ExactCost:
    """The least cost of `n` entangled probes, each sent through `ch` once.

    That is Tr(W·Cov) of several parameters, or under a prior the mean squared error of one run. `lower` is
    proven. `upper` and `value` are the cost of `strategy()`, whose measurement is left open. The errors of
    the solver and of the average over a prior lie between the two. The other
    arguments are those of `parallel_qfi`.

    Args:
        ch: The channel, or a list of different ones. Under a prior, each that depends on θ needs `at`.
        n: The number of uses. A list is used once, or repeated `n` times.
        weight: W: a positive semidefinite matrix in the order of `ch.parameters`, or a mapping for its
            diagonal, in which a name left out is a nuisance. By default the identity.
        cost: "holevo", which collective measurements on many runs attain; "sld", Tr(W·F⁻¹), which none
            need attain; or "nagaoka-hayashi", a limit for run-by-run measurements. For one parameter and
            no prior, each is W / QFI.
        prior: What is known of the offset δ of one parameter: a SciPy distribution, or `(deltas, weights)`.

    Raises:
        TooLargeError: If the problem would pass the memory limit.
        SolverError: If `solver` is not available, or fails.

    Examples:
        >>> import qmetro_graph as qg
        >>> from scipy.stats import norm
        >>> best = qg.exact.parallel_cost(qg.channels.par_amp_damping(0.75), 2, prior=norm(0, 0.5))
        >>> print(f"{best.lower:.5f} {best.upper:.5f}")
        0.16931 0.16931
        >>> x, z = [[0, 1], [1, 0]], [[1, 0], [0, -1]]
        >>> field = qg.Channel.from_lindblad([[0, 0], [0, 0]], [], dH={"x": x, "z": z}, t=1)
        >>> print(f"{qg.exact.parallel_cost(field, 2):.5f}")
        0.12500
    """
    return _solve_cost(ch, n, weight, cost, prior, env_state, env_control, True, method, solver)


def adaptive_cost(
    ch: Channel | Sequence[Channel],
    n: int | None = None,
    weight: Any = None,
    cost: str = "holevo",
    *,
    prior: Any = None,
    env_state: Any = None,
    env_control: bool | tuple[bool, bool] = False,
    method: str = "auto",
    solver: str | None = None,
) -> ExactCost:
    """The least cost of `n` uses of `ch` in turn, with any control between them.

    The arguments and the result are those of `parallel_cost`; `method` is "auto", "newton" or "sdp".

    Examples:
        >>> import qmetro_graph as qg
        >>> from scipy.stats import norm
        >>> best = qg.exact.adaptive_cost(qg.channels.par_amp_damping(0.75), 2, prior=norm(0, 0.5))
        >>> print(f"{best:.5f}")
        0.16666
    """
    return _solve_cost(ch, n, weight, cost, prior, env_state, env_control, False, method, solver)


def _of_one(ch: Any, n: Any, where: str) -> tuple[list[Channel], int]:
    channels, rounds = read_channels(ch, n, where)
    require_one_parameter(channels, where)
    return channels, rounds


def _solve(uses: Uses, parallel: bool, method: str, solver: str | None) -> ExactResult:
    from .solvers.exact.driver import optimum, optimum_in_sectors  # noqa: PLC0415  (much of SciPy)

    block = uses.one_large_block()
    found = block and optimum_in_sectors(block, method, solver)
    result = ExactResult._of(found or optimum(uses.steps(), parallel, method, solver), uses, parallel)
    result._warn_if_apart()
    return result


def _solve_under(uses: Uses, mean: Any, method: str, solver: str | None) -> ExactResult:
    from ._engine.limited import optimum_under  # noqa: PLC0415  (much of SciPy)

    mean = operator_and_limit(mean, "channel_qfi")
    dims = dims_for(mean, uses.channels[0]._system_dims[0], "channel_qfi")
    limit = read_mean(mean, dims, "channel_qfi")
    found = optimum_under(uses, limit, dims, method, solver)
    notice = pressing(limit, dims, [found.teeth[0].reshape(-1, math.prod(dims))])
    result = replace(ExactResult._of(found, uses, True), _notice=notice and f"; its state {notice}")
    result._warn_if_apart()
    return result


def _solve_cost(
    ch: Any,
    n: Any,
    weight: Any,
    cost: Any,
    prior: Any,
    env_state: Any,
    env_control: Any,
    parallel: bool,
    method: str,
    solver: str | None,
) -> ExactCost:
    from ._engine.least_cost import least_cost, least_joint_cost  # noqa: PLC0415  (much of SciPy)

    where = "parallel_cost" if parallel else "adaptive_cost"
    channels, rounds = read_channels(ch, n, where)
    if prior is not None:
        require_one_parameter(channels, f"{where} with a prior")
        prior = as_prior(prior)
        for k, channel in enumerate(channels):
            channel._require_family(f"{where}: ch[{k}]" if len(channels) > 1 else where)
    uses = read_uses(channels, rounds, where, env_state, env_control)
    weight, cost = read_weight(weight, uses.parameters, where), read_cost(cost, COSTS, where)
    if len(weight) > 1:
        found, note = least_joint_cost(uses, parallel, weight, cost, method, solver)
    else:
        found, note = least_cost(uses, parallel, prior, method, solver), ""
        found = replace(found, lower=found.lower * weight.item(), upper=found.upper * weight.item())
    result = replace(ExactCost._of(found, uses, parallel), _note=note)
    result._warn_if_apart("" if prior is None else ", or a prior with shorter tails,")
    return result
