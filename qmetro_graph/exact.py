"""Exact optima of a few uses of a channel, over all protocols of a kind and with any ancilla.

A QFI comes as an `ExactResult`: an attained `lower`, a proven `upper`, and the optimal protocol. A cost has
the same attributes, with `lower` proven and `upper` attained. If the two sides differ by more than 1e-6
relative (to the variance, under a prior), the function warns and the result's `converged` is false.
"""

from collections.abc import Sequence
from typing import Any

from ._api import optima
from ._api.exact_result import ExactCost, ExactResult, UnorderedResult
from ._engine.uses import read_uses, split_channel, split_comb, tooth_sizes
from ._model.channel import Channel, require_channel
from ._model.inputs import as_count

__all__ = [
    "ExactCost",
    "ExactResult",
    "UnorderedResult",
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
    where = "channel_qfi"
    uses = read_uses(
        *optima.of_one_parameter(require_channel(ch, where), 1, where), where, env_state, env_control
    )
    if mean is not None:
        return optima.limited_qfi(uses, mean, method, solver)
    return optima.qfi(uses, True, method, solver)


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
    channels, rounds = optima.of_one_parameter(ch, n, "parallel_qfi")
    return optima.qfi(
        read_uses(channels, rounds, "parallel_qfi", env_state, env_control), True, method, solver
    )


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
    channels, rounds = optima.of_one_parameter(ch, n, where)
    if teeth is not None:
        sizes = tooth_sizes(teeth, where)
        channels = [part for whole in channels for part in split_channel(whole, sizes, where)]
    return optima.qfi(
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
    return optima.qfi(read_uses(channels, as_count(n, "comb_qfi: n"), "comb_qfi"), False, method, solver)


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
    return optima.cost(ch, n, weight, cost, prior, env_state, env_control, True, method, solver)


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
    return optima.cost(ch, n, weight, cost, prior, env_state, env_control, False, method, solver)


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
    return optima.unordered_qfi(ch, n, "switch", solver)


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
    return optima.unordered_qfi(ch, n, "superposition", solver)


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
    return optima.unordered_qfi(ch, n, "indefinite", solver)
