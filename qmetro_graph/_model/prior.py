"""A prior over the offset δ of θ, as arrays: a few values, or a density that is a polynomial on panels."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .arrays import Array
from .errors import ArgumentError, QMetroError
from .inputs import as_array
from .limits import require_memory
from .linalg import EPS
from .threads import quietly

_NODES, _WEIGHTS = legendre.leggauss(16)
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))
_TAIL = 1e-13  # the weight that is left out at an end without a limit
_PANEL_ERROR = 1e-14  # in the weight of a panel
_POINT = 1e-12  # the narrowest panel, as a share of them all
_MOST_PANELS = 20_000
_FORMS = "a continuous SciPy distribution such as scipy.stats.norm(0, 0.5), or a pair (deltas, weights)"


def gauss_legendre(edges: Array) -> tuple[Array, Array]:
    """The Gauss–Legendre nodes and weights of each panel."""
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + _NODES), half * _WEIGHTS


@dataclass(frozen=True, eq=False)
class Prior:
    """With `edges`, a row of `deltas` and `weights` holds the Gauss–Legendre points of each panel."""

    deltas: Array
    weights: Array
    mean: float
    variance: float
    edges: Array | None = None

    @property
    def width(self) -> float:
        return math.sqrt(self.variance)

    @property
    def is_valid(self) -> bool:
        """Whether arrays from a file are what `as_prior` makes."""
        deltas, weights, edges = self.deltas, self.weights, self.edges
        shape = (deltas.size,) if edges is None else (edges.size - 1, len(_NODES))
        if not (deltas.shape == weights.shape == shape and deltas.dtype == weights.dtype == float):
            return False
        is_placed = edges is None or np.allclose(
            gauss_legendre(edges)[0], deltas, rtol=1e-12, atol=1e-12 * np.ptp(edges)
        )
        is_law = weights.min() >= 0 and abs(weights.sum() - 1) < 1e-9 and 0 < self.variance < math.inf
        return bool(is_placed and is_law and np.all(np.diff(deltas.ravel()) >= 0))

    def span(self, tail: float = 0.0) -> tuple[float, float]:
        """The interval beyond each end of which lies at most `tail` of the weight, or of |δ − μ| / σ."""
        deltas = self.deltas.ravel()
        weights = self.weights.ravel() * (1 + np.abs(deltas - self.mean) / self.width)
        first = int(np.searchsorted(np.cumsum(weights), tail, "right"))
        last = len(deltas) - 1 - int(np.searchsorted(np.cumsum(weights[::-1]), tail, "right"))
        if self.edges is None:
            return float(deltas[first]), float(deltas[last])
        outer = np.concatenate([self.edges[:1], deltas, self.edges[-1:]])
        return float(outer[first]), float(outer[last + 2])

    def density(self, deltas: Array) -> Array:
        """The probability density of a prior with `edges`; zero outside them."""
        assert self.edges is not None
        series = self.weights / gauss_legendre(self.edges)[1] @ _TO_SERIES.T
        k = np.clip(np.searchsorted(self.edges, deltas) - 1, 0, len(series) - 1)
        inside = 2 * (deltas - self.edges[k]) / (self.edges[k + 1] - self.edges[k]) - 1
        found = legendre.legval(inside.clip(-1, 1), np.moveaxis(series[k], -1, 0), tensor=False).clip(0)
        return np.where((deltas >= self.edges[0]) & (deltas <= self.edges[-1]), found, 0.0)

    def points(self, low: float, high: float, panel: float = math.inf) -> tuple[Array, Array]:
        """Values of δ in [low, high] and their weights, 16 to each stretch of length `panel` at most."""
        if self.edges is None:
            kept = (self.deltas >= low) & (self.deltas <= high)
            return self.deltas[kept], self.weights[kept]
        count = max(1, math.ceil((high - low) / panel))
        require_memory(16 * 200 * count, "Integrating over the prior", "Cut its tails, or narrow it")
        own = self.edges[(self.edges > low) & (self.edges < high)]
        deltas, weights = map(np.ravel, gauss_legendre(np.union1d(own, np.linspace(low, high, count + 1))))
        return deltas, weights * self.density(deltas)


def _method(distribution: Any, *names: str) -> Callable[..., Any]:
    """SciPy's older and newer distributions name their methods differently."""
    return next(getattr(distribution, name) for name in names if hasattr(distribution, name))


def _fitted(
    edges: Array, pdf: Callable[[Array], Array], cdf: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Edges between which the density is a polynomial, found by halving; and the weights of their points."""
    while True:
        deltas, lengths = gauss_legendre(edges)
        values, masses = np.nan_to_num(pdf(deltas), posinf=0.0), np.diff(cdf(edges))
        weights, sums = values * lengths, (values * lengths).sum(axis=1)
        allowed = _PANEL_ERROR + 100 * EPS * np.abs(deltas * values).max(axis=1)  # δ itself is rounded
        rough = np.abs(values @ _TO_SERIES.T)[:, -2:].sum(axis=1) * np.diff(edges) > 100 * allowed
        rough |= np.abs(sums - masses) > allowed + 1e-9 * masses
        is_point = np.diff(edges) < _POINT * (edges[-1] - edges[0])  # at a jump or a pole
        if not (rough & ~is_point).any() or len(edges) > _MOST_PANELS:
            break
        edges = np.union1d(edges, (edges[:-1] + edges[1:])[rough & ~is_point] / 2)
    weights *= np.where((sums > 0) & (masses > 1e-9), masses / sums, 1)[
        :, None
    ]  # the cdf knows better at a pole
    return edges, np.where(is_point[:, None], masses[:, None] * _WEIGHTS / 2, weights)


def _continuous(distribution: Any) -> Prior:
    try:
        with quietly(), np.errstate(all="ignore"):
            mean, variance = float(distribution.mean()), float(_method(distribution, "var", "variance")())
            if not 0 < variance < math.inf:
                raise ArgumentError(
                    f"prior has the variance {variance:g}, which must be finite and above 0. Check its "
                    "width; for heavy tails, cut them, as scipy.stats.truncnorm does."
                )
            edges = _method(distribution, "ppf", "icdf")(np.array([_TAIL, *np.arange(1, 4) / 4, 1 - _TAIL]))
            ends = np.array(distribution.support(), float)
            edges[[0, -1]] = np.where(
                np.abs(ends - edges[[0, -1]]) < math.sqrt(variance), ends, edges[[0, -1]]
            )
            edges, weights = _fitted(np.unique(edges), distribution.pdf, distribution.cdf)
    except QMetroError:
        raise
    except (TypeError, ValueError, AttributeError, StopIteration) as error:
        raise ArgumentError(
            f"prior must be {_FORMS}, over one number and with its parameters given; this one says: {error}"
        ) from None
    if not abs(weights.sum() - 1) < 1e-6:
        raise ArgumentError(
            f"The density of prior integrates to {weights.sum():.6g}, not 1. If it has only some values, "
            "give them as a pair (deltas, weights)."
        )
    return Prior(gauss_legendre(edges)[0], weights / weights.sum(), mean, variance, edges)


def _numbers(value: Any, what: str) -> Array:
    try:
        array = as_array(value, f"prior: {what}")
    except QMetroError as error:
        raise ArgumentError(str(error)) from None
    if array.imag.any() or array.ndim == 0 or array.size != max(array.shape):
        raise ArgumentError(f"prior must be {_FORMS}, but its {what} are no list of real numbers.")
    return array.real.ravel()


def _discrete(deltas: Array, weights: Array) -> Prior:
    if len(deltas) != len(weights):
        raise ArgumentError(
            f"prior has {len(deltas)} deltas but {len(weights)} weights. Give one for each delta."
        )
    if weights.min(initial=0.0) < 0:
        raise ArgumentError(
            f"prior has the negative weight {weights.min():g}. Weights are probabilities, and come second: "
            "(deltas, weights)."
        )
    deltas, places = np.unique(deltas[weights > 0], return_inverse=True)
    if len(deltas) < 2:
        raise ArgumentError(
            "prior has no variance: it needs two different deltas with weights above 0. For one known θ, "
            "leave prior out."
        )
    weights = np.bincount(places, weights[weights > 0] / weights.max())
    weights = weights / weights.sum()
    mean = float(weights @ deltas)
    return Prior(deltas, weights, mean, float(weights @ (deltas - mean) ** 2))


def as_prior(prior: Any) -> Prior:
    """From a SciPy distribution, or from values of δ and their weights, which need not add up to 1."""
    if isinstance(prior, Prior):
        return prior
    if hasattr(prior, "pdf") and hasattr(prior, "cdf"):
        return _continuous(prior)
    if hasattr(prior, "xk") and hasattr(prior, "pk"):  # scipy.stats.rv_discrete(values=...)
        prior = prior.xk, prior.pk
    if not (isinstance(prior, tuple | list) or np.ndim(prior)) or len(prior) != 2:
        raise ArgumentError(f"prior must be {_FORMS}; got {prior!r:.60}.")
    return _discrete(*map(_numbers, prior, ("deltas", "weights")))
