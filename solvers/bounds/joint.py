"""A lower bound on the cost of several parameters, for any number of uses.

Let Ψ_i be the vector E_i of `estimators` for the purified protocol so far, and ‖Ψ‖²_G = Σ (G⁻¹)_ij ⟨Ψ_i|Ψ_j⟩.
One more use gives Ψ_i → K·Ψ_i + E_i·ψ, where E_i = K·β_i + (a rest that is orthogonal to K). For any Δ ≻ 0,

    ‖Ψ + βψ‖²_{G + Δ} ≤ ‖Ψ‖²_G + ‖βψ‖²_Δ,

so the use adds at most t = max over ψ of ‖rest·ψ‖²_{G + Δ} + ‖βψ‖²_Δ. G starts at 0 and must end at the
1 + iA of `estimators`. All of that is convex, so one semidefinite program chooses C, A, and every h and Δ.
Equal uses within a stage of rounds share them. The bound is then evaluated round by round at that point.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.limits import memory_limit, patience
from qmetro_graph._model.linalg import dagger, hermitian_part
from qmetro_graph._model.weight import weight_root

from .coupled import Inequality, Unknowns, minimise
from .estimators import Asked, asked_of, embedded, estimator_terms, estimator_vectors
from .lmi import identity_term, placed
from .programs import ROUNDING
from .reduced import columns
from .rounds import Rounds, Use

_GROWTH = (1.3, 1.6, 2.5, 6.0, math.inf)  # of the stages: the finest that is affordable
_QUICK, _MOST = 4e8, 1e10  # operations in a Newton step; about fifteen steps are taken
_CLUSTER = 2e7  # operations on the eigenvalues of clusters, for each group
_MARGIN = 1e-11  # added to each Δ, far above the rounding of its inverse


@dataclass(frozen=True, eq=False)
class _Group:
    """Equal uses in one stage: how many each of its rounds has, and how many equal components there are."""

    use: Use
    counts: Array
    copies: int


Stages = list[list[_Group]]


class _Choice(NamedTuple):
    """C, and for each group its h_i and the sum of its Δ."""

    mixture: Array
    gauges: dict[_Group, Array]
    shares: dict[_Group, Array]


def joint_bound(
    components: Mapping[Rounds, int], weight: Array, is_holevo: bool, quickly: bool = False
) -> float | None:
    """A proven cost for these components, each with its number of copies; None if that takes too long."""
    totals: Counter[Use] = Counter()
    for rounds, copies in components.items():
        for use, count in (pair for own in rounds for pair in own):
            totals[use] += copies * count
    fisher = np.zeros_like(weight, float)
    for use, count in totals.items():
        flat = use.slopes.reshape(len(weight), -1)
        fisher += 4 * count / len(use.value) * (flat.conj() @ flat.T).real
    if (asked := asked_of(fisher, weight)) is None:
        return math.inf
    for growth in _GROWTH:
        plan = [list(_stages(rounds, copies, growth)) for rounds, copies in components.items() if rounds]
        work, memory = _cost(plan, *weight_root(weight).shape)
        if work <= _QUICK or (growth >= _GROWTH[2] and work <= _MOST * patience() / (5 if quickly else 1)):
            return _best(plan, asked, is_holevo) * asked.scale if memory <= memory_limit() else None
    return None


def _stages(rounds: Rounds, copies: int, growth: float) -> Iterator[list[_Group]]:
    start = 0
    while start < len(rounds):
        stop = int(min(len(rounds), max(start + 1, start * growth))) if start else 1
        counts: dict[Use, Array] = defaultdict(lambda: np.zeros(stop - start, int))  # noqa: B023
        for k, own in enumerate(rounds[start:stop]):
            for use, count in own:
                counts[use][k] = count
        yield [_Group(use, own, copies) for use, own in counts.items()]
        start = stop


def _groups(plan: Sequence[Stages]) -> list[_Group]:
    return [group for stages in plan for stage in stages for group in stage]


def _cost(plan: Sequence[Stages], p: int, q: int) -> tuple[float, float]:
    """The operations and the bytes of a Newton step."""
    work = memory = 0.0
    for group in _groups(plan):
        d_in, outputs, rank = map(float, group.use.value.shape)
        rows, unknowns = d_in + q * outputs * rank, q * rank**2 + (p + q) ** 2 + 2 * q**2
        factors = outputs * rank * (2 * q * rank + 2 * p + 3 * q)
        work += 300 * rows**3 + 16 * rows * factors * (rows + factors) + unknowns**2 * (unknowns + 1000)
        memory += 400 * rows * (rows + factors) + 48 * factors**2 + 100 * unknowns**2
    return work, memory


def _best(plan: Sequence[Stages], asked: Asked, is_holevo: bool) -> float:
    """The program takes uses of one round to be fully correlated. Later passes discount that, as found."""
    discounts, best = dict.fromkeys(_groups(plan), 1.0), 0.0
    for _ in range(3):
        value, found = _proven(plan, asked, _solve(plan, asked, is_holevo, discounts))
        best = max(best, value)
        if value < best or all(abs(found[group] / own - 1) < 0.05 for group, own in discounts.items()):
            break
        discounts = found
    return best


def _solve(plan: Sequence[Stages], asked: Asked, is_holevo: bool, discounts: dict[_Group, float]) -> _Choice:
    groups, q = _groups(plan), asked.root.shape[1]
    twists = q * (q - 1) // 2
    count = (
        asked.root.size + twists * is_holevo + (len(groups) - len(plan)) * (q**2 - twists * (not is_holevo))
    )
    unknowns = Unknowns(count + sum(1 + q * group.use.value.shape[2] ** 2 for group in groups))
    mixture, zero = unknowns.free(asked.root.size), unknowns.fixed(np.zeros((q, q)))
    last = unknowns.fixed(np.eye(q)) + (unknowns.real(q, -1) if is_holevo else zero)
    shared = embedded(mixture, asked.root.shape)
    cost = -csr_array(asked.root.reshape(1, -1)) @ mixture
    variables: dict[_Group, list[csr_array]] = {}
    for stages in plan:
        reached, done, total = zero, 0, len(_groups([stages]))
        for stage in stages:
            start, shares = reached, []
            for _ in stage:
                before, done, reached = reached, done + 1, last
                if done < total:
                    reached = unknowns.free(q**2) if is_holevo else unknowns.real(q, 1)
                    reached += unknowns.fixed(np.eye(q) * done / total)
                shares.append(reached - before)
            progress = np.cumsum(sum(group.counts for group in stage))
            for group, share in zip(stage, shares, strict=True):
                middle = start + np.average(progress, weights=group.counts) / progress[-1] * (reached - start)
                gain = unknowns.free(1) + unknowns.fixed(np.eye(1) / (len(groups) * group.copies))
                gauges = [unknowns.free(group.use.value.shape[2] ** 2) for _ in range(q)]
                variables[group] = [gain, middle, share, shared, *gauges]
                cost += group.copies * gain
    batches: dict[tuple[int, ...], list[_Group]] = defaultdict(list)
    for group in groups:
        batches[group.use.value.shape].append(group)
    parts = [_inequality(batch, asked, discounts, variables) for batch in batches.values()]
    solved = minimise(cost, parts, gap=1e-8 if len(groups) == 1 else 1e-5)
    return _Choice(
        solved.numbers(mixture).reshape(asked.root.shape),
        {group: np.array([solved.matrix(h) for h in own[4:]]) for group, own in variables.items()},
        {group: solved.matrix(own[2]) for group, own in variables.items()},
    )


def _inequality(
    batch: list[_Group],
    asked: Asked,
    discounts: dict[_Group, float],
    variables: dict[_Group, list[csr_array]],
) -> Inequality:
    """[[t, √m·rest, m·β], [·, G, 0], [·, 0, Δ]] ⪰ 0, where t and Δ are sums over a group's m uses."""
    (d_in, outputs, rank), q = batch[0].use.value.shape, asked.root.shape[1]
    rest = outputs * rank - d_in
    size, second = d_in + q * outputs * rank, d_in + q * rest
    values = np.array([group.use.value for group in batch])
    slopes = np.array([np.tensordot(asked.mixing, group.use.slopes, (0, 0)) for group in batch])
    uses = np.array([group.counts.sum() for group in batch])[:, None, None]
    along = uses * np.sqrt([discounts[group] for group in batch])[:, None, None] * columns(values)
    across = np.sqrt(uses) * np.linalg.svd(columns(values))[2][:, d_in:]
    partners = [
        placed(across, size, d_in + i * rest) + placed(along, size, second + i * d_in) for i in range(q)
    ]
    terms = [
        identity_term(len(batch), size, 0, 1, d_in),
        identity_term(len(batch), size, d_in, q, rest),
        identity_term(len(batch), size, second, q, d_in),
        *estimator_terms(
            placed(values, size, 0),
            np.array([placed(slope, size, 0) for slope in slopes.swapaxes(0, 1)]),
            np.reshape(partners, (q, len(batch), size, outputs, rank)),
        ),
    ]
    return Inequality.of(terms, [variables[group] for group in batch])


def _proven(plan: Sequence[Stages], asked: Asked, choice: _Choice) -> tuple[float, dict[_Group, float]]:
    """The bound at any choice, and the share of each group's β term that its clusters leave."""
    q, discounts = asked.root.shape[1], {}
    most, ends, mixture = 0.0, [], asked.mixing @ choice.mixture
    for stages in plan:
        reached = np.zeros((1, q, q), complex)
        for stage in stages:
            each = {}
            for group in stage:
                share = choice.shares[group]
                lift = _MARGIN + max(0.0, -float(np.linalg.eigvalsh(share)[0]))
                each[group] = (share + lift * np.eye(q)) / group.counts.sum()
            reached = reached[-1] + sum(np.multiply.outer(g.counts.cumsum(), each[g]) for g in stage)
            for group in stage:
                use = group.use
                vectors = estimator_vectors(use.value, use.slopes, mixture, choice.gauges[group])
                gain, discounts[group] = _gain(
                    group, vectors.reshape(q, len(use.value), -1), reached, each[group]
                )
                most += group.copies * gain
        ends.append(reached[-1])
    # Every component ends under one G, whose real part is at most this multiple of 1.
    excess = np.linalg.eigvalsh(ends[0].real)[-1] + max(np.linalg.norm(end - ends[0], 2) for end in ends)
    signal = np.vdot(asked.root, choice.mixture)
    return (float(signal**2 / (4 * most * excess * ROUNDING)) if most > 0 else 0.0), discounts


def _gain(group: _Group, vectors: Array, reached: Array, share: Array) -> tuple[float, float]:
    """What a group adds, with G after each of its rounds and one use's Δ; and the discount on β.

    The m equal uses of a round count as one, whose β is the sum of theirs. Its square holds only pairs of
    uses, so it is an average over clusters of k. Their largest eigenvalue knows that no state makes all
    of the β_i large at once.
    """
    kraus = group.use.value.reshape(len(group.use.value), -1)
    betas = vectors @ dagger(kraus)
    alphas = _square(_whitened(reached, vectors - betas @ kraus))
    betas = _whitened(share, betas)
    square = _square(betas)
    gain, plain, left = 0.0, 0.0, 0.0
    for m in np.unique(group.counts[group.counts > 0]).tolist():
        own, k = alphas[group.counts == m], 1
        while k < m and len(kraus) > 1 and len(own) * len(kraus) ** (3 * k + 3) <= _CLUSTER:
            k += 1
        coherent = m * square
        if k > 1:
            pairs = (m - 1) / (k * (k - 1))
            coherent = pairs * _square(_summed(betas, k)) + (1 / k - pairs) * _summed(square, k)
        gain += np.linalg.eigvalsh(hermitian_part(m / k * _summed(own, k) + coherent))[:, -1].sum()
        plain += len(own) * m * np.linalg.eigvalsh(square)[-1]
        left += len(own) * np.linalg.eigvalsh(coherent)[-1]
    return float(gain), (max(left / plain, 0.01) if plain > 1e-6 * gain else 1.0)


def _whitened(metric: Array, vectors: Array) -> Array:
    """Combinations whose `_square` is Σ (metric⁻¹)_ij·V_i·V_j†, which cancels if it is summed as written."""
    return np.tensordot(np.linalg.inv(np.linalg.cholesky(metric)).conj(), vectors, 1)


def _square(vectors: Array) -> Array:
    return np.asarray((vectors @ dagger(vectors)).sum(axis=-3))


def _summed(operators: Array, count: int) -> Array:
    """The sum over `count` systems of an operator on each."""
    dim = operators.shape[-1]
    return np.asarray(
        sum(np.kron(np.kron(np.eye(dim**k), operators), np.eye(dim ** (count - 1 - k))) for k in range(count))
    )


def separate_bound(limits: Array, weight: Array) -> float:
    """The least Tr(W·F⁻¹) over all F whose diagonal is at most `limits`, from below.

    Any diagonal V ⪰ 0 gives (Tr √(√V·W·√V))² / Σ V_jj·limits_j. The iteration is that of optimal designs.
    """
    asked = np.diag(weight) > 0
    if not limits[asked].all():
        return math.inf
    root = weight_root(weight)[asked] / np.sqrt(limits[asked])[:, None]
    shares, best = np.sum(root**2, axis=1), 0.0
    for _ in range(200 if shares.any() else 0):
        left, sizes, _ = np.linalg.svd(np.sqrt(shares / shares.sum())[:, None] * root, full_matrices=False)
        shares, best = left**2 @ sizes, max(best, float(sizes.sum()) ** 2)
    return best / ROUNDING
