"""Ready-made strategies: plain functions that write a graph with the public builder.

Each takes channels with memory. The environment starts in `env_state` (maximally mixed by default), passes
from one use to the next, and is discarded at the end.
"""

from typing import Any

import numpy as np

from ._api.strategy import Strategy, Wire
from ._language.gates import read_generators, read_limits
from ._language.mean import lists_terms, operator_and_limit
from ._language.steps import in_steps
from ._model.channel import Channel, require_channel
from ._model.errors import ArgumentError, WiringError
from ._model.evolution.timed_reading import is_timed
from ._model.inputs import as_array, as_count, listed
from ._model.limits import require_memory
from ._model.nodes import Bond, ControlKind
from ._model.subsystems import ORDER, require_on_wires

__all__ = ["adaptive", "collisional", "comb", "parallel", "pulse", "single"]

_BYTES_PER_USE = 4000  # its nodes and wires, as Python objects, once they are checked
_BYTES_PER_STEP = 30_000  # with its channel and its exponents, for a qubit


def single(
    ch: Channel, ancilla_dim: int = 1, *, env_state: Any = None, outcomes: Any = None, mean: Any = None
) -> Strategy:
    """One use of `ch`, on a probe that may be entangled with an ancilla.

    Args:
        ch: The θ-dependent channel.
        ancilla_dim: The ancilla's dimension; 1 for none.
        env_state: The initial state of the channel's environment.
        outcomes: Makes the measurement a variable POVM, as in `Strategy.measure`.
        mean: `(H, limit)` for the state, as in `Strategy.state`. An H of one probe counts each probe.

    Examples:
        >>> import qmetro_graph as qg
        >>> ch = qg.channels.par_amp_damping(0.75)
        >>> [round(qg.optimize(qg.strategies.single(ch, dim), seed=0).qfi, 2) for dim in (1, 2)]
        [0.75, 0.86]
    """
    return parallel(ch, 1, ancilla_dim, env_state=env_state, outcomes=outcomes, mean=mean)


def parallel(
    ch: Channel,
    n: int,
    ancilla_dim: int = 1,
    mps_bond_dim: Bond = None,
    sld_bond_dim: Bond = None,
    *,
    env_state: Any = None,
    outcomes: Any = None,
    mean: Any = None,
) -> Strategy:
    """`n` entangled probes, each sent through `ch` once. The wires are the probes, then the ancilla.

    Args:
        ch: The θ-dependent channel.
        n: The number of uses.
        ancilla_dim: The ancilla's dimension; 1 for none.
        mps_bond_dim: The bond dimension of the state as an MPS, or "auto"; None for a dense state.
        sld_bond_dim: The bond dimension of the pre-SLD as an MPO, or "auto"; None for a dense one.
        env_state: The initial state of the channel's environment.
        outcomes: Makes the measurement a variable POVM, as in `Strategy.measure`.
        mean: `(H, limit)` for the state, as in `Strategy.state`. An H of one probe counts each probe.

    Examples:
        >>> import qmetro_graph as qg
        >>> noiseless = qg.channels.par_dephasing(1)
        >>> strategy = qg.strategies.parallel(noiseless, 4, mps_bond_dim="auto", sld_bond_dim="auto")
        >>> round(qg.optimize(strategy, seed=0).qfi, 1)  # n², from a GHZ state
        16.0
    """
    s, n = Strategy(), as_count(n, "n")
    sensor = _Sensor(s, ch, n, env_state)
    dims = [sensor.d_in] * n + _ancilla(ancilla_dim)
    wires = s.state(dims, bond_dim=mps_bond_dim, mean=_on_probes(mean, dims, n), name="rho0")
    probes = [sensor(probe) for probe in wires[:n]]
    s.measure([*probes, *wires[n:]], bond_dim=sld_bond_dim, outcomes=outcomes, name="measurement")
    return s


def adaptive(
    ch: Channel,
    n: int,
    ancilla_dim: int = 1,
    *,
    tied: bool = False,
    kind: ControlKind = "cptp",
    env_state: Any = None,
    outcomes: Any = None,
    mean: Any = None,
) -> Strategy:
    """One probe sent through `ch` `n` times, with a control on probe and ancilla between the uses.

    Args:
        ch: The θ-dependent channel.
        n: The number of uses.
        ancilla_dim: The ancilla's dimension; 1 for none.
        tied: Whether all controls are one and the same.
        kind: What a control may be: "cptp", "unital" or "unitary".
        env_state: The initial state of the channel's environment.
        outcomes: Makes the measurement a variable POVM, as in `Strategy.measure`.
        mean: `(H, limit)` for the first state, as in `single`. It does not limit the controls.

    Examples:
        >>> import qmetro_graph as qg
        >>> strategy = qg.strategies.adaptive(qg.channels.par_amp_damping(0.75), 2, ancilla_dim=2)
        >>> round(qg.optimize(strategy, seed=0).qfi, 2)
        3.11
    """
    s, n = Strategy(), as_count(n, "n")
    sensor = _Sensor(s, ch, n, env_state)
    dims = [sensor.d_in, *_ancilla(ancilla_dim)]
    probe, *ancilla = s.state(dims, mean=_on_probes(mean, dims, 1), name="rho0")
    for i in range(n - 1):
        probe, *ancilla = s.control(
            [sensor(probe), *ancilla], out_dims=dims, kind=kind, tie="C" if tied else None, name=f"C{i}"
        )
    s.measure([sensor(probe), *ancilla], outcomes=outcomes, name="measurement")
    return s


def comb(
    ch: Channel, n: int, ancilla_dim: int = 1, *, env_state: Any = None, outcomes: Any = None
) -> Strategy:
    """The most general adaptive protocol: one comb, named "comb", whose first tooth prepares the probe.

    Args:
        ch: The θ-dependent channel.
        n: The number of uses.
        ancilla_dim: The dimension of the ancilla that the last tooth hands to the measurement; 1 for none.
            The inner memory is that of a comb without `memory_dim`, which `Program.report` shows.
        env_state: The initial state of the channel's environment.
        outcomes: Makes the measurement a variable POVM, as in `Strategy.measure`.

    Examples:
        >>> import qmetro_graph as qg
        >>> strategy = qg.strategies.comb(qg.channels.par_amp_damping(0.75), 2, ancilla_dim=2)
        >>> round(qg.optimize(strategy, seed=0).qfi, 2)
        3.11
    """
    s, n = Strategy(), as_count(n, "n")
    sensor = _Sensor(s, ch, n, env_state)
    teeth = [([sensor.d_out] if k else [], [sensor.d_in]) for k in range(n)]
    teeth[-1][1].extend(_ancilla(ancilla_dim))
    whole = s.comb(teeth, name="comb")
    wires: list[Wire] = []
    for k in range(n):
        probe, *ancilla = whole.tooth(k, wires)
        wires = [sensor(probe), *ancilla]
    s.measure(wires, outcomes=outcomes, name="measurement")
    return s


def collisional(
    ch: Channel,
    n: int,
    ancilla_dim: int = 2,
    mps_bond_dim: Bond = 2,
    sld_bond_dim: Bond = 4,
    *,
    tied: bool = False,
    kind: ControlKind = "cptp",
    env_state: Any = None,
    outcomes: Any = None,
    mean: Any = None,
) -> Strategy:
    """A probe that meets a new ancilla between each two uses of `ch`; all start out entangled.

    The state's wires are the probe, then the `n - 1` ancillas. The measurement takes the ancillas in the
    order in which they leave, then the probe.

    Args:
        ch: The θ-dependent channel.
        n: The number of uses.
        ancilla_dim: The dimension of each ancilla; 1 for none.
        mps_bond_dim: The bond dimension of the state as an MPS, or "auto"; None for a dense state.
        sld_bond_dim: The bond dimension of the pre-SLD as an MPO, or "auto"; None for a dense one.
        tied: Whether all collisions are one and the same.
        kind: What a collision may be: "cptp", "unital" or "unitary".
        env_state: The initial state of the channel's environment.
        outcomes: Makes the measurement a variable POVM, as in `Strategy.measure`.
        mean: `(H, limit)` for the first state, as in `single`. It does not limit the controls.

    Examples:
        >>> import qmetro_graph as qg
        >>> strategy = qg.strategies.collisional(qg.channels.par_amp_damping(0.75), 2)
        >>> round(qg.optimize(strategy, seed=0).qfi, 1)
        3.1
    """
    s, n = Strategy(), as_count(n, "n")
    sensor = _Sensor(s, ch, n, env_state)
    unit = _ancilla(ancilla_dim)
    dims = [sensor.d_in, *unit * (n - 1)]
    probe, *fresh = s.state(dims, bond_dim=mps_bond_dim, mean=_on_probes(mean, dims, 1), name="rho0")
    spent: list[Wire] = []
    for i in range(n - 1):
        probe, *leaving = s.control(
            [sensor(probe), *fresh[i : i + 1]],
            out_dims=[sensor.d_in, *unit],
            kind=kind,
            tie="C" if tied else None,
            name=f"C{i}",
        )
        spent += leaving
    s.measure([*spent, sensor(probe)], bond_dim=sld_bond_dim, outcomes=outcomes, name="measurement")
    return s


def pulse(
    H: Any,
    jumps: Any,
    dH: Any,
    drives: Any,
    t: Any,
    steps: int,
    *,
    limits: Any = None,
    djumps: Any = None,
    ancilla_dim: int = 1,
    outcomes: Any = None,
    mean: Any = None,
) -> Strategy:
    """A probe that evolves with H + Σ u_k(t)·drives[k], where each u_k is constant within a step.

    Noise, signal and drives act at once. `result.angles("pulse")` is u[step, k]; `result.plot()` draws it.

    Args:
        H: The Hamiltonian without the drives. It, `jumps`, `dH` and `djumps` are as for
            `Channel.from_lindblad`, so they may depend on time.
        jumps: The jump operators.
        dH: The θ-derivative of H, or a mapping from names to derivatives.
        drives: Constant Hermitian operators.
        t: The duration, or `(start, stop)`.
        steps: How many equal steps it is cut into.
        limits: `(low, high)` for every u_k, or one pair for each.
        djumps: The θ-derivatives of the jumps.
        ancilla_dim: The dimension of an ancilla, which is neither noisy nor driven; 1 for none.
        outcomes: Makes the measurement a variable POVM, as in `Strategy.measure`.
        mean: `(H, limit)` for the first state, as in `single`. It does not limit the drives.

    Examples:
        >>> import numpy as np, qmetro_graph as qg
        >>> X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])
        >>> s = qg.strategies.pulse(2 * X, [], Z / 2, [X], t=3, steps=4, limits=(-5, 5))
        >>> result = qg.optimize(s, seed=0)
        >>> print(round(result.qfi, 3), result.angles("pulse").round(1).ravel())  # it cancels H
        9.0 [-2. -2. -2. -2.]
    """
    where, steps, drives = "strategies.pulse", as_count(steps, "steps"), listed(drives)
    require_memory(_BYTES_PER_STEP * steps, "A pulse with this many steps", "Lower steps")
    if is_timed(drives):
        raise ArgumentError(f"{where}: drives must be constant. Move a carrier into H, by a rotating frame.")
    generators = read_generators(drives, None, where, "drives")
    limits, s = read_limits(limits, len(generators), where), Strategy()
    channels = in_steps(H, jumps, dH, djumps, t, steps, where)
    if (dim := channels[0].dims[0]) != generators.shape[1]:
        raise WiringError(f"{where}: H acts on dimension {dim}, but the drives on {generators.shape[1]}.")
    require_on_wires(drives, channels[0]._factors[0], where, "H has the subsystems", ORDER)
    dims = [dim, *_ancilla(ancilla_dim)]
    probe, *ancilla = s.state(dims, mean=_on_probes(mean, dims, 1), name="rho0")
    for k, channel in enumerate(channels):
        probe = s.gate(generators, probe, limits=limits, during=channel, name=f"pulse{k}")
    s.measure([probe, *ancilla], outcomes=outcomes, name="measurement")
    return s


def _ancilla(ancilla_dim: int) -> list[int]:
    """The dimensions of the ancilla's wires: one, or none."""
    dim = as_count(ancilla_dim, "ancilla_dim")
    return [dim] if dim > 1 else []


def _on_probes(mean: Any, dims: list[int], probes: int) -> Any:
    """An H of one probe's size becomes a term on each of the first wires."""
    if mean is None:
        return None
    operator, limit = operator_and_limit(mean, "state 'rho0'")
    if lists_terms(operator) or as_array(operator, "mean's H", sparse=True).shape != (dims[0],) * 2:
        return operator, limit
    return [operator] * probes + [None] * (len(dims) - probes), limit


class _Sensor:
    """Sends a probe through the channel, `n` times in all, and carries the environment along."""

    def __init__(self, s: Strategy, ch: Channel, n: int, env_state: Any) -> None:
        self._s, self._ch, self._uses_left = s, require_channel(ch, "ch"), n
        require_memory(_BYTES_PER_USE * n, "A graph with this many uses", "Lower n")
        env_in, env_out = ch.env_dim
        self.d_in, self.d_out = ch.dims[0] // env_in, ch.dims[1] // env_out
        if n > 1 and env_in != env_out:
            raise WiringError(
                f"ch takes an environment of dimension {env_in} and leaves one of dimension {env_out}, so "
                "it cannot follow itself. Use n=1, or write the chain with qg.Strategy()."
            )
        self._environment: list[Wire] = []
        if env_in > 1:
            value = np.eye(env_in) / env_in if env_state is None else env_state
            self._environment = [s.state(env_in, value, name="env_state")]
        elif env_state is not None and np.size(env_state) != 1:
            raise ArgumentError(
                "env_state was given, but ch takes no environment. Leave env_state out, or build the "
                "channel with env_dim."
            )
        self._out_dims = [env_out, self.d_out] if env_out > 1 else [self.d_out]

    def __call__(self, probe: Wire) -> Wire:
        *self._environment, probe = self._s.channel(
            self._ch, [*self._environment, probe], out_dims=self._out_dims
        )
        self._uses_left -= 1
        if not self._uses_left:
            self._s.discard(self._environment)
        return probe
