"""Chains of sites: an MPS (left, physical, right) or an MPO (left, row, column, right)."""

import math
from collections.abc import Sequence

import numpy as np

from .arrays import Array
from .limits import require_memory
from .linalg import hermitian_part

Sites = tuple[Array, ...]

SITE_TOLERANCE = 2e-5  # rounding to six digits moves the trace by this much for each site, at most


def has_legs(sites: Sequence[Array], legs: Sequence[tuple[int, ...]]) -> bool:
    """Whether the sites have these physical legs, share their bonds, and end in bonds of size 1."""
    if [site.shape[1:-1] for site in sites] != list(legs):
        return False
    return [len(site) for site in sites] + [1] == [1] + [site.shape[-1] for site in sites]


def is_normalised(mps: Sequence[Array]) -> bool:
    return abs(log_overlap(mps, mps)) <= SITE_TOLERANCE * len(mps)


def dense(sites: Sequence[Array], what: str, cure: str) -> Array:
    """The ket of an MPS or the matrix of an MPO, under the memory limit."""
    is_mps = sites[0].ndim == 3
    entries = peak = 1
    for site in sites:
        entries *= math.prod(site.shape[1:-1])
        peak = max(peak, entries * site.shape[-1])
    require_memory(3 * 16 * peak, what, cure)
    return joined([site[:, :, None] for site in sites])[:, 0, 0] if is_mps else joined(sites)[:, :, 0]


def joined(sites: Sequence[Array]) -> Array:
    """Sites with four indices as one array (rows, columns, last bond)."""
    block = np.ones((1, 1, 1), complex)
    for site in sites:
        grown = np.tensordot(block, site, 1).transpose(0, 2, 1, 3, 4)
        block = grown.reshape(len(block) * site.shape[1], -1, site.shape[-1])
    return block


def density(sites: Sequence[Array], moves: Sequence[Array], what: str, cure: str) -> tuple[Array, Array]:
    """(ρ, ρ̇) with trace one, from the sites of a state and their derivatives."""
    rho, drho = dense(sites, what, cure), dense(derivative(sites, moves), what, cure)
    if rho.ndim == 1:
        rho, drho = np.outer(rho, rho.conj()), 2 * hermitian_part(np.outer(drho, rho.conj()))
    trace = np.trace(rho)
    return rho / trace, (drho - rho * np.trace(drho) / trace) / trace


def real_part(sites: Sequence[Array]) -> list[Array]:
    """That of a chain (left, physical, right), in real sites: each bond also carries a complex number."""
    blocks = [np.vstack([np.dstack([a.real, -a.imag]), np.dstack([a.imag, a.real])]) for a in sites]
    blocks[0] = blocks[0][:1]
    blocks[-1] = blocks[-1][..., :1]
    return blocks


def log_overlap(bra: Sequence[Array], ket: Sequence[Array]) -> complex:
    """log <bra|ket>, or log Tr(bra† ket); rescaled at each site, so that no length overflows."""
    message, log_scale = np.ones((1, 1), complex), 0.0
    for a, b in zip(bra, ket, strict=True):
        half = message @ b.reshape(b.shape[0], -1)
        message = a.reshape(-1, a.shape[-1]).conj().T @ half.reshape(-1, b.shape[-1])
        norm = np.abs(message).max()
        if not norm:
            return complex(-np.inf)
        message, log_scale = message / norm, log_scale + math.log(norm)
    return complex(np.log(message[0, 0]) + log_scale)


def derivative(sites: Sequence[Array], moves: Sequence[Array]) -> list[Array]:
    """The product rule as one chain, of blocks [[site, move], [0, site]]."""
    blocks = [
        np.concatenate([np.concatenate([site, move], -1), np.concatenate([0 * site, site], -1)])
        for site, move in zip(sites, moves, strict=True)
    ]
    blocks[0] = blocks[0][:1]
    blocks[-1] = blocks[-1][..., 1:]
    return blocks
