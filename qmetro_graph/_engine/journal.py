"""Reading revision 1 of a run's checkpoint: a list of job outcomes, with vectors in the machine's own layout.

That layout follows from the order of sites in `assemble`, with every wire quantum, and from `find_runs`.
Before either changes, the old rule must be kept here; the files in tests/format1 tell.
"""

import hashlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.solution import Tensors
from qmetro_graph._storage.archive import Archive, fingerprint
from qmetro_graph._storage.graphs import entry
from qmetro_graph.compiler.assemble import assemble
from qmetro_graph.compiler.checks import check
from qmetro_graph.compiler.routine import compile_network
from qmetro_graph.solvers.seesaw.driver import Optimisation
from qmetro_graph.solvers.seesaw.effort import Effort
from qmetro_graph.solvers.seesaw.growth import Freedom
from qmetro_graph.solvers.seesaw.jobs import Workshop
from qmetro_graph.solvers.seesaw.state import Candidate

_NO_INIT = hashlib.sha256().hexdigest()
_SAME_VALUE = 1e-9
_INIT_JOBS, _SWEEPS_OF_A_RACE = 3, 12  # as that revision searched


def _has_converged(run: Optimisation, own: Mapping[int, Candidate], trace: Sequence[float]) -> bool:
    """Whether the last job was a round of the finish that gained less than the tolerance.

    Such a round starts from the best protocol, and is longer than one of a race unless it can gain nothing.
    """
    *earlier, last = own.values()
    before = max((found.value for found in earlier if found.cells == run.workshop.full), default=math.inf)
    tol = Effort(run.workshop.routine).tolerance if run.settings.tol is None else run.settings.tol
    allowed = tol if len(trace) > _SWEEPS_OF_A_RACE else _SAME_VALUE
    return min([*trace, last.value]) >= before * (1 - _SAME_VALUE) and last.value <= before * (1 + allowed)


def read_journal(
    held: Archive, graph: Graph, runs: Sequence[Optimisation], require: Callable[[bool, str], None]
) -> tuple[Tensors, list[Optimisation]]:
    """The best protocol in the file for each network that it has reached, and the runs that had converged.

    The file does not say to which network a vector belongs, and its hash of the graph depends on rounding.
    Both are told by whether the vector attains the value on record.
    """
    jobs = entry(held.content, "jobs", list)
    if jobs and f"x{len(jobs) - 1}" not in held.arrays:
        raise ValueError("its record of the search is incomplete")
    vectors = {
        k: Candidate(tuple(job["cells"]), (), held.arrays[f"x{k}"].astype(float), job["value"], False)
        for k, job in enumerate(jobs)
        if job["value"] is not None and f"x{k}" in held.arrays
    }
    has_init = any(run.given for run in runs)
    require((held.content["init"] != _NO_INIT) == has_init, "init")
    tensors: dict[str, tuple[Array, ...]] = {}
    converged, claimed = [], set[int]()
    for run, network in zip(runs, assemble(check(graph), classical=False), strict=True):
        sites = run.workshop.routine.network.sites
        given = {sites[i][:2]: value for i, value in run.given.items()}  # by node and part
        start = {i: given[key] for i in network.variables if (key := network.sites[i][:2]) in given}
        routine, objective = compile_network(network), run.workshop.objective
        old = Optimisation(routine, objective, run.settings, start, Freedom())
        workshop = old.workshop = Workshop(routine, objective, old.workshop.ranks)  # with the routine's runs
        sized = {k: replace(found, bonds=workshop.bonds) for k, found in vectors.items()}
        own = {
            k: found
            for k, found in sized.items()
            if workshop.fits(found)
            and math.isclose(
                workshop.machine(found.cells).value(found.x), found.value, rel_tol=_SAME_VALUE, abs_tol=1e-14
            )
        }
        if own:
            for found in own.values():
                old.progress.note(found, (), workshop.full, old.growth.prefers)
            tensors |= old.found().tensors
            is_under_way = not run.given or max(own) - min(own) >= _INIT_JOBS
            if is_under_way and _has_converged(old, own, jobs[max(own)]["trace"]):
                converged.append(run)
            claimed |= own.keys()
    require(held.content["strategy"] == fingerprint(graph) or 0 < len(claimed) == len(vectors), "strategy")
    if len(claimed) < len(vectors):
        require(not has_init, "init")  # which sets the Kraus ranks
        raise ValueError("a protocol in it does not attain its value")
    return tensors, converged
