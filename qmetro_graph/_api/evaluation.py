"""What `evaluate` returns."""

import math
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from qmetro_graph._engine.evaluate import output_of
from qmetro_graph._language.values import listing
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.limits import require_memory


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """What `evaluate` returns. The output is computed on first use, under the memory limit.

    Attributes:
        qfi: The QFI of the output; with a POVM, its classical Fisher information.
        exact: False if an output was too large for its exact SLD. `qfi` is then what the best MPO pre-SLD
            found attains, which the true QFI can only exceed.
    """

    qfi: float
    exact: bool
    _components: tuple[Graph, ...]
    _outputs: dict[str, tuple[Array, Array]] = field(default_factory=dict, init=False)

    def _output(self, component: Graph) -> tuple[Array, Array]:
        if (name := component.measurements[0].name) not in self._outputs:
            self._outputs[name] = output_of(component, "Read only its qfi")
        return self._outputs[name]

    def output(self, name: str | None = None) -> tuple[Array, Array]:
        """(ρ, ρ̇) as they reach one measurement, or the product over all of them in the order of writing."""
        if name is None:
            side = math.prod(
                dim for component in self._components for dim in component.measurements[0].in_dims
            )
            several = len(self._components) > 1
            cure = "Ask for one measurement's, by output(name)" if several else "Read only its qfi"
            require_memory(64 * side**2, "The output state", cure)
            unit: tuple[Array, Array] = (np.ones((1, 1)), np.zeros((1, 1)))
            return reduce(
                lambda a, b: (np.kron(a[0], b[0]), np.kron(a[1], b[0]) + np.kron(a[0], b[1])),
                map(self._output, self._components),
                unit,
            )
        parts = {component.measurements[0].name: component for component in self._components}
        if name not in parts:
            raise ArgumentError(f"There is no measurement named {name!r}; there is {listing(list(parts))}.")
        rho, drho = self._output(parts[name])
        return rho.copy(), drho.copy()

    @property
    def rho(self) -> Array:
        """The output state, its wires in the order of the measurement's."""
        return self.output()[0]

    @property
    def drho(self) -> Array:
        """Its θ-derivative."""
        return self.output()[1]

    def __float__(self) -> float:
        return self.qfi

    def __repr__(self) -> str:
        return f"Evaluation(qfi={self.qfi:.10g}, exact={self.exact})"
