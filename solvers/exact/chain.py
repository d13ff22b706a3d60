"""The uses of a channel as one chain of small tensors, which is all that an exact optimum depends on.

The Kraus vectors K_j and K̇_j of all uses together live on I₀ O₀ … I_{n−1} O_{n−1}. After k uses
they span only a small *bond* space of I₀ O₀ … O_{k−1}: 2rᵏ dimensions at most for r Kraus operators
and no memory. A comb matters only through its block on these spaces, and so does its dual.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.chains import joined
from qmetro_graph._model.spans import independent, orthogonal_kraus, thin_svd
from qmetro_graph.solvers.climb import best_gauge

# Relative amplitudes below these are rounding. The second is lower, so no kept Kraus vector is lost.
_KRAUS_CUT = 1e-12
_BOND_CUT = 3e-14

Watch = Callable[[list[int], list[int]], None]


@dataclass(frozen=True)
class Step:
    """One use: Kraus operators and derivatives, indexed (count, env out, out, env in, in)."""

    kraus: Array
    dkraus: Array

    @property
    def d_in(self) -> int:
        return int(self.kraus.shape[4])

    @property
    def d_out(self) -> int:
        return int(self.kraus.shape[2])

    def mapped(self, change: Callable[[Array], Array]) -> "Step":
        """The step after the same linear change of the operators and their derivatives."""
        return Step(change(self.kraus), change(self.dkraus))


@dataclass(frozen=True)
class Chain:
    """K_j = links[0] ⋯ links[−1] · value[:, j], and K̇_j likewise from `slope`, up to gauge and `unit`.

    Attributes:
        links: Arrays (bond, in, out, next bond), scaled so that the maximally mixed comb has the
            identity as its block on every bond.
        value: (last bond, rank), with orthogonal columns.
        slope: (last bond, rank), of norm 1 (or 0) and in the gauge where that norm is least.
        unit: What `slope` was divided by. A QFI of the chain is multiplied by its square.
        rounding: The error, in units of θ⁻¹, that rounding may have left in √(QFI / 4).
    """

    links: tuple[Array, ...]
    value: Array
    slope: Array
    unit: float
    rounding: float

    @property
    def rank(self) -> int:
        return int(self.value.shape[1])

    def derivative(self, h: Array) -> Array:
        """K̇(h) on the last bond."""
        return self.slope + 1j * self.value @ h

    def best_gauge(self, block: Array) -> Array:
        """The Hermitian h that minimises Tr(block · K̇(h) K̇(h)†): a Lyapunov equation."""
        return _best_gauge(self.value, self.slope, self.value.conj().T @ block)

    def alpha(self, rho: Array) -> Array:
        """4α at the best h for the input ρ of all uses, which are applied one at a time."""
        for link in self.links:
            rho = push(link, rho)
        derivative = self.derivative(self.best_gauge(rho))
        alpha = 4 * derivative @ derivative.conj().T
        for link in reversed(self.links):
            alpha = pull(link, alpha)
        return alpha


def _best_gauge(value: Array, slope: Array, weighted: Array) -> Array:
    """`weighted` is value† · block."""
    return best_gauge(weighted @ value, weighted @ slope)


def push(link: Array, block: Array) -> Array:
    """Σ_o A_o† X A_o: from a comb's block X on bond ⊗ in ⊗ rest to its block on next bond ⊗ rest."""
    bond, d_in, d_out, following = link.shape
    size = bond * d_in
    rest = len(block) // size
    half = link.reshape(size, -1).conj().T @ block.reshape(size, -1)
    half = half.reshape(d_out, following, rest, size, rest)
    whole = np.tensordot(half, link.reshape(size, d_out, following), axes=([3, 0], [0, 1]))
    return whole.transpose(0, 1, 3, 2).reshape(following * rest, -1)


def pull(link: Array, dual: Array) -> Array:
    """Σ_o A_o Q A_o†, the adjoint of `push`: the trace over the output, from one bond back to the last."""
    bond, d_in, d_out, following = link.shape
    size = bond * d_in
    rest = len(dual) // following
    half = link.reshape(-1, following) @ dual.reshape(following, -1)
    half = half.reshape(size, d_out, rest, following, rest)
    whole = np.tensordot(half, link.reshape(size, d_out, following).conj(), axes=([1, 3], [1, 2]))
    return whole.transpose(0, 1, 3, 2).reshape(size * rest, -1)


def reduced(step: Step) -> Step:
    """The same step, with the same Choi matrix and derivative, from independent Kraus operators."""
    return Step(*orthogonal_kraus(step.kraus, step.dkraus, _KRAUS_CUT))


def build_chain(steps: Sequence[Step], watch: Watch | None = None, *, compress: bool = True) -> Chain:
    """The chain of `steps`, of which the first takes no environment and the last leaves none.

    `watch` is given the Kraus ranks and bond sizes after 0, 1, … steps before each further one, and may
    refuse to go on. Without `compress`, each bond is the whole of I₀ O₀ … O_{k−1}.
    """
    return build_chains([steps], watch, compress=compress)[0]


def build_chains(
    layers: Sequence[Sequence[Step]], watch: Watch | None = None, *, compress: bool = True
) -> list[Chain]:
    """The same for each parameter's steps, with equal Kraus operators. The chains share their links."""
    given = [max(float(np.abs(step.dkraus).max()) for step in steps) for steps in layers]
    layers = [[without_gauge(step) for step in steps] for steps in layers]
    scales = [max(float(np.abs(step.dkraus).max()) for step in steps) or 1.0 for steps in layers]
    # All are indexed (bond, environment, Kraus index).
    value, slopes = np.ones((1, 1, 1), complex), [np.zeros((1, 1, 1), complex)] * len(layers)
    links: list[Array] = []
    ranks = [1]
    for k, step in enumerate(layers[0]):
        if watch is not None:
            watch(ranks, [1, *(link.shape[3] for link in links)])
        bond, env = len(value), step.kraus.shape[1]
        slopes = [
            _extend(slope, step.kraus) + _extend(value, steps[k].dkraus / scale)
            for slope, steps, scale in zip(slopes, layers, scales, strict=True)
        ]
        value = _extend(value, step.kraus)
        mixing = independent(value, _KRAUS_CUT)
        both = np.stack([part @ mixing for part in (value, *slopes)], axis=1)
        both = both.reshape(-1, env, *both.shape[1:])
        flat = both.reshape(len(both), -1)
        if compress:
            basis, amplitudes, weights = thin_svd(flat)
            kept = amplitudes > _BOND_CUT * amplitudes[0]
            basis, flat = basis[:, kept], amplitudes[kept, None] * weights[kept]
        else:
            basis = np.eye(len(flat))
        links.append(np.sqrt(step.d_in) * basis.reshape(bond, step.d_in, step.d_out, -1))
        value, *slopes = np.moveaxis(flat.reshape(-1, *both.shape[1:]) / np.sqrt(step.d_in), 2, 0)
        ranks.append(mixing.shape[1])
    chains = []
    for slope, scale, largest in zip(slopes, scales, given, strict=True):
        rounding = 4 * len(links) * (_BOND_CUT * scale * float(np.linalg.norm(slope)) + 1e-15 * largest)
        shortest = _shortest(value[:, 0], slope[:, 0])
        size = float(np.linalg.norm(shortest))
        chains.append(Chain(tuple(links), value[:, 0], shortest / (size or 1.0), scale * size, rounding))
    return chains


def without_gauge(step: Step) -> Step:
    """The step with its least derivative, so that a large unobservable phase costs no digits later."""
    value, slope = (part.reshape(len(part), -1).T for part in (step.kraus, step.dkraus))
    return Step(step.kraus, _shortest(value, slope).T.reshape(step.dkraus.shape))


def _shortest(value: Array, slope: Array) -> Array:
    return slope + 1j * value @ _best_gauge(value, slope, value.conj().T)


def _extend(vectors: Array, operators: Array) -> Array:
    """One more use: a matrix (bond, in, out, env out) × (old Kraus index, new one)."""
    product = np.tensordot(vectors, operators, axes=(1, 3)).transpose(0, 5, 4, 3, 1, 2)
    return product.reshape(-1, vectors.shape[2] * len(operators))


def merged(chain: Chain) -> Chain:
    """The chain with one link, that takes all inputs at once: the parallel problem as a single use."""
    return replace(chain, links=(joined(chain.links)[None],))
