"""A channel that is a user's function of θ."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from .arrays import Array
from .channel_forms import Form, image
from .channel_reading import Given, check_env, read_choi
from .defects import LOOSE_READING, Repair, silence
from .differentiate import WHERE, differentiate
from .errors import ArgumentError, InvalidChannelError, TooLargeError
from .family import Family
from .inputs import as_parameter
from .linalg import dagger, kraus_overlap, largest
from .mend import exact_form
from .parameters import named, spelt, unnamed
from .precision import Precision
from .sparse import identity_like
from .tidy import EXACT


def is_state(given: Given) -> bool:
    """Whether what was read as one Kraus operator is a density matrix. A unitary has ‖U‖² = d, not ≤ 1."""
    value = given.form.value
    if value.shape != (1, *given.dims) or given.dims[0] != given.dims[1] or given.dims[0] == 1:
        return False
    if np.linalg.norm(value) - 1 > LOOSE_READING:
        return False
    return bool(max(abs(np.trace(value[0]) - 1), largest(value - dagger(value))) <= LOOSE_READING)


def as_prepared(given: Given, where: str) -> Given:
    """The channel with no input that prepares the density matrix that was read as `given`."""
    state = read_choi(given.form.value[0], None, (1, given.dims[1]), where)
    return state._replace(factors=((), given.factors[1]), hint=None)


@dataclass(frozen=True, eq=False, repr=False)
class Function(Family):
    """`sample(theta + x)`, mended as `repair` allows. `centre` is the `image` of what it gave at `theta`.

    `others` holds the values of its other parameters, if they have moved since.
    """

    sample: Callable[..., Given]
    theta: float
    repair: float | None
    centre: Array
    others: Mapping[str, float] = field(default_factory=dict)

    @property
    def is_data(self) -> bool:
        return False

    @property
    def _mending(self) -> Repair:
        """The defect may grow as θ moves."""
        limit = None if self.repair is None else 2 * self.repair
        return Repair(limit, "pass {0} to Channel.from_function")

    def _exact(self, x: float) -> tuple[Given, Array]:
        """What the function gives, and the value of the channel that this stands for."""
        try:
            with silence():
                given = self.sample(self.theta + x, self.others)
                value = given.form.value
                if (
                    given.form.is_kraus
                    and largest(kraus_overlap(value, value) - identity_like(value)) <= EXACT
                ):
                    return given, value
                alone = Form(value, np.zeros_like(value))
                return given, exact_form(alone, self.dims, WHERE, self._mending).value
        except (TooLargeError, MemoryError):
            raise
        except Exception as error:
            raise InvalidChannelError(
                f"δ = {x - self.offset:.6g} is outside the channel's range: at θ = {self.theta + x:.6g} its "
                f"function gives no channel. Use a smaller δ. ({type(error).__name__}: {error})"
            ) from error

    def value(self, x: float, parts: Sequence[Array]) -> Array:
        return self._exact(x)[1]

    def form(self, x: float, parts: Sequence[Form]) -> Form:
        return self.measured(x, parts)[0]

    def measured(self, x: float, parts: Sequence[Form]) -> tuple[Form, Precision]:
        sample = partial(self.sample, others=self.others)
        return differentiate(sample, self.theta + x, self._exact(x)[0], self._mending)

    def require_unchanged(self, where: str) -> None:
        """A function reads its outer variables when it is called, and those of a loop have moved on."""

        def now() -> Array:
            return image(replace(self, others={})._exact(0.0)[0].form)[0]

        try:
            first = now()
            change = largest(first - self.centre)
            if change <= 1e-12 * largest(self.centre) or change <= 100 * largest(now() - first):
                return
        except InvalidChannelError:
            pass
        raise ArgumentError(
            f"{where}: the function given to {WHERE} no longer returns, at θ = {self.theta:.6g}, the channel "
            "that it did. A variable that it reads has changed since. Bind the value, as in "
            "lambda theta, p=p: kraus(theta, p)."
        )


Call = Callable[[float, Mapping[str, float]], Any]  # from one parameter, and the others that have moved
Reader = Callable[[Any, str], tuple[Given, tuple[int, int] | None]]  # a value, and env_dim if it is a Channel


def calls_of(function: Callable[..., Any], theta: Any) -> Any:
    """The function of one parameter and its θ; if `theta` is a mapping, such a pair for each name."""
    if not isinstance(theta, Mapping):
        return (lambda at, _: function(at)), unnamed(theta, lambda own: as_parameter(own, f"{WHERE}: theta"))
    given = named(theta, f"{WHERE}: theta")
    point = {name: as_parameter(value, f"{WHERE}: theta[{name!r}]") for name, value in given.items()}
    try:
        inspect.signature(function).bind(**point)
    except ValueError:  # it has no signature to read
        pass
    except TypeError as error:
        raise ArgumentError(
            f"{WHERE}: the function is called with the keywords {spelt(point)}, but it takes "
            f"{inspect.signature(function)}: {error}."
        ) from None

    def call(name: str, at: float, others: Mapping[str, float]) -> Any:
        return function(**{**point, **others, name: at})

    return {name: (partial(call, name), at) for name, at in point.items()}


def differentiated(
    call: Call, theta: float, read: Reader, env_dim: Any, mending: Repair
) -> tuple[Given, tuple[int, int]]:
    """The exact channel that a function gives at θ, with its derivative; and its `env_dim`."""
    centre, own_env = read(call(theta, {}), f"{WHERE} at θ = {theta:.6g}")
    dims, prepares = centre.dims, own_env is None and is_state(centre)
    centre = as_prepared(centre, WHERE) if prepares else centre
    env = check_env(env_dim, centre, WHERE)

    def sample(at: float, others: Mapping[str, float] | None = None) -> Given:
        point = read(call(at, others or {}), WHERE)[0]
        if point.dims != dims:
            raise InvalidChannelError(f"{WHERE}: the dimensions change with θ.")
        return as_prepared(point, WHERE) if prepares else point

    form, precision = differentiate(sample, theta, centre, mending)
    family = Function(centre.dims, sample, theta, mending.limit, image(centre.form)[0])
    given = Given(form, centre.dims, centre.factors, None, family, lambda: precision)
    return given, own_env if own_env and env == (1, 1) else env
