"""A quantum channel together with its derivative with respect to the unknown θ."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from numbers import Number
from typing import Any

import numpy as np

from .arrays import Array
from .channel_forms import Form, apply, choi_form, kraus_form, no_kraus_derivative, product
from .channel_reading import check_env, read_choi, read_kraus, read_stored
from .errors import ArgumentError, InvalidChannelError
from .foreign import is_foreign_channel
from .inputs import as_count, as_parameter
from .limits import require_memory
from .linalg import frozen, independent_kraus
from .states import as_operator
from .tidy import check_choi, check_kraus, tidy_choi, tidy_kraus


class Channel:
    """A channel at one value of θ, with its θ-derivative there. It is immutable.

    Build one with `from_kraus`, `from_choi`, `from_lindblad` or `from_function`, or take one from
    `qmetro_graph.channels`. `a @ b` applies `b` first. Multiples and sums, as in `0.3 * a + 0.7 * b`, are
    completely positive maps whose trace is checked when they are used.
    """

    __array_ufunc__ = None  # so that a NumPy number times a channel reaches __rmul__
    _form: Form
    _dims: tuple[int, int]
    _env_dim: tuple[int, int]

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise ArgumentError(
            "Build a channel with Channel.from_kraus, from_choi, from_lindblad or from_function."
        )

    @classmethod
    def _of(cls, form: Form, dims: tuple[int, int], env_dim: tuple[int, int], exact: bool = False) -> Channel:
        channel = object.__new__(cls)
        channel.__dict__.update(_form=Form(*map(frozen, form)), _dims=dims, _env_dim=env_dim, _exact=exact)
        return channel

    @classmethod
    def from_kraus(cls, kraus: Any, dkraus: Any = None, *, env_dim: Any = 1) -> Channel:
        """The channel ρ → Σ K ρ K†.

        Args:
            kraus: The Kraus operators, each of shape (out, in); or one unitary or isometry.
            dkraus: Their θ-derivatives, in the same order. Zero if left out.
            env_dim: The size of the environment, the first factor of input and output, or `(in, out)`.

        Raises:
            InvalidChannelError: If the operators or their derivatives do not keep the trace.
        """
        where = "Channel.from_kraus"
        return require_channel(cls._cp_map(*read_kraus(kraus, dkraus, where), env_dim, where), where)

    @classmethod
    def from_choi(cls, choi: Any, dchoi: Any = None, *, dims: Any = None, env_dim: Any = 1) -> Channel:
        """The channel whose Choi matrix is Σ Λ(|i⟩⟨j|) ⊗ |i⟩⟨j|: unnormalised, output ⊗ input.

        Args:
            choi: The Choi matrix, or a QuTiP or Qiskit channel in any representation.
            dchoi: Its θ-derivative. Zero if left out.
            dims: `(d_in, d_out)`, environment included. If left out, d_in is read from the trace.
            env_dim: The size of the environment, the first factor of input and output, or `(in, out)`.

        Raises:
            InvalidChannelError: If it is not a channel; the message names the convention it seems to follow.
        """
        where = "Channel.from_choi"
        return require_channel(cls._cp_map(*read_choi(choi, dchoi, dims, where), env_dim, where), where)

    @classmethod
    def from_lindblad(
        cls, H: Any, jumps: Any, *, dH: Any = None, djumps: Any = None, t: float, env_dim: Any = 1
    ) -> Channel:
        """Evolution for a time `t` under dρ/dt = −i[H, ρ] + Σ (L ρ L† − ½{L†L, ρ}).

        Args:
            H: The Hamiltonian, with ħ = 1; on environment ⊗ system if there is an environment.
            jumps: The jump operators L, each with the square root of its rate inside. It may be empty.
            dH: The θ-derivative of `H`. Zero if left out.
            djumps: The θ-derivatives of the jump operators, in the same order. Zero if left out.
            t: The duration.
            env_dim: The size of the environment: a bath that is carried from one use to the next.
        """
        from .lindblad import evolve  # it loads scipy.linalg, which is slow to import

        return cls._cp_map(*evolve(H, jumps, dH, djumps, t), env_dim, "Channel.from_lindblad", exact=True)

    @classmethod
    def from_function(
        cls, kraus_of_theta: Callable[[float], Any], theta: float, *, env_dim: Any = 1
    ) -> Channel:
        """The channel `kraus_of_theta(theta)`, differentiated numerically, to about 1e-9.

        The step adapts to the unit of θ and to the edges of its range, beyond which the function may raise
        an error or return NaN. It is called about a hundred times.

        Args:
            kraus_of_theta: Takes θ and returns Kraus operators, a unitary or a `Channel`.
            theta: The value of θ.
            env_dim: The size of the environment, the first factor of input and output, or `(in, out)`.

        Raises:
            InvalidChannelError: If the value is not a channel, or has no derivative at `theta`.
        """
        from .differentiate import differentiate  # it imports this module

        return differentiate(kraus_of_theta, theta, env_dim)

    @classmethod
    def _cp_map(
        cls, form: Form, dims: tuple[int, int], env_dim: Any, where: str, exact: bool = False
    ) -> Channel:
        return cls._of(form, dims, check_env(env_dim, dims, where), exact)

    @classmethod
    def _unchecked(
        cls, value: Any, derivative: Any = None, *, dims: Any = None, env_dim: Any = 1, choi: bool = False
    ) -> Channel:
        """A map from Kraus operators, or from a Choi matrix if `choi`. Only the shapes are checked."""
        where = "Channel"
        read = read_choi(value, derivative, dims, where) if choi else read_kraus(value, derivative, where)
        return cls._cp_map(*read, env_dim, where)

    def _stored(self) -> dict[str, Array]:
        """The arrays from which `_from_stored` rebuilds this channel bit for bit."""
        names = ("kraus", "dkraus") if self._form.is_kraus else ("choi", "dchoi")
        sizes = {"dims": np.array(self._dims), "env_dim": np.array(self._env_dim)}
        return dict(zip(names, self._form, strict=True)) | sizes

    @classmethod
    def _from_stored(cls, arrays: Mapping[str, Any], where: str = "The stored channel") -> Channel:
        """The channel of `_stored`, checked like any other input."""
        return require_channel(cls._cp_map(*read_stored(arrays, where), arrays["env_dim"], where), where)

    def __reduce__(self) -> tuple[Any, ...]:
        return Channel._of, (self._form, self._dims, self._env_dim, self.__dict__["_exact"])

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Channel is immutable: build a new one instead of setting {name!r}.")

    @property
    def dims(self) -> tuple[int, int]:
        """`(d_in, d_out)`, environment included."""
        return self._dims

    @property
    def env_dim(self) -> tuple[int, int]:
        """The sizes `(in, out)` of the environment; `(1, 1)` for a channel without memory."""
        return self._env_dim

    @property
    def _system_dims(self) -> tuple[int, int]:
        return self._dims[0] // self._env_dim[0], self._dims[1] // self._env_dim[1]

    @cached_property
    def _as_choi(self) -> Form:
        return Form(*map(frozen, choi_form(self._form))) if self._form.is_kraus else self._form

    @cached_property
    def _as_kraus(self) -> tuple[Form, bool]:
        if self._form.is_kraus:
            return self._form, True
        form, smooth = kraus_form(self._form, self._dims)
        return Form(*map(frozen, form)), smooth

    @property
    def _is_smooth(self) -> bool:
        """Whether differentiable Kraus operators exist. They do not at the edge of θ's range."""
        return self._as_kraus[1]

    @property
    def choi(self) -> Array:
        """The Choi matrix: unnormalised, output ⊗ input, read-only."""
        return self._as_choi.value

    @property
    def dchoi(self) -> Array:
        """The θ-derivative of the Choi matrix."""
        return self._as_choi.derivative

    @property
    def kraus(self) -> Array:
        """The Kraus operators, as a read-only array (count, out, in)."""
        return self._as_kraus[0].value

    @property
    def dkraus(self) -> Array:
        """The θ-derivatives of `kraus`. It raises `InvalidChannelError` if no Kraus form gives `dchoi`."""
        form, smooth = self._as_kraus
        if not smooth:
            raise no_kraus_derivative()
        return form.derivative

    def __call__(self, rho: Any) -> tuple[Array, Array]:
        """The output and its θ-derivative, for a ket or a matrix on environment ⊗ system.

        The map is linear, so the matrix need not be a state: `ch(drho)[0]` carries a derivative along.
        """
        form = require_channel(self, "ch(rho)")._form
        return apply(form, self._dims, as_operator(rho, self._dims[0], "ch(rho)"))

    def _join(
        self, other: Channel, spec: str, sizes: dict[str, int], dims: tuple[int, int], env: tuple[int, int]
    ) -> Channel:
        # Kraus operators keep weak noise to full relative precision, so they are used whenever they exist.
        if self._is_smooth and other._is_smooth:
            form = product(self._as_kraus[0], other._as_kraus[0], spec, sizes, dims)
            shared = set(sizes) - set(spec.partition("->")[2])
            if any(sizes[index] > 1 for index in shared):
                form = Form(*independent_kraus(*form))
        else:
            form = product(self._as_choi, other._as_choi, spec, sizes, dims)
        return Channel._of(form, dims, env, self.__dict__["_exact"] and other.__dict__["_exact"])

    def _sizes(self, indices: str) -> dict[str, int]:
        """The sizes of a Kraus operator's indices: environment out, system out, environment in, system in."""
        (env_in, env_out), (d_in, d_out) = self._env_dim, self._system_dims
        return dict(zip(indices, (env_out, d_out, env_in, d_in), strict=True))

    def __matmul__(self, other: Channel) -> Channel:
        _expect_channel(other, "a @ b")
        (env_in, given), (taken, env_out) = other._env_dim, self._env_dim
        if other._dims[1] != self._dims[0] or (given != taken and min(given, taken) > 1):
            raise InvalidChannelError(
                f"a @ b applies b first, so the output of b = {other!r} must be the input of a = {self!r}. "
                "Use kron to extend one of them, or link_env to join environments only."
            )
        # A square map without an environment of its own acts on the other's, which stays an environment.
        if self._env_dim == (1, 1) and self._dims[0] == self._dims[1]:
            env_out = given
        if other._env_dim == (1, 1) and other._dims[0] == other._dims[1]:
            env_in = taken
        sizes = {"o": self._dims[1], "m": self._dims[0], "i": other._dims[0]}
        return self._join(other, "om,mi->oi", sizes, (sizes["i"], sizes["o"]), (env_in, env_out))

    def kron(self, other: Channel) -> Channel:
        """Both channels side by side, on env(self) ⊗ env(other) ⊗ system(self) ⊗ system(other)."""
        _expect_channel(other, "a.kron(b)")
        dims = (self._dims[0] * other._dims[0], self._dims[1] * other._dims[1])
        env = (self._env_dim[0] * other._env_dim[0], self._env_dim[1] * other._env_dim[1])
        return self._join(other, "abcd,efgh->aebfcgdh", self._sizes("abcd") | other._sizes("efgh"), dims, env)

    def kron_pow(self, n: int) -> Channel:
        """`n` copies side by side, with all the environments first."""
        n = as_count(n, "kron_pow: n")
        entries = self.kraus.size if self._is_smooth else self.choi.size
        require_memory(
            6 * 16 * entries ** min(n, 1000),  # past any limit by then, and still quick to compute
            f"kron_pow({n})",
            "Use strategies.parallel with mps_bond_dim and sld_bond_dim, which never forms the product",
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
        return self._join(other, "mbcd,efmh->ebfcdh", self._sizes("mbcd") | other._sizes("efmh"), dims, env)

    def __mul__(self, weight: float) -> Channel:
        if isinstance(weight, Channel):
            raise ArgumentError("a * b is not defined for channels: use a @ b, a.kron(b) or a.link_env(b).")
        factor = as_parameter(weight, "The weight of a channel")
        if factor < 0:
            raise InvalidChannelError(f"The weight of a channel must not be negative; got {factor}.")
        factor = math.sqrt(factor) if self._form.is_kraus else factor
        return Channel._of(Form(*(factor * part for part in self._form)), self._dims, self._env_dim)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Channel:
        return self * (1 / as_parameter(divisor, "The divisor of a channel"))

    def __add__(self, other: Channel) -> Channel:
        if isinstance(other, Number) and other == 0:  # the start of sum()
            return self
        _expect_channel(other, "a + b")
        if (self._dims, self._env_dim) != (other._dims, other._env_dim):
            raise InvalidChannelError(f"a + b needs equal dims and env_dim; got {self!r} and {other!r}.")
        if self._is_smooth and other._is_smooth:
            parts = zip(self._as_kraus[0], other._as_kraus[0], strict=True)
            form = Form(*independent_kraus(*(np.concatenate(pair) for pair in parts)))
        else:
            form = Form(self.choi + other.choi, self.dchoi + other.dchoi)
        return Channel._of(form, self._dims, self._env_dim)

    __radd__ = __add__

    def __repr__(self) -> str:
        memory = "" if self._env_dim == (1, 1) else f", env_dim={self._env_dim}"
        return f"Channel(dims={self._dims}{memory})"


def _expect_channel(value: object, where: str) -> None:
    if not isinstance(value, Channel):
        cure = "Channel.from_kraus(kraus, dkraus), or take one from qmetro_graph.channels"
        if is_foreign_channel(value):
            cure = "Channel.from_choi(value, derivative), which reads QuTiP and Qiskit channels"
        elif callable(value):
            cure = "Channel.from_function(function, theta), or call it if it returns a Channel"
        raise InvalidChannelError(
            f"{where}: expected a Channel, but got {type(value).__name__}. Build one with {cure}."
        )


def require_channel(ch: Any, where: str) -> Channel:
    """`ch` as an exact channel: itself if it is one, tidied if it is one up to rounding, else an error."""
    _expect_channel(ch, where)
    cache = ch.__dict__
    if not cache["_exact"] and "_tidied" not in cache:
        value, derivative = ch._form
        if ch._form.is_kraus:
            check_kraus(value, derivative, where)
            form = Form(*tidy_kraus(value, derivative))
        else:
            form = Form(*tidy_choi(*check_choi(value, derivative, ch.dims[0], where), ch.dims[0]))
        if all(map(np.array_equal, form, ch._form)):
            cache["_exact"] = True
        else:
            cache["_tidied"] = Channel._of(form, ch.dims, ch.env_dim, exact=True)
    return cache.get("_tidied", ch)
