"""`evaluate`: the QFI and the output of a protocol in which nothing is left to choose."""

import math
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from ._language.values import listing
from ._model.arrays import Array
from ._model.errors import ArgumentError, TooLargeError
from ._model.graph import Graph
from ._model.limits import require_memory
from ._model.nodes import MeasureNode, is_variable
from ._optimize import optimize
from ._result import Result
from ._strategy import Strategy
from .compiler.checks import check
from .compiler.program import Program, compile_graph

_LARGEST_DENSE = 1024  # the dimension up to which an MPO pre-SLD is replaced by the exact one


def _measurement(component: Graph) -> MeasureNode:
    return next(node for node in component.nodes.values() if isinstance(node, MeasureNode))


def _with(component: Graph, node: MeasureNode) -> Graph:
    return Graph({**component.nodes, node.name: node}, component.edges)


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
        from .solvers.seesaw.tensors import fixed_output

        node = _measurement(component)
        if node.name not in self._outputs:
            require_memory(
                64 * math.prod(node.in_dims) ** 2, f"The output state at {node.name!r}", "Read only its qfi"
            )
            (routine,) = compile_graph(_with(component, replace(node, bond_dim=None, povm=None)))._routines
            self._outputs[node.name] = fixed_output(routine)
        return self._outputs[node.name]

    def output(self, name: str | None = None) -> tuple[Array, Array]:
        """(ρ, ρ̇) as they reach one measurement, or the product over all of them in the order of writing."""
        if name is None:
            side = math.prod(dim for component in self._components for dim in _measurement(component).in_dims)
            several = len(self._components) > 1
            cure = "Ask for one measurement's, by output(name)" if several else "Read only its qfi"
            require_memory(64 * side**2, "The output state", cure)
            unit: tuple[Array, Array] = (np.ones((1, 1)), np.zeros((1, 1)))
            return reduce(
                lambda a, b: (np.kron(a[0], b[0]), np.kron(a[1], b[0]) + np.kron(a[0], b[1])),
                map(self._output, self._components),
                unit,
            )
        parts = {_measurement(component).name: component for component in self._components}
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


def _dense_program(component: Graph) -> Program | None:
    node = _measurement(component)
    if node.bond_dim is None:
        return compile_graph(component)
    entries = math.prod(node.in_dims) ** 2 if node.povm is None else math.prod(map(len, node.povm))
    try:
        return (
            compile_graph(_with(component, replace(node, bond_dim=None)))
            if entries <= _LARGEST_DENSE**2
            else None
        )
    except TooLargeError:
        return None


def evaluate_from(strategy: Strategy | Program, start: Result | None) -> Evaluation:
    """`evaluate`, with the MPO pre-SLDs of `start` to begin from."""
    if not isinstance(strategy, Strategy | Program):
        raise ArgumentError(
            f"evaluate expects a Strategy, but got a {type(strategy).__name__}. "
            "For a result, call result.evaluate()."
        )
    graph = strategy._graph if isinstance(strategy, Program) else strategy._freeze()
    components = check(graph)
    if free := [
        name for name, node in graph.nodes.items() if is_variable(node) and not isinstance(node, MeasureNode)
    ]:
        raise ArgumentError(
            f"evaluate needs every state, control and comb fixed, but these have no value: {listing(free)}. "
            "Give them values, or call optimize."
        )
    qfi, exact = 0.0, True
    for component in components:
        dense = _dense_program(component)
        exact &= dense is not None
        qfi += optimize(
            dense or compile_graph(component), seed=0, init=None if dense else start, progress=False
        ).qfi
    return Evaluation(qfi, exact, components)


def evaluate(strategy: Strategy | Program) -> Evaluation:
    """The QFI and the output (ρ, ρ̇) of a protocol whose states, controls and combs are all fixed.

    Raises:
        ArgumentError: A state, control or comb has no value.
    """
    return evaluate_from(strategy, None)
