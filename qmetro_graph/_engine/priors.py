"""The best protocol under a prior."""

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qmetro_graph._language import values
from qmetro_graph._model.errors import InvalidChannelError, TooLargeError
from qmetro_graph._model.graph import Graph
from qmetro_graph._model.prior import Prior
from qmetro_graph._model.readout import Readout
from qmetro_graph._model.solution import Solution
from qmetro_graph.compiler.assemble import assemble
from qmetro_graph.compiler.program import Program, compile_graph
from qmetro_graph.solvers.quadrature import quadrature
from qmetro_graph.solvers.seesaw.outputs import mpo_moments

from .readout import components_of, is_listable, readout
from .register import frequency, register_at
from .search import Session
from .warm import Init, own_values

_SEARCH_ERROR = 1e-6  # of the quadrature under which a protocol is found
_REPORT_ERRORS = (1e-11, 1e-8)  # and of that on which its cost is reported; the second is for heavy tails
_FINER = 1.5  # the frequency that one quadrature resolves, over that of the one before
_AGREEMENT = 1e-5  # of the costs on the two
_REFINEMENTS = 6
_SUPPORT = 1e-9  # the weight of a tail that may lie outside a channel's range


def program_under(graph: Graph, prior: Prior, band: float, error: float) -> Program:
    return compile_graph(graph, register_at(graph, *quadrature(prior, band, error), prior.mean))


def _fine_program(graph: Graph, prior: Prior, band: float) -> Program:
    with contextlib.suppress(TooLargeError, InvalidChannelError):
        return program_under(graph, prior, band, _REPORT_ERRORS[0])
    return program_under(graph, prior, band, _REPORT_ERRORS[1])


def measured(found: Solution, *, rescale: bool) -> tuple[Solution, list[Readout] | None]:
    """Fix each measurement at the eigenbasis of its L, and make `qfi` its Fisher information at δ = 0.

    Where that basis is out of reach there are no readouts, and it is Tr(ρ̇L)² / Tr(ρL²), which the mean of L
    attains. With `rescale`, each L becomes the best pre-SLD that its measurement allows.
    """
    tensors, bases, readouts, qfi = dict(found.tensors), {}, [], 0.0
    parts = components_of(found)
    for name, part in parts.items():
        node = part.measurements[0]
        own = None
        if is_listable(node):
            if node.povm is None:
                bases[name] = np.linalg.eigh(values.pre_sld(node, tensors))[1]
            readouts.append(own := readout(found, part, bases.get(name)))
            qfi += own.fisher_information
        if node.bond_dim is not None and (rescale or own is None):
            (network,) = assemble([part])
            linear, square = mpo_moments(network, own_values(part, network, {name: tensors[name]}))
            factor = linear / square if square > 0 else 0.0
            qfi += linear * factor if own is None else 0.0
            if rescale:
                tensors[name] = (tensors[name][0] * factor, *tensors[name][1:])
        elif rescale and own is not None:
            scores = own.scores.astype(complex)
            sld = scores if own.basis is None else (own.basis * scores) @ own.basis.conj().T
            tensors[name] = (sld.reshape(tensors[name][0].shape),)
    solution = replace(found, tensors=tensors, bases=bases, qfi=qfi)
    return solution, readouts if len(readouts) == len(parts) else None


def with_record(found: Solution, convert: Callable[[float], float], last: float) -> Solution:
    """With the values of its history and growth in other terms, ending at `last`."""
    growth = [(bonds, convert(value)) for bonds, value in found.growth[:-1]]
    growth += [(bonds, last) for bonds, _ in found.growth[-1:]]
    return replace(found, history=(*map(convert, found.history[:-1]), last), growth=tuple(growth))


def under_prior(session: Session, graph: Graph, prior: Prior, init: Init) -> Solution:
    """Search on a coarse quadrature, and report the cost on a finer one. While they disagree, refine both."""
    try:
        register_at(graph, np.array(prior.span(_SUPPORT)))
        band = frequency(graph, prior)
        coarse, fine = (
            program_under(graph, prior, band, _SEARCH_ERROR),
            _fine_program(graph, prior, _FINER * band),
        )
    except InvalidChannelError as error:
        (low, high), cause = prior.span(_SUPPORT), str(error).partition(" Use a smaller δ")[0]
        raise InvalidChannelError(
            f"The prior reaches from δ = {low:.4g} to {high:.4g}, which leaves a channel's range. {cause} "
            "Narrow the prior, or cut it as scipy.stats.truncnorm does; δ is the offset from the θ at which "
            "the channel was built."
        ) from None
    room = _FINER * fine.peak_memory / coarse.peak_memory
    found = session.search(coarse, init, variance=prior.variance, room=room)
    agreement = found.agreement  # a refinement only follows the winner
    for _ in range(_REFINEMENTS):
        checked = session.attained(fine, found)
        allowed = _AGREEMENT * (prior.variance - checked.qfi) + _SEARCH_ERROR * prior.variance
        if abs(checked.qfi - found.qfi) <= allowed:
            break
        band *= _FINER
        found = session.search(fine, found, variance=prior.variance, restarts=1, room=_FINER**2)
        fine = _fine_program(graph, prior, _FINER * band)
    else:
        checked = session.attained(fine, found)
        warnings.warn(
            f"The cost is known only to about {abs(checked.qfi - found.qfi):.1g}: ever finer grids over the "
            "prior still disagree. Look for a jump or a kink in a channel.",
            RuntimeWarning,
            stacklevel=4,
        )
    cost = max(prior.variance - checked.qfi, 0.0)
    found = with_record(found, lambda gain: max(prior.variance - gain, cost), cost)
    solution = replace(found, tensors=checked.tensors, prior=prior, cost=cost, agreement=agreement)
    return measured(solution, rescale=False)[0]
