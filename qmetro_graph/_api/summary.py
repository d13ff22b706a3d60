"""What a result says of itself, as rows that print and that a notebook shows."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from qmetro_graph._engine.readout import is_checkable, outcomes
from qmetro_graph._language.values import listing
from qmetro_graph._model.errors import QMetroError
from qmetro_graph._model.fisher import IMPOSSIBLE
from qmetro_graph._model.mean import mean_of, pressing
from qmetro_graph._model.nodes import StateNode
from qmetro_graph._model.solution import Solution
from qmetro_graph._model.text import printable, rounded_down, rounded_up
from qmetro_graph._model.weight import ATTAINED_BY, unseen
from qmetro_graph.solvers.estimation import ALLOWED_EXCESS, AnyLikelihood, JointLikelihood

_MANY_SHOTS = 1000  # well-behaved measurements need tens to hundreds
_LISTED = 6
_COSTS = {"holevo": "Holevo", "sld": "SLD", "classical": "classical"}
_QUICK, _AFFORDABLE = 64, 1024  # outcomes whose law can be followed over δ, or found at δ = 0, while printing


def _about(count: float) -> str:
    return f"about {float(f'{count:.2g}'):,.0f}"


def _plain_shots(solution: Solution, likelihood: Callable[[], AnyLikelihood]) -> str | None:
    """A warning if the measurement needs unusually many shots. Rare outcomes show at δ = 0 already."""
    most = max(map(outcomes, solution.graph.measurements))
    if most > _AFFORDABLE:
        return "not checked for so many outcomes; optimize(..., shots=N) guards against rare ones"
    if isinstance(law := likelihood(), JointLikelihood):
        if law.plenty <= _MANY_SHOTS or law.at_zero().excess(_MANY_SHOTS) <= ALLOWED_EXCESS:
            return None
        if most > _QUICK:
            return f"needs over {_MANY_SHOTS:,} to reach this; with fewer, use optimize(..., shots=N)"
        needed = law.shots_needed
    else:
        needed = law.at_zero().shots_needed
    if needed > _MANY_SHOTS and most <= _QUICK:
        needed = law.shots_needed
    if needed <= _MANY_SHOTS:
        return None
    return f"needs {_about(needed)} to reach this; with fewer, use optimize(..., shots=N)"


def _given_shots(solution: Solution, shots: int, likelihood: Callable[[], AnyLikelihood]) -> str:
    if solution.is_joint:
        limit = f"weighted error {math.sqrt(solution.cost / shots):.3g}"
    else:
        limit = f"standard error {1 / math.sqrt(shots * solution.qfi):.3g}"
    excess = math.nan
    if not solution.is_joint or is_checkable(solution):
        with suppress(QMetroError):
            excess = likelihood().excess(shots)
    if math.isnan(excess):
        return f"{shots:,}  ({limit} at best; not checked, since the measurement is too large)"
    if excess <= ALLOWED_EXCESS:
        return f"{shots:,}  ({limit})"
    times = f"{excess:.3g}" if math.isfinite(excess) else "many"
    return (
        f"{shots:,} cannot reach the limit ({limit}): the mean squared error may be {times} times that, "
        f"and this measurement needs {_about(likelihood().shots_needed)}"
    )


def _shots(solution: Solution, likelihood: Callable[[], AnyLikelihood]) -> str | None:
    if solution.prior is not None or math.isinf(solution.mean_squared_error):
        return None
    if solution.shots is not None:
        return _given_shots(solution, solution.shots, likelihood)
    try:
        return _plain_shots(solution, likelihood)
    except QMetroError:  # no measurement can be given, and asking for it tells why
        return None


def _starts(agreed: int, starts: int) -> str:
    if agreed > 1:
        return f"{agreed} of {starts} agreed to 1 %"
    alone = f"only 1 of {starts} reached this" if starts > 1 else "only 1 was made"
    return f"{alone}; another seed or more restarts may find more"


def _why_unseen(solution: Solution, likelihood: Callable[[], AnyLikelihood]) -> str:
    if solution.cost_kind != "classical":
        return "the QFI matrix is singular: moving that way changes nothing, to first order"
    counts, count = [*map(outcomes, solution.graph.measurements)], len(solution.graph.parameters)
    if sum(counts) - len(counts) < count:
        return f"the Fisher matrix is singular: {count} parameters need at least {count + 1} outcomes"
    reason = "the Fisher matrix is singular: moving that way changes no probability, to first order"
    if max(counts) <= _AFFORDABLE:
        with suppress(QMetroError):
            if min(own.probabilities.min() for own in likelihood().readouts) <= IMPOSSIBLE:
                return (
                    f"{reason}. An outcome never occurs at δ = 0; at a dark fringe, move off with Channel.at"
                )
    return reason


def _several(solution: Solution, likelihood: Callable[[], AnyLikelihood]) -> dict[str, str]:
    names, fisher, weight = solution.graph.parameters, solution.matrix, np.asarray(solution.weight)
    kind = solution.cost_kind
    note = f"{_COSTS[kind]}, {ATTAINED_BY[kind]}"
    if math.isinf(solution.cost):
        note = "the weight asks for what the protocol cannot see"
    rows = {"cost": f"{solution.cost:.8g}  ({note})"}
    if not math.isnan(solution.cost_bound):
        rows["cost bound"] = rounded_down(solution.cost_bound, 8)
    marks = [
        printable(name) + " (nuisance)" * (not own)
        for name, own in zip(names, weight.diagonal(), strict=True)
    ]
    rows["parameters"] = ", ".join(marks)
    if not np.array_equal(weight, np.diag(weight.diagonal())):
        rows["weight"] = "; ".join(", ".join(f"{own:.6g}" for own in row) for row in weight)
    elif (weight.diagonal() != 1).any():
        rows["weight, diagonal"] = ", ".join(f"{own:.6g}" for own in weight.diagonal())
    label = "Fisher matrix" if kind == "classical" else "QFI matrix"
    rows[f"{label}, diagonal"] = ", ".join(f"{own:.6g}" for own in fisher.diagonal())
    if missed := unseen(fisher, names):
        rows["unseen"] = f"{printable(missed)}  ({_why_unseen(solution, likelihood)})"
    if kind == "classical" and (shots := _shots(solution, likelihood)):
        rows["shots"] = shots
    return rows


def _one(solution: Solution, likelihood: Callable[[], AnyLikelihood]) -> dict[str, str]:
    uses, qfi = solution.graph.uses, solution.qfi
    rows = {}
    if (prior := solution.prior) is not None:
        rows["cost"] = f"{solution.cost:.8g}  (mean squared error of one run)"
        if not math.isnan(solution.cost_bound):
            rows["cost bound"] = rounded_down(solution.cost_bound, 8)
        rows["prior"] = f"mean {prior.mean:.6g}, variance {prior.variance:.6g}"
    elif solution.scalar_weight != 1:
        rows["cost"] = (
            f"{solution.mean_squared_error:.8g}  (of one run, with weight {solution.scalar_weight:.6g})"
        )
    is_classical = not solution.is_local or solution.cost_kind == "classical"
    per_use = f"  ({qfi / uses:.6g} per use, {uses} uses)" if uses > 1 and not solution.graph.driven else ""
    rows["Fisher information" if is_classical else "QFI"] = f"{qfi:.8g}{per_use}"
    if not math.isnan(bound := solution.bound):
        note = "; beyond one use, the bound ignores the mean" * (solution.graph.has_mean and uses > 1)
        rows["bound"] = f"{rounded_up(bound, 8)}  (gap {1 - qfi / bound if bound > 0 else 0.0:.2%}{note})"
    if shots := _shots(solution, likelihood):
        rows["shots"] = shots
    return rows


def _means(solution: Solution) -> dict[str, str]:
    means, notices = [], []
    for node in solution.graph.nodes.values():
        if isinstance(node, StateNode) and node.mean is not None:
            state = node.mean, node.out_dims, solution.tensors[node.name]
            means.append(f"{node.name!r} {mean_of(*state):.6g} of at most {node.mean[1]:.6g}")
            notices += [f"{node.name!r} {notice}" for notice in [pressing(*state)] if notice]
    rows = {"mean": means, "cutoff": notices}
    return {key: "; ".join(own[:_LISTED] + ["…"] * (len(own) > _LISTED)) for key, own in rows.items() if own}


def summary(solution: Solution, likelihood: Callable[[], AnyLikelihood]) -> dict[str, str]:
    """Labels and texts. A bound is among them only if it is known already, since it takes a solver."""
    nodes = solution.graph.nodes.values()
    rows = (_several if solution.is_joint else _one)(solution, likelihood) | _means(solution)
    if bonds := [f"{name!r} {bond}" for name, bond in solution.bonds.items()]:
        rows["bonds"] = ", ".join(bonds[:_LISTED] + ["…"] * (len(bonds) > _LISTED))
    rows["converged"] = "yes" if solution.converged else f"no ({solution.stop_reason})"
    if solution.agreement:
        rows["starts"] = _starts(*solution.agreement)
    rows["search"] = f"{solution.seconds:.3g} s, seed {solution.seed}"
    rows["variables"] = listing([node.name for node in nodes if node.is_variable])
    return rows
