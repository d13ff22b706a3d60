"""A quantum channel together with its derivative with respect to the unknown θ."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Number
from typing import Any

import numpy as np

from . import channel_reading as reading
from .arrays import Array
from .channel_forms import no_kraus_derivative
from .channel_reading import Given
from .defects import STRICT, Repair
from .errors import ArgumentError, InvalidChannelError
from .evolution.driven import evolutions
from .family import COMPOSE, KRON, LINK
from .foreign import is_foreign, is_foreign_channel
from .function import calls_of, differentiated
from .inputs import as_count, as_parameter, as_repair, listed
from .joint_map import JointMap
from .limits import require_memory
from .parameters import THETA, as_offsets
from .states import as_operator
from .subsystems import ORDER, agreed, require_fit, require_on_wires


class Channel(JointMap):
    """A channel at one value of θ, with its θ-derivative there. It is immutable.

    Build one with a `from_...` method, or take one from `qmetro_graph.channels`. `a @ b` applies `b` first.
    Multiples and sums, as in `0.3 * a + 0.7 * b`, are completely positive maps whose trace is checked when
    they are used.

    The constructors share these rules. A derivative that is left out is zero, and a mapping from names to
    derivatives gives several parameters. `env_dim` is the size of the environment, the first factor of input
    and output, or `(in, out)`. `repair` is the largest defect to mend, with the nearest channel in the
    Frobenius norm; without it, one up to 1e-3 is mended with a warning. A larger defect raises
    `InvalidChannelError`, which gives its size and any convention that would fit.

    Examples:
        >>> import numpy as np, qmetro_graph as qg
        >>> Z, K = np.diag([1, -1]), np.array([0.8 * np.eye(2), 0.6 * np.diag([1, -1])])
        >>> ch = qg.Channel.from_kraus(K, -0.5j * Z @ K)  # dephasing, and a rotation by θ
        >>> same = [
        ...     qg.Channel.from_choi(ch.choi, ch.dchoi),
        ...     qg.Channel.from_function(lambda theta: np.diag([1, np.exp(1j * theta)]) @ K, 0),
        ...     qg.Channel.from_lindblad(0 * Z, [np.sqrt(-np.log(0.28) / 2) * Z], dH=Z / 2, t=1),
        ...     qg.channels.signal(Z / 2) @ qg.Channel.from_ptm(np.diag([1, 0.28, 0.28, 1])),
        ...     qg.channels.signal(Z / 2) @ qg.Channel.from_chi(np.diag([0.64, 0, 0, 0.36])),
        ... ]
        >>> {round(qg.state_qfi(*each([2**-0.5, 2**-0.5])), 6) for each in [ch, *same]}
        {0.0784}
    """

    __array_ufunc__ = None  # so that a NumPy number times a channel reaches __rmul__

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise ArgumentError("Build a channel with Channel.from_kraus, from_choi or another from_... method.")

    @classmethod
    def from_kraus(
        cls, kraus: Any, dkraus: Any = None, *, env_dim: Any = 1, repair: float | None = None
    ) -> Channel:
        """The channel ρ → Σ K ρ K†.

        `kraus` lists operators of shape (out, in), or is one unitary or isometry. `dkraus` lists their
        θ-derivatives in the same order. `repair` keeps the number of operators.
        """
        return cls._checked(reading.read_kraus, kraus, dkraus, env_dim, repair, "kraus")

    @classmethod
    def from_choi(
        cls, choi: Any, dchoi: Any = None, *, dims: Any = None, env_dim: Any = 1, repair: float | None = None
    ) -> Channel:
        """The channel whose Choi matrix is Σ Λ(|i⟩⟨j|) ⊗ |i⟩⟨j|: unnormalised, output ⊗ input.

        `choi` and its θ-derivative `dchoi` may also be channels of QuTiP, Qiskit or PennyLane, in any
        representation. `dims` is `(d_in, d_out)`, environment included; by default d_in is the trace.
        """
        return cls._checked(reading.read_choi, choi, dchoi, env_dim, repair, "choi", listed(dims))

    @classmethod
    def from_superoperator(
        cls,
        S: Any,
        dS: Any = None,
        *,
        stacking: str,
        dims: Any = None,
        env_dim: Any = 1,
        repair: float | None = None,
    ) -> Channel:
        """The channel with vec(Λ(ρ)) = S·vec(ρ), for `S` of shape (d_out², d_in²) with θ-derivative `dS`.

        `stacking` is "column" if vec stacks the columns of ρ, as in QuTiP and Qiskit, or "row", as in
        `rho.reshape(-1)`. The wrong one gives the complex conjugate channel, which no check can notice.
        """
        read = reading.read_superoperator
        return cls._checked(read, S, dS, env_dim, repair, "superoperator", stacking, listed(dims))

    @classmethod
    def from_ptm(cls, R: Any, dR: Any = None, *, env_dim: Any = 1, repair: float | None = None) -> Channel:
        """The channel on qubits with the Pauli transfer matrix R[i, j] = Tr(P_i Λ(P_j)) / d.

        The strings P run through I, X, Y, Z on each wire, the first wire slowest. `dR` is the θ-derivative.
        """
        return cls._checked(reading.read_ptm, R, dR, env_dim, repair, "ptm")

    @classmethod
    def from_chi(
        cls, chi: Any, dchi: Any = None, *, env_dim: Any = 1, repair: float | None = None
    ) -> Channel:
        """The channel Λ(ρ) = Σ chi[i, j] P_i ρ P_j on qubits, with the P of `from_ptm`; `chi` has trace 1."""
        return cls._checked(reading.read_chi, chi, dchi, env_dim, repair, "chi")

    @classmethod
    def from_lindblad(
        cls, H: Any, jumps: Any, *, dH: Any = None, djumps: Any = None, t: Any, env_dim: Any = 1
    ) -> Channel:
        """Evolution for a time `t` under dρ/dt = −i[H, ρ] + Σ (L ρ L† − ½{L†L, ρ}), with ħ = 1.

        `jumps` lists the operators L, each with the square root of its rate inside, and may be empty. `dH`
        and `djumps` are the θ-derivatives. A QuTiP or Qiskit superoperator in the place of any operator is
        added to dρ/dt as it is, as in `qutip.mesolve`. Each operator may depend on time, as a function, a
        `QobjEvo` or a list `[H0, [H1, f], ...]`; `t` is then `(start, stop)`, or a duration from 0.
        """
        return cls._solved(*evolutions(H, jumps, dH, djumps, t), env_dim)

    @classmethod
    def from_function(
        cls, kraus_of_theta: Callable[..., Any], theta: Any, *, env_dim: Any = 1, repair: float | None = None
    ) -> Channel:
        """The channel `kraus_of_theta(theta)`, differentiated numerically, to about 1e-9.

        The function returns Kraus operators, a unitary, a `Channel`, or a ket or density matrix to prepare,
        and is called about a hundred times. The step adapts to the unit of θ and to the edges of its range,
        beyond which the function may raise an error or return NaN. A jump or a kink at `theta` is an error.
        If `theta` maps names to values, the function is called with those keywords.
        """
        where = "Channel.from_function"
        if not callable(kraus_of_theta) or isinstance(kraus_of_theta, Channel) or is_foreign(kraus_of_theta):
            got = type(kraus_of_theta).__name__
            raise ArgumentError(f"{where}: expected a function from θ to Kraus operators, but got {got}.")
        calls, mending = calls_of(kraus_of_theta, theta), Repair(as_repair(repair, where))

        def build(line: Any) -> Channel:
            return cls._cp_map(
                *differentiated(line[0], line[1], _returned, env_dim, mending), where, exact=True
            )

        return cls._by_name(calls, build, where, alone=False)

    @classmethod
    def _from_stored(cls, arrays: Mapping[str, Any], where: str) -> Channel:
        """The channel of `_stored`. It was exact, so any defect beyond rounding is damage."""
        given = Given(*reading.read_stored(arrays, where))
        return cls._cp_map(given, arrays["env_dim"], where)._mended(where, STRICT)

    @property
    def dims(self) -> tuple[int, int]:
        """`(d_in, d_out)`, environment included."""
        return self._dims

    @property
    def env_dim(self) -> tuple[int, int]:
        """The sizes `(in, out)` of the environment; `(1, 1)` for a channel without memory."""
        return self._env_dim

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters, sorted; `("theta",)` if none was named."""
        return self._names or (THETA,)

    @property
    def choi(self) -> Array:
        """The Choi matrix: unnormalised, output ⊗ input, read-only."""
        return self._first._as_choi.value

    @property
    def dchoi(self) -> Any:
        """The θ-derivative of the Choi matrix. Like every derivative, a dict if there are several names."""
        return self._derivatives(lambda own: own._as_choi.derivative)

    @property
    def kraus(self) -> Array:
        """The Kraus operators, as a read-only dense array (count, out, in)."""
        return self._first._dense_kraus.value

    @property
    def dkraus(self) -> Any:
        """The θ-derivatives of `kraus`. It raises `InvalidChannelError` if no Kraus form gives `dchoi`."""
        if not self._is_smooth:
            raise no_kraus_derivative()
        return self._derivatives(lambda own: own._dense_kraus.derivative)

    def at(self, delta: Any) -> Channel:
        """The channel at θ + `delta`, with its derivative there.

        It exists for `qmetro_graph.channels`, `from_function`, `from_lindblad` (with H + δ·dH and
        jumps + δ·djumps), channels with no derivative, which are constant, and all their algebra. A channel
        known at one θ only raises `ArgumentError`, and a δ outside its range `InvalidChannelError`.
        For several parameters, `delta` is a vector, or a mapping in which a name left out stays put.

        Examples:
            >>> import numpy as np, qmetro_graph as qg
            >>> rho, drho = qg.channels.par_dephasing(0.9).at(np.pi)([2**-0.5, 2**-0.5])
            >>> print(rho[0, 1].real.round(6))
            -0.4
        """
        offsets = as_offsets(delta, self.parameters, "ch.at: delta")
        self._require_family("ch.at")
        return self._moved(offsets) if any(offsets.values()) and not self._is_constant else self

    def __call__(self, rho: Any) -> tuple[Array, Any]:
        """The output and its θ-derivative, for a ket or a matrix on environment ⊗ system.

        The map is linear, so the matrix need not be a state: `ch(drho)[0]` carries a derivative along.
        """
        exact = require_channel(self, "ch(rho)")
        require_on_wires(rho, sum(self._subsystems(0), ()), "ch(rho)", "the channel's input has")
        return exact._applied(as_operator(rho, self._dims[0], "ch(rho)"))

    def __matmul__(self, other: Channel) -> Channel:
        _expect_channel(other, "a @ b")
        (env_in, given), (taken, env_out) = other._env_dim, self._env_dim
        if other._dims[1] != self._dims[0] or (given != taken and min(given, taken) > 1):
            raise InvalidChannelError(
                f"a @ b applies b first, so the output of b = {other!r} must be the input of a = {self!r}. "
                "Use kron to extend one of them, or link_env to join environments only."
            )
        made, needed = sum(other._subsystems(1), ()), sum(self._subsystems(0), ())
        require_fit(made, needed, "a @ b", "the output of b", "the input of a has", ORDER)
        # A square map without an environment of its own acts on the other's, which stays an environment.
        if self._env_dim == (1, 1) and self._dims[0] == self._dims[1]:
            env_out = given
        if other._env_dim == (1, 1) and other._dims[0] == other._dims[1]:
            env_in = taken
        sizes = {"o": self._dims[1], "m": self._dims[0], "i": other._dims[0]}
        factors = other._factors[0], self._factors[1]
        return self._join(other, COMPOSE, sizes, (sizes["i"], sizes["o"]), (env_in, env_out), factors)

    def kron(self, other: Channel) -> Channel:
        """Both channels side by side, on env(self) ⊗ env(other) ⊗ system(self) ⊗ system(other)."""
        _expect_channel(other, "a.kron(b)")
        dims = (self._dims[0] * other._dims[0], self._dims[1] * other._dims[1])
        env = (self._env_dim[0] * other._env_dim[0], self._env_dim[1] * other._env_dim[1])
        sizes = self._sizes("abcd") | other._sizes("efgh")
        return self._join(other, KRON, sizes, dims, env, self._beside(other, linked=False))

    def kron_pow(self, n: int) -> Channel:
        """`n` copies side by side, with all the environments first."""
        n = as_count(n, "kron_pow: n")
        entries = int(np.count_nonzero(self._first._as_kraus[0].value)) if self._is_smooth else self.choi.size
        require_memory(
            6 * 16 * entries ** min(n, 1000),  # past any limit by then, and still quick to compute
            f"kron_pow({n})",
            'Use strategies.parallel with mps_bond_dim and sld_bond_dim "auto", which forms no product',
        )
        if n == 1:
            return self
        half = self.kron_pow(n // 2)
        return half.kron(half).kron(self) if n % 2 else half.kron(half)

    def link_env(self, other: Channel) -> Channel:
        """This channel, then `other` on the environment that it leaves and on a system of its own.

        The result acts on environment ⊗ system(self) ⊗ system(other). A channel whose `env_dim` is its whole
        size acts on the environment alone, and adds no system.
        """
        _expect_channel(other, "a.link_env(b)")
        if self._env_dim[1] != other._env_dim[0]:
            raise InvalidChannelError(
                f"a.link_env(b): a leaves an environment of size {self._env_dim[1]}, but b takes one of size "
                f"{other._env_dim[0]}. Give both the same env_dim, also if one acts on the environment alone."
            )
        dims = (self._dims[0] * other._system_dims[0], other._dims[1] * self._system_dims[1])
        env = (self._env_dim[0], other._env_dim[1])
        sizes = self._sizes("mbcd") | other._sizes("efmh")
        return self._join(other, LINK, sizes, dims, env, self._beside(other, linked=True))

    def __mul__(self, weight: float) -> Channel:
        if isinstance(weight, Channel):
            raise ArgumentError("a * b is not defined for channels: use a @ b, a.kron(b) or a.link_env(b).")
        factor = as_parameter(weight, "The weight of a channel")
        if factor < 0:
            raise InvalidChannelError(f"The weight of a channel must not be negative; got {factor}.")
        return self._times(factor)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Channel:
        if not (number := as_parameter(divisor, "The divisor of a channel")):
            raise InvalidChannelError("A channel cannot be divided by zero.")
        return self * (1 / number)

    def __add__(self, other: Channel) -> Channel:
        if isinstance(other, Number) and other == 0:  # the start of sum()
            return self
        _expect_channel(other, "a + b")
        if (self._dims, self._env_dim) != (other._dims, other._env_dim):
            raise InvalidChannelError(f"a + b needs equal dims and env_dim; got {self!r} and {other!r}.")
        return self._sum(other, agreed(self._factors, other._factors, "a + b"))

    __radd__ = __add__

    def __repr__(self) -> str:
        memory = "" if self._env_dim == (1, 1) else f", env_dim={self._env_dim}"
        names = "" if self.parameters == (THETA,) else f", parameters={self.parameters}"
        return f"Channel(dims={self._dims}{memory}{names})"


def as_given(value: Any, where: str, kets: bool = False) -> Given:
    """A `Channel`, Kraus operators or a foreign channel, with its trace unchecked."""
    if isinstance(value, Channel):
        return Given(value._held, value.dims, value._factors, None, value._family, lambda: value._precision)
    return reading.read_kraus(value, None, where, kets)


def _returned(value: Any, where: str) -> tuple[Given, tuple[int, int] | None]:
    """What a user's function returned, and its `env_dim` if it has one."""
    if isinstance(value, Channel):
        return as_given(value._first, where), value.env_dim
    return as_given(value, where, kets=True), None


def _expect_channel(value: object, where: str) -> None:
    if not isinstance(value, Channel):
        cure = "Channel.from_kraus(kraus, dkraus), or take one from qmetro_graph.channels"
        if is_foreign_channel(value):
            cure = "Channel.from_choi(value, derivative), which reads the channels of other libraries"
        elif callable(value) and not is_foreign(value):
            cure = "Channel.from_function(function, theta), or call it if it returns a Channel"
        raise InvalidChannelError(
            f"{where}: expected a Channel, but got {type(value).__name__}. Build one with {cure}."
        )


def require_channel(ch: Any, where: str, repair: float | None = None) -> Channel:
    """`ch` as an exact channel: itself if it is one, mended if it nearly is, else an error."""
    _expect_channel(ch, where)
    rebuilt = (
        "kraus(ch.kraus, ch.dkraus" if ch._first._held.is_kraus else "choi(ch.choi, ch.dchoi, dims=ch.dims"
    )
    return ch._mended(where, Repair(repair, f"use Channel.from_{rebuilt}, env_dim=ch.env_dim, {{0}})"))
