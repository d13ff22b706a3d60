"""From a solution to the measurement of each component, and the law of its outcomes."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from qmetro_graph._language import chains, values
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.errors import ArgumentError, InvalidChannelError
from qmetro_graph._model.fisher import scores_of, solve_sld
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.nodes import MeasureNode
from qmetro_graph._model.parameters import Names, spelt
from qmetro_graph._model.readout import Readout
from qmetro_graph._model.solution import Solution
from qmetro_graph.compiler.assemble import assemble
from qmetro_graph.compiler.checks import check
from qmetro_graph.solvers.estimation import AnyLikelihood, JointLikelihood, Likelihood

from .register import register_at, require_families

_MOST_ENTRIES = 1024**2
_MOST_CHECKED = 4096  # outcomes, whose counts are simulated to check a number of shots
_ROUNDING = 1e-14  # of ṗ, relative to the channels' derivatives


def outcomes(node: MeasureNode) -> int:
    return math.prod(node.in_dims if node.povm is None else map(len, node.povm))


def is_listable(node: MeasureNode) -> bool:
    """Whether a measurement is dense, or an MPO that is small enough to be made so."""
    return node.bond_dim is None or outcomes(node) ** (2 if node.povm is None else 1) <= _MOST_ENTRIES


def _dense(component: Graph) -> Graph:
    """With a measurement at which the whole output, or every probability of a POVM, can be read."""
    node = component.measurements[0]
    entries = outcomes(node) ** (2 if node.povm is None else 1)
    what = (
        f"The output state at {node.name!r}"
        if node.povm is None
        else f"Listing the outcomes of {node.name!r}"
    )
    require_memory(64 * entries, what, "Read the pre-SLD with result.mpo instead")
    return component.with_nodes(replace(node, bond_dim=None))


def _diagonal(matrix: Array, basis: Array | None) -> Array:
    return matrix if basis is None else np.einsum("ik,ik->k", basis.conj(), matrix @ basis).real


def _along(dense: Graph, basis: Array | None, names: Names, deltas: Array) -> Array:
    from qmetro_graph.solvers.seesaw.outputs import outputs_along  # noqa: PLC0415  (Numba)

    require_families(dense)
    register = register_at(dense, np.asarray(deltas, float), parameters=names)
    (network,) = assemble([dense], register, parameters=names)
    return np.array([_diagonal(output, basis) for output in outputs_along(network, len(deltas))]).clip(0)


def _probe(dense: Graph, names: Names, deltas: Array) -> Array:
    """`_along`, with NaN where a δ is outside a channel's range."""
    with suppress(InvalidChannelError):
        return _along(dense, None, names, deltas)
    found, inside = np.full((len(deltas), outcomes(dense.measurements[0])), np.nan), []
    for k in range(len(deltas)):
        with suppress(InvalidChannelError):
            register_at(dense, deltas[k : k + 1], parameters=names)
            inside.append(k)
    if inside:
        found[inside] = _along(dense, None, names, deltas[inside])
    return found


def require_povms(graph: Graph, what: str) -> None:
    """With several parameters, only a POVM says what is measured in one run."""
    for node in graph.measurements if len(graph.parameters) > 1 else ():
        if node.povm is None and node.outcomes is None:
            raise ArgumentError(
                f"{what} needs a POVM at {node.name!r}, since no one basis is best for all of "
                f"{spelt(graph.parameters)}. Give the measurement, or the ready-made strategy, outcomes=m to "
                "optimise a POVM with m outcomes; or fix one, with povm=."
            )


def _joint_readout(dense: Graph, names: Names) -> Readout:
    from qmetro_graph.solvers.seesaw.outputs import fixed_output  # noqa: PLC0415  (Numba)

    node, (network,) = dense.measurements[0], assemble([dense], parameters=names)
    p, slopes = fixed_output(network)
    p, units = p.clip(0), np.where(np.isin(names, dense.parameters), network.units, 0.0)
    scores = [
        scores_of(p, dp)[0] * (np.abs(dp).max() > _ROUNDING * unit)
        for dp, unit in zip(slopes, units, strict=True)
    ]
    along, probe = partial(_along, dense, None, names), partial(_probe, dense, names)
    return Readout(
        node.name, None, node.povm or (), p, np.transpose(scores), along, None, probe, tuple(units)
    )


def observed(node: MeasureNode, solution: Solution, basis: Array | None) -> Array:
    """The value of the pre-SLD at each outcome."""
    tensors = solution.tensors[node.name]
    if node.povm is None:
        return _diagonal(values.pre_sld(node, solution.tensors), basis)
    if node.bond_dim is None:
        return tensors[0].real.ravel()
    return chains.dense(
        [np.einsum("axxb->axb", site) for site in tensors], "The estimates", "Use result.mpo"
    ).real


def readout(solution: Solution, component: Graph, basis: Array | None = None) -> Readout:
    """That of a component of `values.fixed(solution)`, maybe with other channels.

    The basis is the one given, or the one that was optimised, or else that of the SLD.
    """
    from qmetro_graph.solvers.seesaw.outputs import fixed_output  # noqa: PLC0415  (Numba)

    node, dense = component.measurements[0], _dense(component)
    if solution.is_joint:
        return _joint_readout(dense, solution.graph.parameters)
    basis = solution.bases.get(node.name) if basis is None else basis
    if basis is None and node.povm is None and not solution.is_local:
        raise ArgumentError(
            f"The measurement {node.name!r} has {outcomes(node):,} outcomes, too many to find its basis. It "
            "is the eigenbasis of result.mpo(); to estimate from counts, give it a povm for each wire."
        )
    (network,) = assemble([dense])
    rho, drho = fixed_output(network)
    if basis is None and node.povm is None:
        scores, basis = np.linalg.eigh(solve_sld(rho, drho)[0])
        p = _diagonal(rho, basis).clip(0)
    else:
        p, dp = _diagonal(rho, basis).clip(0), _diagonal(drho, basis)
        scores = scores_of(p, dp)[0] * (np.abs(dp).max() > _ROUNDING * network.unit)
    estimates = None if solution.prior is None else solution.prior.mean + observed(node, solution, basis)
    return Readout(node.name, basis, node.povm or (), p, scores, partial(_along, dense, basis, ()), estimates)


def components_of(solution: Solution) -> dict[str, Graph]:
    """The protocol found, by measurement."""
    return {part.measurements[0].name: part for part in check(values.fixed(solution))}


def likelihood_of(solution: Solution, name: str | None = None) -> AnyLikelihood:
    """That of one measurement, or of them all."""
    require_povms(solution.graph, "Reading the outcomes of a measurement")
    parts = components_of(solution)
    readouts = [readout(solution, part) for part in (parts.values() if name is None else [parts[name]])]
    if solution.is_joint:
        return JointLikelihood(readouts, solution.graph.parameters, np.asarray(solution.weight))
    return Likelihood(readouts, solution.prior)


def is_checkable(solution: Solution) -> bool:
    """Whether estimates of several parameters can be tried out in a short time."""
    return sum(map(outcomes, solution.graph.measurements)) <= _MOST_CHECKED
