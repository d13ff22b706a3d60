"""The QFI that a θ-dependent initial state brings with it."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from qmetro_graph._model import chains
from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel_forms import Form, kraus_form
from qmetro_graph._model.errors import InvalidChannelError
from qmetro_graph._model.limits import require_memory
from qmetro_graph._model.linalg import EPS
from qmetro_graph._model.nodes import StateNode

from .programs import ROUNDING


def initial_qfi(node: StateNode) -> float:
    """The QFI of a fixed state with a derivative."""
    if not isinstance(node.value, tuple):
        return _dense_qfi(node.name, *node.with_derivative())
    assert isinstance(node.dvalue, tuple)
    if node.value[0].ndim == 3:
        return _mps_qfi(node.value, node.dvalue)
    # An MPO offers no local purification, so each stretch between bonds of size 1 is made dense.
    ends = [0] + [k + 1 for k, site in enumerate(node.value) if site.shape[-1] == 1]
    stretches = [(node.value[a:b], node.dvalue[a:b]) for a, b in pairwise(ends)]
    stretches = [(sites, dsites) for sites, dsites in stretches if any(dsite.any() for dsite in dsites)]
    cure = "Give the state as the MPS of a purification and discard the extra wires"
    for sites, _ in stretches:
        require_memory(
            16 * math.prod(site.shape[1] ** 2 for site in sites) * (8 + max(s.shape[0] for s in sites)),
            f"A bound must know the QFI of the mixed, θ-dependent state {node.name!r}, and an MPO gives "
            f"that only as a dense matrix. Joining its {len(sites)} correlated sites",
            cure,
        )
    return sum(
        _dense_qfi(node.name, *chains.density(*own, f"The state {node.name!r}", cure)) for own in stretches
    )


def _dense_qfi(name: str, rho: Array, drho: Array) -> float:
    """Four times the squared length of the shortest derivative of a purification."""
    form, smooth = kraus_form(Form(rho, drho), (1, len(rho)))
    if not smooth:
        raise InvalidChannelError(
            f"No bound can be given for the state {name!r}: its derivative does not vanish on its kernel, "
            "so θ is at the edge of its range, where the QFI can be infinite. Move θ inside its range, or "
            "check dvalue."
        )
    return float(4 * np.linalg.norm(form.derivative) ** 2 * ROUNDING)


def _mps_qfi(sites: Sequence[Array], dsites: Sequence[Array]) -> float:
    """4(⟨ψ̇|ψ̇⟩ − |⟨ψ|ψ̇⟩|²), from the MPS of twice the bond that carries ψ and ψ̇ together."""
    gram = np.diag([1.0 + 0j, 0])
    for site, dsite in zip(sites, dsites, strict=True):
        both = np.concatenate([np.concatenate([site, dsite], 2), np.concatenate([0 * site, site], 2)])
        gram = np.tensordot(both.conj(), np.tensordot(gram, both, 1), ((0, 1), (0, 1)))
        gram /= np.abs(gram[: site.shape[2], : site.shape[2]]).max()
    gram /= gram[0, 0]
    margin = (
        8 * len(sites) * EPS * gram[1, 1].real
    )  # a drifting phase makes both terms far larger than the QFI
    return float(4 * max(gram[1, 1].real - abs(gram[0, 1]) ** 2 + margin, 0.0) * ROUNDING)
