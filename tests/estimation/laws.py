"""Readouts from closed forms, and a plain simulation of maximum likelihood to judge the package by."""

from dataclasses import replace
from functools import reduce

import numpy as np

import qmetro_graph as qg
from qmetro_graph._api.measurement import measurement_of
from qmetro_graph._model.prior import as_prior
from qmetro_graph._model.readout import Readout
from qmetro_graph.solvers.estimation import Likelihood


def readout(law, limits=(-np.inf, np.inf), calls=None, povms=()):
    """`law` maps a column of δ to rows of probabilities, and a complex step gives its slope."""

    def along(deltas):
        if calls is not None:
            calls.append(len(deltas))
        if deltas.min() < limits[0] or deltas.max() > limits[1]:
            raise qg.InvalidChannelError("outside the range")
        return law(deltas[:, None])

    p, slope = law(np.zeros((1, 1)))[0], law(np.full((1, 1), 1e-40j))[0].imag * 1e40
    scores = np.divide(slope, p, out=np.zeros_like(p), where=p > 0)
    return Readout("L", None if povms else np.eye(len(p)), povms, p, scores, along)


def measurement(*readouts, prior=None):
    if prior is None:
        return measurement_of(Likelihood(readouts))
    (own,) = readouts  # the engine's comes with estimates, which `estimate` does not use
    return measurement_of(Likelihood([replace(own, estimates=0 * own.scores)], as_prior(prior)))


def fringe(phase=np.pi / 2, speed=1.0, visibility=1.0):
    def law(delta):
        half = (phase + speed * delta) / 2
        return visibility * np.hstack([np.sin(half) ** 2, np.cos(half) ** 2]) + (1 - visibility) / 2

    return law


def dark(p):
    return fringe(2 * np.arcsin(np.sqrt(p)))


def flip(p):
    return lambda delta: np.hstack([p + delta, 1 - p - delta])


def mixture(weights, laws):
    return lambda delta: np.hstack([weight * law(delta) for weight, law in zip(weights, laws, strict=True)])


def product(*laws):
    def join(a, b):
        return (a[:, :, None] * b[:, None]).reshape(len(a), -1)

    return lambda delta: reduce(join, [law(delta) for law in laws])


def random_state(dim, seed, noise=0.0):
    """A random ket that turns under a generator with levels 0, 1, …, in a random basis."""
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=(2, dim, dim))
    terms = np.linalg.qr(a + 1j * b)[0] / np.sqrt(dim)
    levels = np.linspace(-1, 1, dim)

    def law(delta):
        c, s = np.cos(delta * levels), np.sin(delta * levels)
        re, im = c @ terms.real - s @ terms.imag, c @ terms.imag + s @ terms.real
        return (1 - noise) * (re**2 + im**2) + noise / dim

    return law


def simulated_excess(law, information, window, shots, trials=4000, limits=(-np.inf, np.inf), points=13):
    """The worst MSE·shots·F over three standard errors, from a search on a grid."""
    rng, sigma = np.random.default_rng(0), 1 / np.sqrt(shots * information)
    grid = np.union1d((sigma * np.linspace(-10, 10, 161)).clip(*window), np.linspace(*window, 60))
    logs = np.log(law(grid[:, None]).clip(1e-300)).T
    worst = 0.0
    for delta in np.unique((sigma * np.linspace(-3, 3, points)).clip(*limits)):
        p = law(np.array([[delta]]))[0].clip(0)
        if len(p) == 2:  # exactly
            from scipy.stats import binom

            first = np.arange(binom.ppf(1e-9, shots, p[0]).clip(0), binom.isf(1e-9, shots, p[0]) + 1)
            counts, weights = np.c_[first, shots - first], binom.pmf(first, shots, p[0])
            worst = max(worst, weights @ (grid[(counts @ logs).argmax(axis=1)] - delta) ** 2 / sigma**2)
            continue
        counts = rng.multinomial(shots, p / p.sum(), trials).astype(float)
        squares = (grid[(counts @ logs).argmax(axis=1)] - delta) ** 2 / sigma**2
        # The square of the score has a known mean and nearly the same scatter, so it is taken off.
        score = (law(np.array([[delta + 1e-40j]]))[0].imag * 1e40 / p.clip(1e-300)).clip(
            -1 / sigma, 1 / sigma
        )
        score -= p @ score
        control = (counts @ score) ** 2 / (shots * p @ score**2) - 1
        worst = max(worst, np.mean(squares - control * np.cov(squares, control)[0, 1] / control.var()))
    return worst
