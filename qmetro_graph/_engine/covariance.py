"""Channels in which δ only turns the system, before them or after. Their QFI bounds are the same at every δ.

A generator is guessed, and then proven. Where δ enters through Hamiltonians alone, the Choi matrix is a
bounded function with no frequency above their total spread Ω, so its N-th derivative is at most Ω^N times
that bound (Bernstein). Enough Chebyshev points then determine it over a whole interval.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.channel import Channel
from qmetro_graph._model.channel_forms import Form
from qmetro_graph._model.evolution.lindblad import Lindblad
from qmetro_graph._model.family import Signal
from qmetro_graph._model.linalg import dagger, hermitian_part, kraus_outer
from qmetro_graph._model.spans import triangle

from .pace import Pace, spread

_MOST_POINTS = 3000
_LARGEST_FIT = 1024  # rows of the Choi matrix
_EQUAL = 1e-10


class Turning(NamedTuple):
    """`channel` is turned by δ, `after` itself or before, and is within `error` of the true one (diamond)."""

    channel: Channel
    after: bool
    error: float


def turning(channel: Channel, pace: Pace, low: float, high: float) -> Turning | None:
    """The channel as a constant one and a rotation of its system, for all δ in [low, high], if it is that."""
    if pace.diffusion:
        return None
    kraus, half = channel.kraus, (high - low) / 2
    for own, after in _guesses(channel):
        turns = math.e * half * max(pace.drift, spread(own))
        if turns > _MOST_POINTS:
            continue
        count = 64 + math.ceil(turns)  # the interpolation then errs by 2^−count, relatively
        generator = np.kron(np.eye(channel.env_dim[after]), own)
        rotation, worst = Signal(generator.shape, generator), 0.0
        for delta in low + half * (1 + np.polynomial.chebyshev.chebpts1(count)):
            unitary = rotation.value_at(delta)
            turned = unitary @ kraus if after else kraus @ unitary
            if (worst := max(worst, _distance(channel._value_at(delta), turned))) > _EQUAL:
                break
        else:
            form = Form(kraus, -1j * (generator @ kraus if after else kraus @ generator))
            lebesgue = 1 + 2 / math.pi * math.log(count)
            error = lebesgue * worst * math.sqrt(math.prod(channel.dims))
            return Turning(Channel._of(form, channel.dims, channel.env_dim, exact=True), after, error)
    return None


def _guesses(channel: Channel) -> Iterator[tuple[Array, bool]]:
    """Generators on the system, and whether they act after the channel: its own, and then fitted ones."""
    leaves = [node for node in channel._family.nodes if isinstance(node, Signal | Lindblad)]
    for leaf in leaves[:2]:
        own = leaf.generator if isinstance(leaf, Signal) else leaf.time * leaf.doperators[0]
        yield from ((own, after) for after in (False, True) if len(own) == channel._system_dims[after])
    if math.prod(channel.dims) <= _LARGEST_FIT:
        yield from ((_fitted(channel, after), after) for after in (False, True))


def _fitted(channel: Channel, after: bool) -> Array:
    """The G for which −i[G, J] comes nearest to J̇. On the input, the Choi matrix J sees G transposed."""
    size = channel._system_dims[after]
    shape = (channel.env_dim[1], size, channel.dims[0]) if after else (len(channel.choi) // size, size, 1)
    choi, dchoi = (
        part.reshape(shape * 2).transpose(1, 0, 2, 4, 3, 5).reshape((size, len(part) // size) * 2)
        for part in (channel.choi, channel.dchoi)
    )
    # The normal equations: Tr_rest [[G, J], J] = i·Tr_rest [J̇, J].
    pairs = np.einsum("arbs,csdr->adbc", choi, choi, optimize=True)
    square, eye = np.einsum("adbb->ad", pairs), np.eye(size)
    normal = np.kron(square, eye) + np.kron(eye, square.T) - 2 * pairs.reshape(size**2, -1)
    moved = 1j * np.einsum("arbs,bsdr->ad", dchoi, choi, optimize=True)
    found = np.linalg.lstsq(normal, (moved + dagger(moved)).ravel(), rcond=1e-12)[0].reshape(size, size)
    return hermitian_part(found if after else found.T)


def _distance(value: Array, kraus: Array) -> float:
    """The Frobenius distance between the Choi matrices of Kraus operators, and of others or a Choi matrix."""
    if value.ndim == 2:
        return float(np.linalg.norm(value - kraus_outer(kraus, kraus)))
    if value.shape == kraus.shape and kraus[0].size > _LARGEST_FIT:  # a quick bound, if only phases differ
        phases = np.exp(1j * np.angle(np.einsum("koi,koi->k", kraus.conj(), value)))[:, None, None]
        apart = np.linalg.norm(value - phases * kraus) * (np.linalg.norm(value) + np.linalg.norm(kraus))
        if apart <= _EQUAL / 10:
            return float(apart)
    both = triangle(np.concatenate([value, kraus]).reshape(-1, kraus[0].size).T)
    return float(np.linalg.norm((both * np.repeat([1, -1], [len(value), len(kraus)])) @ dagger(both)))
