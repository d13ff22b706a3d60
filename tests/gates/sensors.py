"""Driven sensors that the tests share, and a plain integration of their master equation."""

from itertools import pairwise

import numpy as np
from reference.several import X, Z
from scipy.integrate import solve_ivp

import qmetro_graph as qg
from qmetro_graph.strategies import pulse

LOWER = np.array([[0, 1], [0, 0]])


def field(t):
    return np.cos(2 * np.pi * t)


def integrated(result, equation, drives, edges):
    """The output under the pulses found; `equation(t)` gives H and the jumps."""
    rho, side = result.choi("rho0"), len(drives[0])

    def rate(t, flat, amplitudes):
        (H, jumps), rho = equation(t), flat.reshape(side, side)
        drift = -1j * (H + np.tensordot(amplitudes, drives, 1)) - sum(L.conj().T @ L for L in jumps) / 2
        return (drift @ rho + rho @ drift.conj().T + sum(L @ rho @ L.conj().T for L in jumps)).ravel()

    for span, own in zip(pairwise(edges), result.angles("pulse"), strict=True):
        rho = solve_ivp(rate, span, rho.ravel(), "DOP853", args=(own,), rtol=1e-12, atol=1e-13).y[:, -1]
    return rho.reshape(side, side)


def undriven(ch, limits=(0, 0), drives=(X,)):
    s = qg.Strategy()
    s.measure(s.gate(drives, s.state(2, name="rho0"), limits=limits, during=ch, name="step"))
    return s


def sensor(steps=4, **options):
    return pulse(0.3 * Z, [0.3 * LOWER], [Z / 2, field], [X / 2], 1, steps, limits=(-9, 9), **options)
