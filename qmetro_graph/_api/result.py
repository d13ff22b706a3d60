"""What an optimisation found, and everything that can be read from it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, TypeAlias

import numpy as np

from qmetro_graph._engine.bound import bound_of
from qmetro_graph._engine.cost_bound import cost_bound_of
from qmetro_graph._engine.evaluate import evaluate
from qmetro_graph._engine.readout import likelihood_of, readout
from qmetro_graph._engine.register import portable_solution
from qmetro_graph._language import values
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.errors import ArgumentError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.parameters import spelt
from qmetro_graph._model.solution import Solution
from qmetro_graph._model.text import rounded_down
from qmetro_graph._model.weight import ATTAINED_BY
from qmetro_graph._storage import objects
from qmetro_graph._storage.archive import library_versions
from qmetro_graph.compiler.checks import check
from qmetro_graph.solvers.estimation import AnyLikelihood

from .evaluation import Evaluation
from .measurement import Measurement, measurement_of
from .simulation import Simulation, simulate
from .strategy import Strategy
from .summary import summary
from .tensors import TensorReader

__all__ = ["Result"]

Replacement: TypeAlias = Channel | Mapping[str | Channel, Channel] | None


class Result(TensorReader):
    """An optimised protocol, as `optimize` and `load` return it.

    Arrays are copies. A node is named as in the strategy, and tied controls also by their tie; `name` may
    be left out where only one node would fit. Dense forms are built on request, under the memory limit.

    Examples:
        >>> import qmetro_graph as qg
        >>> result = qg.optimize(qg.strategies.single(qg.channels.par_dephasing(0.9)), seed=0)
        >>> print(round(result.qfi, 3), round(result.bound, 3), abs(result.ket("rho0")).round(2))
        0.64 0.64 [0.71 0.71]
    """

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._likelihoods: dict[str | None, AnyLikelihood] = {}

    @property
    def qfi(self) -> float:
        """What the protocol attains: its pre-QFI.

        With a POVM, `shots` or a prior, it is the classical Fisher information of the measurement at δ = 0.
        """
        self._solution.require_one_parameter("qfi")
        return float(self._solution.qfi)

    @property
    def parameters(self) -> tuple[str, ...]:
        """Their names, sorted, which is the order of every matrix."""
        return self._solution.graph.parameters

    @property
    def fisher(self) -> Array:
        """The Fisher matrix: quantum, or classical behind a POVM. Of an MPO, it is what that attains."""
        return self._solution.matrix

    @property
    def weight(self) -> Array:
        """W in the cost Tr(W · covariance), in the order of `parameters`."""
        weight = self._solution.weight
        return np.eye(len(self.parameters)) if weight is None else weight.copy()

    @property
    def history(self) -> list[float]:
        """The best value so far, step by step, up to `qfi`, or for a prior or several parameters `cost`."""
        return [float(value) for value in self._solution.history]

    @property
    def growth(self) -> list[tuple[dict[str, int], float]]:
        """The sizes that "auto" bonds went through: pairs of the bonds, by node, and the value there.

        It ends at the bonds of `strategy`, and like `history`. Without "auto" it is empty.

        Examples:
            >>> import qmetro_graph as qg
            >>> noiseless = qg.channels.par_dephasing(1.0)
            >>> s = qg.strategies.parallel(noiseless, 6, mps_bond_dim="auto", sld_bond_dim="auto")
            >>> bonds, value = qg.optimize(s, seed=0).growth[-1]
            >>> bonds, round(value, 2)
            ({'rho0': 2, 'measurement': 2}, 36.0)
        """
        return [(dict(bonds), float(value)) for bonds, value in self._solution.growth]

    @property
    def converged(self) -> bool:
        """Whether the search met its tolerance. It may still have ended in a local optimum."""
        return bool(self._solution.converged)

    @property
    def agreement(self) -> tuple[int, int] | None:
        """How many independent starts came within 1 % of the best, itself included, and how many there were.

        It is a hint: starts that were given up early seldom count, and several may share a local optimum.
        It is None if nothing was searched, or if the result comes from a file that has no such count.
        """
        return self._solution.agreement and (*self._solution.agreement,)

    @property
    def stop_reason(self) -> str:
        """Why the search ended."""
        return self._solution.stop_reason

    @property
    def seed(self) -> int:
        """The seed that repeats this search."""
        return self._solution.seed

    @property
    def seconds(self) -> float:
        """How long the search took."""
        return float(self._solution.seconds)

    @property
    def versions(self) -> dict[str, str]:
        """The versions of Python and the libraries that found this result; a loaded result keeps its own."""
        return dict(self._solution.versions or library_versions())

    @property
    def strategy(self) -> Strategy:
        """A copy of the strategy that was optimised, with its variables still open and its bonds chosen."""
        return Strategy._from_graph(self._solution.opened)

    @property
    def bound(self) -> float:
        """A proven limit on the QFI of any protocol with this graph; computed on first use."""
        self._solution.require_one_parameter("bound")
        if math.isnan(self._solution.bound):
            self._solution = replace(self._solution, bound=bound_of(self._solution.opened)[0])
        return self._solution.bound

    @property
    def gap(self) -> float:
        """`1 - qfi / bound`; 0 if the bound is 0."""
        self._solution.require_one_parameter("gap")
        return 1 - self.qfi / self.bound if self.bound > 0 else 0.0

    @property
    def shots(self) -> int | None:
        """The number of repetitions for which the protocol was optimised, if any."""
        return self._solution.shots

    @property
    def cost(self) -> float:
        """The mean squared error of one run: `1 / qfi`, or with a prior the Bayesian one.

        With several parameters it is Tr(weight · covariance), and infinite if the weight asks for a
        combination that the protocol cannot see. Printing the result tells which measurements attain it.
        """
        return self._solution.mean_squared_error

    @property
    def cost_bound(self) -> float:
        """No protocol with this graph has a lower `cost`; 0 where nothing better is proven."""
        solution = self._solution
        if not solution.has_costs:
            return math.nextafter(solution.scalar_weight / self.bound, 0) if self.bound else math.inf
        if math.isnan(solution.cost_bound):
            self._solution = replace(solution, cost_bound=cost_bound_of(solution))
        return self._solution.cost_bound

    def measurement(self, name: str | None = None) -> Measurement:
        """The measurement, with its estimator: the POVM, fixed or optimised, or else a projective one.

        With `shots` or a prior, that is the one that was optimised. Otherwise it is the best one for the
        output at δ = 0, so it may do better than an MPO pre-SLD did. Several parameters need a POVM. With
        those or with `shots`, leaving out the name takes all measurements as one.

        Examples:
            >>> import qmetro_graph as qg
            >>> m = qg.optimize(qg.strategies.single(qg.channels.par_dephasing(0.9)), seed=0).measurement()
            >>> print(m.probabilities.round(2), m.estimator.round(2))
            [0.5 0.5] [-1.25  1.25]
        """
        if name is not None or (self._solution.is_local and not self._solution.is_joint):
            name = self._measure_node(name).name
        likelihood = self._likelihood(name if len(self._solution.graph.measurements) > 1 else None)
        return measurement_of(likelihood, self.parameters)

    def simulate(
        self,
        delta: Any,
        shots: int,
        *,
        trials: int = 1000,
        seed: int | None = None,
        channel: Replacement = None,
    ) -> Simulation:
        """Draw counts at the offset `delta`, and estimate it from them, `trials` times over.

        Args:
            delta: The true offset of θ. For several parameters, a vector or a mapping, as in `Channel.at`.
            shots: The repetitions behind each estimate.
            trials: How many estimates to make.
            seed: The same seed gives the same counts.
            channel: What really acts, as in `freeze`. The measurement and the estimator stay as they are, so
                this shows the bias that a wrong calibration causes.

        Examples:
            >>> import qmetro_graph as qg
            >>> result = qg.optimize(qg.strategies.single(qg.channels.par_dephasing(0.9)), shots=1000, seed=0)
            >>> simulation = result.simulate(0.1, 1000, trials=10_000, seed=0)
            >>> print(f"{simulation.estimates.mean():.2f} {simulation.ratio:.1f}")
            0.10 1.0
        """
        likelihood, truth = self._likelihood(), None
        if channel is not None:
            graph = values.with_channels(values.fixed(self._solution), channel)
            self._require_parameters(graph, "simulate")
            parts = check(graph)
            truth = [
                readout(self._solution, part, own.basis)
                for part, own in zip(parts, likelihood.readouts, strict=True)
            ]
        return simulate(likelihood, delta, shots, trials, seed, truth, self.parameters)

    def freeze(self, channel: Replacement = None, *, keep_measurement: bool = False) -> Strategy:
        """The protocol found, as a strategy in which only the pre-SLDs are still variable.

        Args:
            channel: A `Channel` to put in the place of every channel node, or a mapping to new channels,
                from the names of channel nodes or from the old channels themselves.
            keep_measurement: Fix the measurement too, as the POVM of `measurement()`.
        """
        graph = values.fixed(self._solution)
        for node in graph.measurements if keep_measurement else ():
            if node.povm is None:
                graph = graph.with_nodes(
                    replace(node, bond_dim=None, povm=(self.measurement(node.name).povm,))
                )
        return Strategy._from_graph(graph if channel is None else values.with_channels(graph, channel))

    def evaluate(self, channel: Replacement = None, *, keep_measurement: bool = False) -> Evaluation:
        """`evaluate(self.freeze(...))` with this weight, cost and prior: how it does on another channel.

        The measurement is chosen anew for that channel, which a laboratory that does not know of the change
        cannot do. `keep_measurement` holds it fixed.

        Examples:
            >>> import qmetro_graph as qg
            >>> result = qg.optimize(qg.strategies.single(qg.channels.par_dephasing(0.9)), seed=0)
            >>> round(result.evaluate(qg.channels.par_dephasing(0.8), keep_measurement=True).qfi, 3)
            0.36
        """
        graph = self.freeze(channel, keep_measurement=keep_measurement)._freeze()
        solution, is_plain = self._solution, np.array_equal(self.weight, np.eye(len(self.parameters)))
        if not is_plain:
            self._require_parameters(
                graph, "evaluate", ", or call qg.evaluate(result.freeze(channel), weight=...)"
            )
        return Evaluation(
            *evaluate(graph, None if is_plain else self.weight, solution.cost_name, solution), solution
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result, with its strategy, to a file that `load` reads."""
        objects.save(portable_solution(self._solution), path)

    def plot(self, ax: Any = None) -> Any:
        """Plot `history` on matplotlib axes; or if there are driven steps, their amplitudes against time."""
        from qmetro_graph import _drawing  # noqa: PLC0415  (matplotlib)

        is_driven = any(node.type == "gate" and node.channels for node in self._solution.graph.nodes.values())
        return (_drawing.plot_pulses if is_driven else _drawing.plot_history)(self._solution, ax)

    def _repr_html_(self) -> str:
        from qmetro_graph import _drawing  # noqa: PLC0415  (matplotlib)

        return _drawing.result_html(self._solution, self._rows())

    def _rows(self) -> dict[str, str]:
        solution = self._solution
        if solution.is_joint:
            solution = replace(solution, cost_bound=self.cost_bound)
        return summary(solution, self._likelihood)

    def __repr__(self) -> str:
        if self._solution.is_joint:
            shown = (
                f"cost={self.cost:.8g} ({ATTAINED_BY[self._solution.cost_kind]}), "
                f"cost_bound={rounded_down(self.cost_bound, 8)}, parameters={self.parameters}"
            )
        else:
            shown = f"cost={self.cost:.8g}, " * self._solution.has_costs + f"qfi={self.qfi:.8g}"
        return f"<Result: {shown}, converged={self.converged}, seed={self.seed}>"

    def __str__(self) -> str:
        rows = self._rows()
        width = max(map(len, rows))
        return "\n".join(f"{key:<{width}}  {text}" for key, text in rows.items())

    def _require_parameters(self, graph: Graph, where: str, cure: str = "") -> None:
        """A single parameter may go by any name."""
        if (names := graph.parameters) != self.parameters and len(names + self.parameters) > 2:
            raise ArgumentError(
                f"{where}: with that channel the parameters are {spelt(names)}, but the result's are "
                f"{spelt(self.parameters)}. Use the same names{cure}."
            )

    def _likelihood(self, name: str | None = None) -> AnyLikelihood:
        if name not in self._likelihoods:
            self._likelihoods[name] = likelihood_of(self._solution, name)
        return self._likelihoods[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return Result, (portable_solution(self._solution),)
