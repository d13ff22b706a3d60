"""A channel that is a user's function of θ."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .channel_forms import Form, image
from .defects import Repair, silence
from .differentiate import WHERE, differentiate
from .errors import ArgumentError, InvalidChannelError, TooLargeError
from .family import Family
from .linalg import kraus_overlap, largest
from .mend import exact_form
from .tidy import EXACT


@dataclass(frozen=True, eq=False, repr=False)
class Function(Family):
    """`sample(theta + x)`, mended as `repair` allows. `centre` is the `image` of what it gave at `theta`."""

    sample: Callable[[float], Form]
    theta: float
    repair: float | None
    centre: Array

    @property
    def is_data(self) -> bool:
        return False

    @property
    def _mending(self) -> Repair:
        """The defect may grow as θ moves."""
        limit = None if self.repair is None else 2 * self.repair
        return Repair(limit, "pass {0} to Channel.from_function")

    def _exact(self, x: float) -> tuple[Form, Array]:
        """What the function gives, and the value of the channel that this stands for."""
        try:
            with silence():
                form = self.sample(self.theta + x)
                value = form.value
                if form.is_kraus and largest(kraus_overlap(value, value) - np.eye(self.dims[0])) <= EXACT:
                    return form, value
                alone = Form(value, np.zeros_like(value))
                return form, exact_form(alone, self.dims, WHERE, self._mending).value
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
        return differentiate(self.sample, self.theta + x, self._exact(x)[0], self.dims, self._mending, None)

    def require_unchanged(self, where: str) -> None:
        """A function reads its outer variables when it is called, and those of a loop have moved on."""

        def now() -> Array:
            return image(self._exact(0.0)[0])[0]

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
