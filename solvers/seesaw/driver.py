"""Optimise every network of a program, and gather one protocol from the results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import SolverError
from qmetro_graph._model.threads import one_blas_thread
from qmetro_graph.compiler.network import Role
from qmetro_graph.compiler.routine import Routine, kraus_rank

from .jobs import Job, Move, Workshop
from .machine import Machine, Values
from .runner import Conditions, Runner, Stopped
from .search import Settings, search
from .tensors import Tensors, extract

CONVERGED, STEP_LIMIT = "converged", "step limit"


@dataclass
class Outcome:
    """The tensors found, their QFI, the best value after each step, and why the search ended."""

    tensors: Tensors = field(default_factory=dict)
    qfi: float = 0.0
    history: list[float] = field(default_factory=list)
    reason: str = CONVERGED


def _ranks(routine: Routine, warm: Values) -> dict[int, int]:
    """The Kraus ranks that the given values need beyond the usual."""
    shapes = {i: routine.network.sites[i].shape for i in warm}
    return {
        i: warm[i].shape[2]
        for i, shape in shapes.items()
        if shape.role < Role.STATE and warm[i].shape[2] > kraus_rank(shape)
    }


def _salvage(run: Runner, warm: Values, seed: int) -> None:
    """After an early end, put what there is on the user's network: a shorter protocol, or a mere start."""
    job = Job(run.workshop.full, {}, (Move("fit", 1),), (seed,))
    stretched = [job._replace(source=run.furthest, evenly=evenly) for evenly in (True, False) if run.furthest]
    for attempts in ([job._replace(source=warm)] if warm else stretched, [job]):
        for attempt in attempts if run.best is None else ():
            run.note(run.workshop.run(attempt, math.inf))


def _optimise(routine: Routine, settings: Settings, warm: Values, conditions: Conditions) -> Outcome:
    network = routine.network
    run = Runner(Workshop(routine, _ranks(routine, warm)), conditions)
    has_signal = any(site.constant and site.constant.derivative is not None for site in network.sites)
    reason = CONVERGED
    try:
        if has_signal and network.variables and not search(run, settings, warm):
            reason = STEP_LIMIT
    except Stopped as stop:
        reason = str(stop)
    except KeyboardInterrupt:
        reason = "interrupted"
        run.workshop = Workshop(routine, run.workshop.ranks)  # its machines may be half built
    _salvage(run, warm, settings.seed)
    if run.best is None:
        raise SolverError(
            f"Every start failed numerically on the network of {network.sites[-1].node!r}. Try another seed, "
            "or more restarts."
        )
    machine = run.workshop.machine(run.workshop.full)
    tensors, qfi = extract(machine, machine.unpack(run.best.x))
    return Outcome(tensors, qfi, [min(value * network.unit**2, qfi) for value in run.history] + [qfi], reason)


def optimise(
    routines: Sequence[Routine], settings: Settings, warm: Sequence[Values], conditions: Conditions
) -> Outcome:
    """Networks share no variable, so each has a search of its own, and their values add."""
    total = Outcome()
    with one_blas_thread():
        for routine, starts in zip(routines, warm, strict=True):
            own = replace(conditions, report=lambda value: conditions.report(total.qfi + value))
            if total.reason == "interrupted":
                own = replace(own, deadline=-math.inf, journal=None)
            found = _optimise(routine, settings, starts, own)
            total.tensors |= found.tensors
            total.history += [total.qfi + value for value in found.history]
            total.qfi += found.qfi
            if total.reason in (CONVERGED, STEP_LIMIT) and found.reason != CONVERGED:
                total.reason = found.reason
    if conditions.journal:
        conditions.journal.flush()
    return total


def fixed_output(routine: Routine) -> tuple[Array, Array]:
    """(ρ, ρ̇) at the dense measurement of a network that has no variable."""
    (found,) = Machine(routine).outputs(np.zeros(0)).values()
    assert not isinstance(found, float)
    return found[0], found[1] * routine.network.unit
