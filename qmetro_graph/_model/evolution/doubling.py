"""A Lindblad equation solved without its d²×d² generator: a very short step, doubled until it is t long.

A step is its Kraus operators: 1 + E for no jump, and the rest. Both E and the rest are small at first, and
are rounded and compressed relative to themselves, so errors add up over the doublings and do not double.
Compression only leaves out a part of the map, so the trace that is missing at the end measures all of it.
"""

import math

import numpy as np

from ..arrays import Array
from ..channel_forms import Form
from ..limits import memory_limit
from ..linalg import dagger, kraus_overlap, largest
from ..spans import orthogonal_kraus, thin_svd
from ..tidy import tidy_kraus
from .exponential import drift_of

_HALVINGS = 48  # of the shortest time in the equation; the first step's relative error is 2 to minus this
_LEFT_OUT = 1e-14  # the share of the jumps' weight that one doubling may drop
_ROUGHLY = 1e-11  # the same where it saves most of a long time
_MANY = 32  # operators. From there on, a doubling that adds some takes about three times the one before.
_BATCH = 2**21  # entries


class TooManyOperatorsError(Exception):
    """The Kraus operators are too many, or too large, for the work or memory allowed."""


def _sketch(kraus: Array, pairs: Array, count: int, rng: np.random.Generator) -> Array:
    """u·K_a·K_b·v for each pair (a, b), and `count` random u and v. No product K_a·K_b is formed."""
    columns, dim = [], kraus.shape[1]
    for batch in np.array_split(np.arange(count), 1 + count * len(kraus) * max(dim, len(kraus)) // _BATCH):
        u, v = rng.normal(size=(2, len(batch), 2 * dim)).view(complex)
        products = (u @ kraus).transpose(1, 0, 2) @ (kraus @ v.T).transpose(2, 1, 0).copy()
        columns.append(products.reshape(len(batch), -1)[:, pairs])
    return np.concatenate(columns).T


def _needed(weights: Array, share: float) -> int:
    """How many of these falling weights hold all but this share of their sum."""
    return max(1, int(np.sum(np.cumsum(weights[::-1]) > share * weights.sum())))


def _doubled(form: Form, share: float, allowed: float, rng: np.random.Generator) -> tuple[Form, float]:
    """Few operators for all products K_a·K_b but K_0·K_0, and the multiplications that this took."""
    (kraus, dkraus), (count, dim, _) = form, form.value.shape
    pairs = np.arange(1, count**2)
    weights = np.sum(np.abs(_sketch(kraus, pairs, 16, rng)) ** 2, axis=1)
    order = np.argsort(-weights, kind="stable")
    pairs, rank = pairs[order[: _needed(weights[order], share / 4)]], count
    while True:
        width = min(len(pairs), 2 * rank) + 8
        work = len(pairs) * (3.0 * dim**3 + 2 * rank * dim**2 + 6 * width**2) + width * count**2 * dim
        if work > allowed or 96 * width * (len(pairs) + dim**2) > memory_limit():
            raise TooManyOperatorsError
        left, singular, _ = thin_svd(_sketch(kraus, pairs, width, rng))
        rank = _needed(singular**2, share)
        if width > len(pairs) or rank <= 0.75 * width:
            break
    found = np.zeros((2, rank, dim**2), complex)
    for batch in np.array_split(np.arange(len(pairs)), 1 + len(pairs) * dim**2 // _BATCH):
        (a, b), mix = np.divmod(pairs[batch], count), dagger(left[batch, :rank])
        found[0] += mix @ (kraus[a] @ kraus[b]).reshape(len(batch), -1)
        if dkraus.any():
            found[1] += mix @ (dkraus[a] @ kraus[b] + kraus[a] @ dkraus[b]).reshape(len(batch), -1)
    return Form(*found.reshape(2, rank, dim, dim)), work


def by_doubling(
    operators: Array, doperators: Array, time: float, allowed: float, *, rough: bool
) -> tuple[Form, float]:
    """The evolution under H = `operators[0]` and the jumps after it, and the most trace that an input lost.

    It gives up as soon as it expects over `allowed` multiplications. If `rough`, it drops more to save some.
    """
    if _HALVINGS * 6 * operators.size * operators.shape[1] > allowed:
        raise TooManyOperatorsError
    operators, doperators = np.asarray(operators), np.asarray(doperators)
    jumps, djumps, identity = operators[1:], doperators[1:], np.eye(operators.shape[1])
    energy, denergy = (part[0] - np.diag(part[0]).mean() * identity for part in (operators, doperators))
    drift, ddrift = drift_of(energy, jumps, jumps), drift_of(denergy, 2 * djumps, jumps)
    doublings = _HALVINGS + math.ceil(math.log2(max(1.0, time * float(np.linalg.norm(drift, 1)))))
    step, rng = time / 2**doublings, np.random.default_rng(0)
    change, dchange = step * drift, step * ddrift
    rest = Form(math.sqrt(step) * jumps, math.sqrt(step) * djumps)

    def whole() -> Form:
        return Form(np.concatenate([[identity + change], rest[0]]), np.concatenate([[dchange], rest[1]]))

    for remaining in range(doublings, 0, -1):
        count = len(rest.value)
        rest, work = _doubled(whole(), _ROUGHLY if rough and count >= _MANY else _LEFT_OUT, 2 * allowed, rng)
        growth = 3 if len(rest.value) >= max(_MANY, 1.1 * count) else 1
        if work * sum(growth ** min(later, 5) for later in range(1, remaining)) > allowed:
            raise TooManyOperatorsError
        change, dchange = 2 * change + change @ change, 2 * dchange + dchange @ change + change @ dchange
    kraus, dkraus = whole()
    lost = largest(np.linalg.eigvalsh(identity - kraus_overlap(kraus, kraus)))
    return Form(*tidy_kraus(*orthogonal_kraus(kraus, dkraus, 1e-12))), lost
