"""What the search maximises: a function of the outputs that reach the measurements.

The compiled program knows no cost. It brings the outputs up to the roots, and takes a *seed* from there down
to every variable: the derivative of the objective by each output. So another cost is another `Objective`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.fisher import scores_of, solve_sld

from . import layout as at
from .arrays import Row
from .dense import assign
from .gram import gram, real_form
from .kernels import kernel
from .layout import Layout
from .outlets import Outlets, Output
from .ports import read_output, write_seed
from .presld import RIDGE, dense_sld
from .views import REAL, empty, reals

ROUNDING = 1e-28  # the QFI that rounding errors in ρ̇ fake, in the network's units
_LEAST_STAKE = 1e-6  # of the ceiling, which a prior of a few points may let F reach


class Solved(NamedTuple):
    """What follows from the outputs: a part for each root, and the value that exactly those attain.

    A dense root gets its pre-SLD or scores, and an MPO a factor. With several parameters each part has a row
    for each of them, and `fisher` is their matrix.
    """

    parts: list[Array | float]
    value: float
    fisher: Array | None = None


class Objective(Protocol):
    """A value to maximise, in the network's units. It travels to other processes, so it holds plain data."""

    def value(self, outlets: Outlets, mpos: float, seed: bool) -> float:
        """Read the outputs at the roots that are solved for, and with `seed` write the seed there.

        `mpos` is the pre-QFI of the other roots. The value must be smooth, and rounding must not raise it.
        """

    def solve(self, outputs: Sequence[Output | float]) -> Solved:
        """From the output or the pre-QFI at each root."""

    def stake(self, value: float) -> float:
        """What a tolerance is a share of."""

    @property
    def rough(self) -> "Objective":
        """One that is easier to climb and nowhere higher, for all but the finish."""


@kernel
def pre_qfi(layout: Layout, roots: Row, seed: bool) -> float:
    """The sum of max_L F. By (ρ̇, ρ), half its derivative is (L, −L²/2) at the best L."""
    value = 0.0
    for v in roots:
        rho, drho = read_output(layout, v)
        if layout.variables[v, at.TRAITS] & at.CLASSICAL:
            linear, square = empty(rho.shape, REAL), empty(rho.shape, REAL)
            for k in range(rho.size):
                linear[0, k] = drho[0, k] / (abs(rho[0, k]) + RIDGE)
                square[0, k] = linear[0, k] ** 2
                value += drho[0, k] * linear[0, k]
        else:
            sld, own = dense_sld(rho, drho, seed)
            value += own
            layout.tally[0] += (23 if seed else 15) * len(rho) ** 3  # 4 a product, and 7 for the eigenbasis
            linear, square = (real_form(sld), gram(sld)) if seed else (rho, drho)
        if seed:
            assign(reals(square), -0.5, reals(square))
            write_seed(layout, v, linear, square)
    return value


@dataclass(frozen=True)
class PreQfi:
    """F = 2 Tr(ρ̇ L) − Tr(ρ L²), summed over the measurements.

    Under a prior, `ceiling` is its variance, and the cost is what F leaves of that.
    """

    ceiling: float = math.inf

    def value(self, outlets: Outlets, mpos: float, seed: bool) -> float:
        return mpos + pre_qfi(outlets.layout, outlets.roots, seed) if outlets.roots.size else mpos

    def solve(self, outputs: Sequence[Output | float]) -> Solved:
        solved = [
            (1.0, own)
            if isinstance(own, float)
            else (solve_sld if own.value.ndim == 2 else scores_of)(*own[:2])
            for own in outputs
        ]
        kept = [(part, value) if value > ROUNDING else (0 * part, 0.0) for part, value in solved]  # L = 0
        return Solved([part for part, _ in kept], sum(value for _, value in kept))

    @property
    def rough(self) -> Objective:
        return self

    def stake(self, value: float) -> float:
        return min(abs(value), max(self.ceiling - value, _LEAST_STAKE * self.ceiling))
