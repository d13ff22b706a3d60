"""What `evaluate` returns."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np

from qmetro_graph._engine.evaluate import cost_under_prior, output_of
from qmetro_graph._language.values import listing
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError, QMetroError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.solution import Solution
from qmetro_graph._model.weight import ATTAINED_BY


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What `evaluate` returns. The output is computed on first use, under the memory limit.

    Attributes:
        exact: False if an output was too large for its exact SLD. `qfi` is then what the best MPO pre-SLD
            found attains, which the true QFI can only exceed; and likewise `fisher` and `cost`.
    """

    _solution: Solution
    exact: bool
    _components: tuple[Graph, ...]
    _origin: Solution | None = None  # the result that is evaluated, if it is one
    _outputs: dict[str, tuple[Array, Array]] = field(default_factory=dict, init=False)

    @property
    def qfi(self) -> float:
        """The QFI of the output; with a POVM, its classical Fisher information."""
        self._solution.require_one_parameter("qfi", "fisher and cost")
        return self._solution.qfi

    @property
    def parameters(self) -> tuple[str, ...]:
        """Their names, sorted, which is the order of every matrix."""
        return self._solution.graph.parameters

    @property
    def fisher(self) -> Array:
        """The QFI matrix of the output; with a POVM, the classical one."""
        return self._solution.matrix

    @cached_property
    def cost(self) -> float:
        """The weighted mean squared error of one run; for a result with a prior, the Bayesian one."""
        if self._origin is not None and self._origin.prior is not None:
            return cost_under_prior(self._solution.graph, self._origin)
        return self._solution.mean_squared_error

    def _output(self, component: Graph) -> tuple[Array, Array]:
        if (name := component.measurements[0].name) not in self._outputs:
            self._outputs[name] = output_of(component, self.parameters, self._cure)
        return self._outputs[name]

    @property
    def _cure(self) -> str:
        return "Read only its fisher and cost" if self._solution.is_joint else "Read only its qfi"

    def _product(self) -> tuple[Array, Array]:
        side = math.prod(dim for component in self._components for dim in component.measurements[0].in_dims)
        cure = "Ask for one measurement's, by output(name)" if len(self._components) > 1 else self._cure
        require_memory(32 * (1 + len(self.parameters)) * side**2, "The output state", cure)
        return reduce(
            lambda a, b: (np.kron(a[0], b[0]), np.kron(a[1], b[0]) + np.kron(a[0], b[1])),
            map(self._output, self._components),
        )

    def output(self, name: str | None = None) -> tuple[Array, Any]:
        """(ρ, ρ̇) as they reach one measurement, or the product over all of them in the order of writing.

        With several parameters, ρ̇ is a dict by name.
        """
        parts = {component.measurements[0].name: component for component in self._components}
        if name is not None and name not in parts:
            raise ArgumentError(f"There is no measurement named {name!r}; there is {listing(list(parts))}.")
        rho, slopes = (own.copy() for own in (self._product() if name is None else self._output(parts[name])))
        return rho, dict(zip(self.parameters, slopes, strict=True)) if len(slopes) > 1 else slopes[0]

    @property
    def rho(self) -> Array:
        """The output state, its wires in the order of the measurement's."""
        return self.output()[0]

    @property
    def drho(self) -> Any:
        """Its θ-derivative."""
        return self.output()[1]

    def __float__(self) -> float:
        return self.qfi

    def __repr__(self) -> str:
        if self._solution.is_joint:
            cost = f"{self.cost:.10g} ({ATTAINED_BY[self._solution.cost_kind]})"
            return f"Evaluation(cost={cost}, parameters={self.parameters}, exact={self.exact})"
        cost = ""
        with suppress(QMetroError):  # another channel may have no range of θ
            cost = f"cost={self.cost:.10g}, " if self._origin and self._origin.prior else ""
        return f"Evaluation({cost}qfi={self.qfi:.10g}, exact={self.exact})"
