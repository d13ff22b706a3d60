"""Starting points. Which kind leads to the best optimum depends on the problem, so the search mixes them."""

import math
from collections.abc import Hashable

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler.bonds import Bonds
from qmetro_graph.compiler.network import Network, Role, Shape

from .embed import padded
from .machine import Values
from .tuning import TUNING as T
from .tuning import Style


def gaussian(rng: np.random.Generator, *shape: int) -> Array:
    """Complex numbers of unit variance."""
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] * math.sqrt(0.5)


def _unitaries(rng: np.random.Generator, count: int, dim: int, size: float) -> Array:
    """Random unitaries at a distance of about `size` from the identity, by the Cayley transform."""
    generator = gaussian(rng, count, dim, dim) * (size / math.sqrt(8 * dim))
    generator -= generator.conj().swapaxes(1, 2)
    return np.linalg.solve(np.eye(dim) - generator, np.eye(dim) + generator)


def _passing(shape: Shape) -> Array:
    """The map that leaves each wire alone where dimensions allow, and otherwise keeps the leading levels."""
    w = np.zeros((shape.d_in, shape.d_out, shape.kraus_rank), complex)
    levels = np.arange(shape.d_in)
    w[levels, levels % shape.d_out, levels // shape.d_out] = 1
    return w


def _controls(rng: np.random.Generator, shape: Shape, count: int, style: Style) -> Array:
    rank, turn = shape.kraus_rank, _unitaries(rng, 1, shape.d_out, style.turn)[0] if style.turn else None
    if shape.role == Role.CPTP:
        noise = gaussian(rng, count, shape.d_in, shape.d_out, rank) / math.sqrt(shape.d_out * rank)
        noise[..., math.ceil(shape.d_in / shape.d_out) :] *= style.leak
        passing = _passing(shape)
        return (passing if turn is None else turn @ passing) + style.spread * noise
    # A mixture of unitaries is unital.
    weights = np.array([1.0] + [(style.leak * style.spread) ** 2 / rank] * (rank - 1))
    first = _unitaries(rng, count, shape.d_in, style.spread)[:, None]
    others = _unitaries(rng, count * (rank - 1), shape.d_in, T.any_unitary).reshape(
        count, rank - 1, *first.shape[2:]
    )
    mixed = np.concatenate([first if turn is None else first @ turn, others], axis=1)
    return np.moveaxis(mixed, 1, 3) * np.sqrt(weights / weights.sum())


def _mps_sites(rng: np.random.Generator, shape: Shape, count: int, style: Style, ket: Array) -> Array:
    """Near a product state: with random sites the signal vanishes exponentially along the chain."""
    left, d, right = shape.dims
    sites = gaussian(rng, count, left, d, right) * (style.entangle / math.sqrt(d * right))
    sites[:, 0, :, 0] += ket / np.linalg.norm(ket)
    return sites.reshape(count, left, d * right, 1)


def _mpo_sites(
    rng: np.random.Generator, shape: Shape, count: int, terms: Array, first: bool, last: bool
) -> Array:
    """Near sums of one-site operators: bond level 0 is before a term, and one of the top levels after it."""
    left, d, right = shape.dims
    sites = rng.standard_normal((count, left, d * d, right)) * (T.mpo_noise / d)
    identity = np.eye(d).ravel()
    sums = [-1 - k for k in range(min(len(terms), right))]
    passed = [level for level in sums if level >= -left]
    sites[:, 0, :, 0] *= T.mpo_loop_noise
    for level in passed:
        sites[:, level, :, sums[-1] :] *= T.mpo_loop_noise
        sites[:, level, :, 0] *= T.mpo_loop_noise**2
    if not last:
        sites[:, 0, :, 0] += identity
    for level in passed if not first else ():
        sites[:, level, :, level] += identity * (level > -left or right == 1)
    for level in sums if left > 1 or right > 1 or (first and last) else ():
        sites[:, 0, :, level] += terms[level]
    return sites


def _angles(network: Network, rng: np.random.Generator, style: Style) -> Values:
    """Phases of a size that is drawn too, since a long sequence of large ones averages the signal away."""
    dials = {i: site.dial for i, site in enumerate(network.sites) if site.dial}
    if not dials:
        return {}
    size = (style.turn or style.spread) * len(dials) ** -rng.random()
    drawn: dict[Hashable, Array] = {}
    for i, dial in dials.items():
        if (key := dial if style.alike else i) not in drawn:
            spans = np.minimum(size / math.sqrt(len(dial.rates)) / dial.rates, np.ptp(dial.box, axis=0))
            drawn[key] = np.clip(0.0, *dial.box) + spans * rng.standard_normal(len(spans))
    return {i: drawn[dial if style.alike else i] for i, dial in dials.items()}


def draw(network: Network, rng: np.random.Generator, style: Style) -> Values:
    """Values for every variable; `Machine.pack` puts them on their constraints."""
    groups: dict[tuple[Shape, bool, bool], list[int]] = {}
    lasts = {chain[-1] for chain in network.mpos}
    for i in (i for i in network.variables if not network.sites[i].dial):
        shape, links = network.sites[i].shape, network.links[i]
        ends = (links[0] is None, i in lasts) if shape.role == Role.MPO else (False, False)
        groups.setdefault((shape, *ends), []).append(i)
    kets: dict[int, Array] = {}
    terms: dict[int, Array] = {}
    values = _angles(network, rng, style)
    for (shape, first, last), sites in groups.items():
        count = 1 if style.alike else len(sites)
        if shape.role == Role.MPO:
            d = shape.dims[1]
            own = rng.standard_normal((len(network.units), d, d)) / d
            own = np.array([(term - np.trace(term) / d * np.eye(d)).ravel() for term in own])
            drawn = _mpo_sites(rng, shape, count, terms.setdefault(d, own), first, last)
        elif shape.role == Role.MPS:
            ket = kets.setdefault(shape.dims[1], gaussian(rng, shape.dims[1]))
            drawn = _mps_sites(rng, shape, count, style, ket)
        elif shape.role == Role.STATE:
            drawn = gaussian(rng, count, 1, shape.d_out, 1)
            if style.peaked and network.has_povm:
                drawn *= np.abs(drawn) ** T.peak_power
        else:
            drawn = _controls(rng, shape, count, style)
        values.update((i, drawn[k % count]) for k, i in enumerate(sites))
    return values


def shaken(network: Network, values: Values, rng: np.random.Generator, size: float) -> Values:
    """The values after a random change of relative `size`. An MPO, being solved for, gets less."""
    changed = {}
    for i in network.variables:
        value, role = values[i], network.sites[i].shape.role
        if dial := network.sites[i].dial:
            spans = np.minimum(1 / dial.rates, np.ptp(dial.box, axis=0))
            changed[i] = value + size * spans * rng.standard_normal(len(value))
        elif role == Role.UNITAL:  # mix in other unitaries, which keeps it unital
            rank = value.shape[2]
            others = np.moveaxis(_unitaries(rng, rank, len(value), T.any_unitary), 0, 2) / math.sqrt(rank)
            changed[i] = _unitaries(rng, 1, len(value), size)[0] @ value + min(size, T.unital_shake) * others
        else:
            noise = rng.standard_normal(value.shape) if role == Role.MPO else gaussian(rng, *value.shape)
            scale = np.linalg.norm(value) / math.sqrt(value.size)
            changed[i] = value + (T.mpo_shake * size if role == Role.MPO else size) * scale * noise
    return changed


def _chain_site(value: Array, shape: Shape) -> Array:
    """As (left, physical, right)."""
    return value if shape.role == Role.MPO else value.reshape(len(value), shape.dims[1], -1)


def bonds_reached(network: Network, values: Values, otherwise: Bonds) -> Bonds:
    """The bonds that each chain needs to hold its values, which may be filled up with zeros."""

    def levels(i: int) -> int:
        reached = _chain_site(values[i], network.sites[i].shape).any(axis=(0, 1))
        return 1 + int(np.flatnonzero(reached).max(initial=0))

    return tuple(
        max(map(levels, chain)) if chain[0] in values else bond
        for chain, bond in zip(network.chains, otherwise, strict=True)
    )


def rebonded(network: Network, values: Values, rng: np.random.Generator | None = None) -> Values:
    """The same protocol on the bonds of this network: no old level leads to a new one.

    With `rng`, each new level leads on to the old ones at random. That changes no value, but gives a sweep
    the directions that an update of two sites at once would have. With zeros there, it starts on a saddle.
    """
    changed = dict(values)
    for i in (i for chain in network.chains for i in chain if i in values):
        shape = network.sites[i].shape
        old, (left, _, right) = _chain_site(values[i], shape), shape.dims
        if old.shape[::2] == (left, right):
            continue
        site = padded(old, (left, old.shape[1], right))
        if rng is not None:
            new = site[len(old) :, :, : old.shape[2]]
            noise = rng.standard_normal(new.shape) if shape.role == Role.MPO else gaussian(rng, *new.shape)
            new[:] = noise * (np.linalg.norm(old) / math.sqrt(old.size))
        changed[i] = site if shape.role == Role.MPO else site.reshape(left, -1, 1)
    return changed


def balanced(network: Network, values: Values) -> Values:
    """The values with each MPO's scale spread evenly, so that a site can be repeated without overflow."""
    changed = dict(values)
    for chain in network.mpos:
        sizes = np.array([np.linalg.norm(values[i]) / math.sqrt(len(values[i])) for i in chain])
        if sizes.all():
            factors = np.exp(np.log(sizes).mean()) / sizes
            changed.update((i, values[i] * factor) for i, factor in zip(chain, factors, strict=True))
    return changed
