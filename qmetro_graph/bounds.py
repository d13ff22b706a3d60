"""Proven upper bounds on the QFI: for n uses of a channel, for n → ∞, and for any strategy.

Every value is evaluated at a feasible point, so it holds however inaccurate the solver was; if the
solver stopped short, a `RuntimeWarning` says that the bound may be loose. Each function takes `solver`:
None runs the package's own interior-point method, and a name such as `"CLARABEL"`, `"SCS"` or `"MOSEK"`
sends the same programs through cvxpy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ._api.result import Result
from ._api.strategy import Strategy
from ._engine.bound import bound_of
from ._engine.numbers import read_most, read_numbers
from ._engine.uses import require_on_teeth, require_one_parameter, tooth_sizes
from ._language.combs import as_comb
from ._model.arrays import Array
from ._model.channel import Channel, require_channel
from ._model.channel_forms import Form, kraus_form
from ._model.defects import warn
from ._model.errors import ArgumentError
from ._model.evolution.lindblad import Lindblad
from ._model.graph import Graph
from ._model.inputs import as_array, as_count, as_counts, as_real
from ._model.precision import together
from ._model.states import as_state
from ._model.text import rounded_up
from ._model.threads import one_blas_thread
from .compiler.blocks import Block
from .solvers import sdp
from .solvers.bounds import asymptotic as _asymptotic
from .solvers.bounds import frontier, recursion, runs
from .solvers.bounds.linking import Linker, repeated

__all__ = [
    "Bound",
    "Split",
    "adaptive",
    "asymptotic",
    "best_split",
    "causal_superposition",
    "correlated",
    "of",
    "parallel",
]


class _Default(float):
    """Tells an `rtol` that is left out from the same number given, since the signature may not change."""


_RTOL = _Default(1e-5)


@dataclass(frozen=True)
class Bound:
    """A limit on the QFI of a strategy, whatever values its variables take.

    Attributes:
        value: The bound; `float(bound)` gives it too.
        method: Which bound it is, such as `"parallel"`, `"adaptive"` or `"correlated, blocks of 2"`.
            If the graph's parts use different ones, they are joined by `" + "`.
    """

    value: float
    method: str

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def __str__(self) -> str:
        return f"QFI ≤ {rounded_up(self.value, 8)} ({self.method})"


class Split(NamedTuple):
    """The best way to spend some uses on independent runs.

    Attributes:
        qfi: The sum of the runs' QFIs.
        runs: How many runs to make of each length, the longest first.
    """

    qfi: float
    runs: dict[int, int]


def parallel(ch: Channel, n: int | Sequence[int], *, solver: str | None = None) -> Array:
    """Bounds for 1, …, n uses side by side: 4k·min_h (‖α‖ + (k − 1)‖β‖²) for k uses.

    Args:
        ch: A channel without memory.
        n: The largest number of uses; or a list, for a bound at each of those alone.
        solver: None, or the name of a cvxpy solver.

    Examples:
        >>> import qmetro_graph as qg
        >>> print(qg.bounds.parallel(qg.channels.par_amp_damping(0.75), 100)[-1].round(1))
        1071.4
    """
    step, (ns, places) = _step(ch, "bounds.parallel"), read_numbers(n, "bounds.parallel")
    if step.memory != (1, 1):
        raise ArgumentError(
            "bounds.parallel: this channel has memory, through which each use influences the next. Use "
            "bounds.correlated(ch, n, block_size), which holds for parallel strategies too."
        )
    with one_blas_thread():
        return frontier.parallel(step, ns, _solver(solver))[places]


def adaptive(ch: Channel, n: int | Sequence[int], *, solver: str | None = None) -> Array:
    """Bounds for 1, …, n uses with any controls and ancillas between them.

    Args:
        ch: The channel. A memory is handed to the controller at every step; `correlated` is tighter.
        n: The largest number of uses; or a list, for a bound at each of those alone.
        solver: None, or the name of a cvxpy solver.

    Examples:
        >>> import qmetro_graph as qg
        >>> print(qg.bounds.adaptive(qg.channels.par_amp_damping(0.75), 3).round(2))
        [0.86 3.22 6.79]
    """
    step, (ns, places) = _step(ch, "bounds.adaptive"), read_numbers(n, "bounds.adaptive")
    with one_blas_thread():
        return recursion.after_blocks(step, step, ns, _solver(solver))[places]


def causal_superposition(ch: Channel, n: int | Sequence[int], *, solver: str | None = None) -> Array:
    """Bounds for 1, …, n uses that hold even if the order of the uses is in superposition.

    Args:
        ch: The channel. A memory is handed to the controller at every step.
        n: The largest number of uses; or a list, for a bound at each of those alone.
        solver: None, or the name of a cvxpy solver.
    """
    where = "bounds.causal_superposition"
    step, (ns, places) = _step(ch, where), read_numbers(n, where)
    with one_blas_thread():
        return frontier.causal_superposition(step, ns, _solver(solver))[places]


def correlated(
    ch: Channel,
    n: int | Sequence[int],
    block_size: int,
    *,
    env_state: Any = None,
    discard_env: bool = False,
    every_n: bool = False,
    solver: str | None = None,
) -> tuple[Array, Array]:
    """Bounds for adaptive (and so for parallel) uses of a channel whose memory links them.

    The environment is private inside each block of uses and handed to the controller between blocks.
    Larger blocks are tighter, and exponentially dearer. They tighten the bound of a memoryless channel too.

    Args:
        ch: The channel.
        n: The largest number of uses; or a list, for a bound at each of those alone.
        block_size: The uses in a block, m.
        env_state: The state in which the environment starts. By default the controller prepares it.
        discard_env: Whether the environment is traced out after the last use. By default it is measured.
            Each value returned is then for a protocol that ends, and discards, at its number of uses.
        every_n: Give a bound for each of 1, …, n uses, not only for m, 2m, … and n. A list decides alone.
        solver: None, or the name of a cvxpy solver.

    Returns:
        The numbers of uses, and the bound for each. Where m does not divide one, its last block is shorter.
    """
    where = "bounds.correlated"
    step, size = _step(ch, where), as_count(block_size, f"{where}: block_size")
    discard, every = _flag(discard_env, f"{where}: discard_env"), _flag(every_n, f"{where}: every_n")
    ns, places = read_numbers(n, where, 1 if every else size)
    _require_linkable(step, ns[-1], where)
    state = None
    if env_state is not None:
        rho = as_state(env_state, step.memory[0], f"{where}: env_state")
        state = Block.from_map(*kraus_form(Form(rho, 0 * rho), (1, len(rho)))[0], (1, len(rho)))
    with one_blas_thread():
        values = recursion.correlated(step, ns, size, _solver(solver), state=state, discard=discard)
    return ns[places], values[places]


def asymptotic(
    ch: Channel,
    block_size: int = 1,
    *,
    teeth: Sequence[Any] | None = None,
    rtol: float = _RTOL,
    solver: str | None = None,
) -> tuple[float, int]:
    """The leading term, coefficient·n^power, of the bounds for n → ∞. The power is 1 or 2.

    Args:
        ch: The channel, with or without memory.
        block_size: The uses in a block, as in `correlated`.
        teeth: Says that `ch` is a comb without an environment, as in `exact.adaptive_qfi`. Each tooth is a
            use.
        rtol: The power is 1 if the noise can mimic the whole signal, which is a linear system. If `rtol` is
            given, a part of the signal, or a noise amplitude, below this relative size counts as zero. If
            it is left out, the precision that the channel's numbers had when it was built decides.
        solver: None, or the name of a cvxpy solver.

    Returns:
        `(coefficient, power)`; `(0.0, 1)` for a channel that does not depend on θ.

    Warns:
        RuntimeWarning: `rtol` is left out, and the decision between n and n² is close.

    Examples:
        >>> import qmetro_graph as qg
        >>> print("{:.3f} n^{}".format(*qg.bounds.asymptotic(qg.channels.par_amp_damping(0.75))))
        12.000 n^1
    """
    where = "bounds.asymptotic"
    ch = require_channel(ch, where)
    step, size = _step(ch, where), as_count(block_size, f"{where}: block_size")
    if teeth is not None:
        sizes = tooth_sizes(teeth, where)
        if step.memory != (1, 1) or tuple(map(math.prod, zip(*sizes, strict=True))) != ch.dims:
            raise ArgumentError(
                f"{where}: teeth must list every input and output of {ch!r}, which has no memory."
            )
        require_on_teeth(ch, sizes, where)
        as_comb(ch.choi, ch.dchoi, sizes, where)
        step = Block.from_comb(ch.kraus, ch.dkraus, tuple(sizes))
    is_given, rtol = rtol is not _RTOL, as_real(rtol, f"{where}: rtol")
    if not 1e-14 <= rtol < 1:
        raise ArgumentError(f"{where}: rtol must be at least 1e-14 and below 1; got {rtol!r}.")
    _require_linkable(step, 2, where)
    with one_blas_thread():
        name = _solver(solver)
        block = Linker(name).block(repeated(step, size))
        law = _asymptotic.scaling(block, rtol if is_given else together([ch._precision] * size), name)
    doubt, cure = law.doubt, "Give exact Kraus operators, or decide with rtol"
    if law.power == 2 and not (is_given or doubt):
        evolutions = [node for node in ch._family.nodes if isinstance(node, Lindblad)]
        if any(evolution.hides_noise() for evolution in evolutions):
            doubt = "a part of its noise is too weak for double precision, and may make the power 1"
            cure = "Use a longer time t, or write its Kraus operators in closed form"
    if doubt:
        warn(
            f"{where}: the decision between n and n² is close. The power is {law.power} at the precision of "
            f"this channel, but {doubt}. {cure}. The bounds for a "
            "given n, such as bounds.adaptive(ch, n), hold either way."
        )
    return law.coefficient, law.power


def of(strategy: Any, *, block_size: int | None = None, solver: str | None = None) -> Bound:
    """The least bound that applies to a strategy, read off its graph and summed over its independent parts.

    Args:
        strategy: A `Strategy`, a compiled program or a `Result`.
        block_size: The uses in a block along each memory. By default, as many as take about a second.
        solver: None, or the name of a cvxpy solver.

    Raises:
        InvalidChannelError: A node has θ at the edge of its range, where no finite bound need exist.
        TooLargeError: A step, or a mixed θ-dependent state, is too large to be bounded.

    Examples:
        >>> import qmetro_graph as qg
        >>> bound = qg.bounds.of(qg.strategies.adaptive(qg.channels.par_amp_damping(0.75), 10))
        >>> print(f"{bound:.1f}", bound.method)
        52.1 adaptive
    """
    if isinstance(strategy, Result):
        strategy = strategy.strategy
    graph = strategy._freeze() if isinstance(strategy, Strategy) else getattr(strategy, "_graph", None)
    if not isinstance(graph, Graph):
        raise ArgumentError(
            f"bounds.of: expected a Strategy, a compiled program or a Result, but got "
            f"{type(strategy).__name__}. For n uses of a channel, call bounds.adaptive(ch, n)."
        )
    graph.require_one_parameter("bounds.of", "The result's cost_bound is the limit for them all.")
    size = None if block_size is None else as_count(block_size, "bounds.of: block_size")
    return Bound(*bound_of(graph, size, _solver(solver)))


def best_split(qfis: Any, n: int | None = None, *, lengths: Any = None) -> Split:
    """The best way to spend n uses on independent runs, given the QFI of one run of each length.

    Args:
        qfis: The QFI of one run, for each length.
        n: The uses to spend; by default the longest length. Uses that fit no run are left idle.
        lengths: The uses in each run; by default 1, 2, 3, ….

    Examples:
        >>> import qmetro_graph as qg
        >>> qg.bounds.best_split([1.0, 4.0, 6.5], 7)
        Split(qfi=14.5, runs={3: 1, 2: 2})
    """
    where = "bounds.best_split"
    values = as_array(qfis, f"{where}: qfis")
    if (
        values.ndim != 1
        or not len(values)
        or values.imag.any()
        or values.real.min() < -1e-9 * abs(values).max()
    ):
        raise ArgumentError(f"{where}: qfis must be a list of one or more numbers, none of them negative.")
    sizes = range(1, len(values) + 1) if lengths is None else as_counts(lengths, f"{where}: lengths")
    if len(sizes) != len(values):
        raise ArgumentError(
            f"{where}: got {len(values)} qfis and {len(sizes)} lengths; give one of each per run."
        )
    uses = read_most(max(sizes) if n is None else n, where)
    totals, last = runs.best_totals(np.array([min(size, uses + 1) for size in sizes]), values.real, uses)
    return Split(float(totals[uses]), runs.runs_of(last, uses))


def _step(ch: Any, where: str) -> Block:
    require_one_parameter([channel := require_channel(ch, where)], where)
    return Block.from_channel(channel)


def _flag(value: Any, where: str) -> bool:
    if not isinstance(value, int | np.bool_ | np.integer) or value not in (0, 1):
        raise ArgumentError(f"{where} must be True or False; got {value!r:.60}.")
    return bool(value)


def _require_linkable(step: Block, n: int, where: str) -> None:
    if n > 1 and step.memory[0] != step.memory[1]:
        raise ArgumentError(
            f"{where}: the channel's environment has dimension {step.memory[0]} going in and "
            f"{step.memory[1]} coming out, so it cannot follow itself. Write the sequence as a Strategy and "
            "call bounds.of."
        )


def _solver(solver: Any) -> str | None:
    return None if solver is None else sdp.choose_solver(solver)
