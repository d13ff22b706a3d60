"""Fisher information of states, and of protocols that are restarted."""

from typing import Any

import numpy as np

import qmetro_graph
from qmetro_graph import ArgumentError

from .._inputs import Array, as_counts
from ..qtools import get_sld

__all__ = ["multiple_measurements_qfi", "state_cfi", "state_qfi"]


def multiple_measurements_qfi(
    single_qfis: list[float], ns: list[int] | None = None
) -> tuple[list[float], list[list[int]]]:
    """The best way to spend a number of uses on separate runs, whose QFIs add.

    Args:
        single_qfis: The QFI of one run, for each of `ns`.
        ns: The number of uses in such a run; 1, 2, … by default.

    Returns:
        For each budget from 0 to the largest of `ns`: the best total, and the lengths of its runs.
    """
    lengths = np.array(as_counts(range(1, len(single_qfis) + 1) if ns is None else ns, "ns"), dtype=int)
    if len(lengths) != len(single_qfis):
        raise ArgumentError("ns must give a number of uses for each of single_qfis.")
    order = np.argsort(lengths, kind="stable")  # of equal totals, the one with the shortest run is taken
    lengths, qfis = lengths[order], np.array(single_qfis, dtype=float)[order]
    totals = np.zeros(lengths.max(initial=0) + 1)
    plans: list[list[int]] = [[]]
    for budget in range(1, len(totals)):
        fit = lengths <= budget
        options = np.append(totals[budget - lengths[fit]] + qfis[fit], totals[budget - 1])  # or idle
        pick = np.argmax(options >= options.max() * (1 - 1e-14))
        run = lengths[fit][pick : pick + 1].tolist()
        totals[budget] = options[pick]
        plans.append(sorted(plans[budget - max(run, default=1)] + run, reverse=True))
    return totals.tolist(), plans


def state_qfi(state: tuple[Array, Array], **kwargs: Any) -> tuple[float, Array]:
    """The QFI and the SLD of the pair (ρ, ρ̇). `kwargs` have no effect."""
    return get_sld(state[0], state[1], return_qfi=True)


def state_cfi(state: tuple[Array, Array], povm: list[Array], eps: float = 1e-07) -> float:
    """The classical Fisher information of a measurement on (ρ, ρ̇). `eps` has no effect."""
    return qmetro_graph.state_cfi(state[0], state[1], povm)
