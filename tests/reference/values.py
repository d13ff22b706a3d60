"""Random complex values. Those that take `theta` are exact at any θ, for finite differences."""

import math

import numpy as np
from scipy.linalg import expm

import qmetro_graph as qg
from qmetro_graph._model.nodes import CombNode, ControlNode, MeasureNode, StateNode

from .dense import _frozen, dense_chain


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def random_isometry(rng, rows, columns):
    return np.linalg.qr(gaussian(rng, rows, columns))[0]


def random_kraus(rng, d_in, d_out, count=2):
    """Kraus operators (count, out, in); more than `count` if a channel needs more."""
    count = max(count, math.ceil(d_in / d_out))
    return random_isometry(rng, count * d_out, d_in).reshape(count, d_out, d_in)


def random_rotation(rng, dim, theta):
    """exp(-iθH) for a random H, and its derivative."""
    h = gaussian(rng, dim, dim)
    h = (h + h.conj().T) / (2 * math.sqrt(dim))
    u = expm(-1j * theta * h)
    return u, -1j * h @ u


def random_channel(rng, d_in=2, d_out=None, count=2, *, theta=0.0, env_dim=1):
    """A non-unital channel whose noise too depends on θ. The same `rng` state gives the same family.

    `d_in` and `d_out` include the environment.
    """
    kraus = random_kraus(rng, d_in, d_out or d_in, count)
    isometry = kraus.reshape(-1, d_in)
    pair = [(u @ isometry).reshape(kraus.shape) for u in random_rotation(rng, len(isometry), theta)]
    return qg.Channel.from_kraus(*pair, env_dim=env_dim)


def random_density(rng, dim, rank=None):
    root = gaussian(rng, dim, rank or dim)
    return root @ root.conj().T / np.linalg.norm(root) ** 2


def random_povm(rng, dim, outcomes=3):
    kraus = random_kraus(rng, dim, dim, outcomes)
    return kraus.conj().transpose(0, 2, 1) @ kraus


def _bonds(dims, bond_dim):
    """No bond is larger than the spaces on either side of it."""
    return [min(bond_dim, math.prod(dims[:k]), math.prod(dims[k:])) for k in range(len(dims) + 1)]


def random_mps(rng, dims, bond_dim):
    bonds = _bonds(dims, bond_dim)
    sites = [gaussian(rng, bonds[k], dim, bonds[k + 1]) for k, dim in enumerate(dims)]
    scale = np.linalg.norm(dense_chain(sites)) ** (1 / len(sites))
    return tuple(site / scale for site in sites)


def random_density_mpo(rng, dims, bond_dim):
    """A mixed state: an MPS with a purifying qubit at each site, traced out."""
    sites = []
    for site in random_mps(rng, [2 * dim for dim in dims], bond_dim):
        left, physical, right = site.shape
        site = site.reshape(left, -1, 2, right)
        doubled = np.einsum("aipb,cjpd->acijbd", site, site.conj())
        sites.append(doubled.reshape(left**2, physical // 2, physical // 2, right**2))
    return tuple(sites)


def _control(rng, node):
    d_in, d_out = math.prod(node.in_dims), math.prod(node.out_dims)
    if node.kind == "cptp":
        return random_kraus(rng, d_in, d_out, 3)
    weights = rng.dirichlet(np.ones(1 if node.kind == "unitary" else 3))
    return np.array([math.sqrt(weight) * random_isometry(rng, d_out, d_in) for weight in weights])


def _comb(rng, node):
    memory = [1, *[node.memory_dim or 2] * (len(node.teeth) - 1), 1]
    return tuple(
        random_kraus(rng, memory[k] * math.prod(ins), memory[k + 1] * math.prod(outs))
        for k, (ins, outs) in enumerate(node.teeth)
    )


def _pre_sld(rng, node):
    dims = node.in_dims if node.povm is None else [len(povm) for povm in node.povm]
    if node.bond_dim is None and node.povm is not None:
        return (rng.normal(size=dims).astype(complex),)
    if node.bond_dim is None:
        matrix = gaussian(rng, math.prod(dims), math.prod(dims))
        return ((matrix + matrix.conj().T) / 2,)
    bonds = _bonds([dim**2 if node.povm is None else dim for dim in dims], node.bond_dim)
    sites = [gaussian(rng, bonds[k], dim, dim, bonds[k + 1]) for k, dim in enumerate(dims)]
    if node.povm is not None:
        sites = [site * np.eye(site.shape[1])[:, :, None] for site in sites]
    return tuple((site + site.conj().transpose(0, 2, 1, 3)) / 3 for site in sites)


def random_tensors(graph, rng):
    """A valid value for every variable, in the layout of `Solution.tensors`; tied controls share one."""
    tensors, ties = {}, {}
    for name, node in _frozen(graph).nodes.items():
        if not node.is_variable:
            continue
        if isinstance(node, StateNode) and node.bond_dim is None:
            tensors[name] = (random_isometry(rng, math.prod(node.out_dims), 1).ravel(),)
        elif isinstance(node, StateNode):
            tensors[name] = random_mps(rng, node.out_dims, node.bond_dim)
        elif isinstance(node, ControlNode):
            value = (_control(rng, node),)
            tensors[name] = value if node.tie is None else ties.setdefault(node.tie, value)
        elif isinstance(node, CombNode):
            tensors[name] = _comb(rng, node)
        elif isinstance(node, MeasureNode):
            tensors[name] = _pre_sld(rng, node)
    return tensors


def teeth_to_choi(teeth):
    """The Choi matrix and derivative of the comb whose teeth are these maps, joined by their memory."""
    linked = teeth[0]
    for tooth in teeth[1:]:
        linked = linked.link_env(tooth)
    return linked.choi, linked.dchoi
