"""Step-by-step simulations of the long ready-made protocols, from Kraus operators and in linear time."""

import numpy as np


def _apply(kraus, dkraus, rho):
    """(Λ(rho), Λ̇(rho)) on the last two axes."""
    half = sum(d @ rho @ k.conj().T + k @ rho @ d.conj().T for k, d in zip(kraus, dkraus, strict=True))
    return sum(k @ rho @ k.conj().T for k in kraus), half


def adaptive_output(ch, ket, controls):
    """(rho, drho) of probe ⊗ ancilla after len(controls) + 1 uses of a channel without memory."""
    ancilla = np.eye(len(ket) // ch.dims[0])
    kraus, dkraus = ([np.kron(k, ancilla) for k in operators] for operators in (ch.kraus, ch.dkraus))
    rho, drho = _apply(kraus, dkraus, np.outer(ket, ket.conj()))
    for control in controls:
        rho, drho = (sum(k @ state @ k.conj().T for k in control) for state in (rho, drho))
        rho, gained = _apply(kraus, dkraus, rho)
        drho = _apply(kraus, dkraus, drho)[0] + gained
    return rho, drho


def parallel_pre_qfi(ch, n, mps, mpo):
    """(Tr rho, 2 Tr(drho L) - Tr(rho L²)) when the first `n` sites of the MPS pass through the channel."""
    trace, mean, slope, square = np.ones((1, 1)), np.ones((1, 1, 1)), np.zeros((1, 1, 1)), np.ones((1,) * 4)

    def carry(left, state, site):
        return np.einsum("aAx,aAbBij,xjiy->bBy", left, state, site, optimize=True)

    for k, (ket, site) in enumerate(zip(mps, mpo, strict=True)):
        rho = np.einsum("aib,AjB->aAbBij", ket, ket.conj())
        rho, drho = _apply(ch.kraus, ch.dkraus, rho) if k < n else (rho, 0 * rho)
        trace = np.einsum("aA,aAbBii->bB", trace, rho)
        mean, slope = carry(mean, rho, site), carry(slope, rho, site) + carry(mean, drho, site)
        square = np.einsum("aAxX,aAbBij,xjky,XkiY->bByY", square, rho, site, site, optimize=True)
    return trace.item().real, (2 * slope.item() - square.item()).real
