"""Several parameters, by plain linear algebra on the dense simulation; and graphs that have several."""

import dataclasses
import warnings

import cvxpy as cp
import numpy as np

import qmetro_graph as qg
from qmetro_graph._model.nodes import ChannelNode, MeasureNode

from .dense import _probabilities, dense_chain, simulate
from .values import gaussian

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
DAMPING = np.array([np.diag([1, 0.75**0.5]), [[0, 0.5], [0, 0]]])
DEPHASING = np.array([0.9**0.5 * np.eye(2), 0.1**0.5 * Z])


def field(kraus=None, units=(1, 1, 1)):
    """exp(−i(x σx + y σy + z σz)/2) at 0, after the noise."""
    kraus = np.eye(2)[None] if kraus is None else kraus
    axes = zip("xyz", (X, Y, Z), units, strict=False)
    return qg.Channel.from_kraus(kraus, {name: -0.5j * unit * pauli @ kraus for name, pauli, unit in axes})


def phase_and_damping():
    by_p = [np.diag([0, 0.5 / 0.75**0.5]), [[0, -1], [0, 0]]]
    return qg.Channel.from_kraus(DAMPING, {"z": -0.5j * Z @ DAMPING, "p": by_p})


def with_parameters(strategy, rng, names=("a", "theta", "z")):
    """The first channel depends on all the names, and every other channel and each `dvalue` on some."""

    def some():
        return [name for name in names if rng.random() < 0.6] or [names[0]]

    def moved(channel, chosen):
        isometry, slopes = channel.kraus.reshape(-1, channel.dims[0]), {}
        for name in chosen:
            h = gaussian(rng, len(isometry), len(isometry))
            slopes[name] = (1j * (h + h.conj().T) @ isometry / len(h)).reshape(channel.kraus.shape)
        return qg.Channel.from_kraus(channel.kraus, slopes, env_dim=channel.env_dim)

    graph, nodes, is_first = strategy._freeze(), [], True
    for node in graph.nodes.values():
        if isinstance(node, ChannelNode):
            nodes.append(node.with_channels([moved(node.channel, names if is_first else some())]))
            is_first = False
        elif getattr(node, "dvalue", None) is not None:
            is_chain = isinstance(node.dvalue, tuple)
            scaled = [tuple(k * a for a in node.dvalue) if is_chain else k * node.dvalue for k in (1, -0.4)]
            nodes.append(dataclasses.replace(node, dvalue=dict(zip(names[-2:], scaled, strict=True))))
    return qg.Strategy._from_graph(graph.with_nodes(*nodes))


def outputs(graph, tensors):
    """By measurement: rho and the stack of its derivatives; diagonal ones, of outcomes, behind a POVM."""
    found = {}
    for runs in zip(*(simulate(graph.along(name), tensors) for name in graph.parameters), strict=True):
        name, matrices = runs[0][0], [runs[0][1], *(run[2] for run in runs)]
        if (povm := graph.nodes[name].povm) is not None:
            matrices = [np.diag(_probabilities(povm, own)) for own in matrices]
        found[name] = matrices[0], np.array(matrices[1:])
    return found


def _pre_slds(node: MeasureNode, parts):
    if node.bond_dim is not None:
        return np.array(
            [dense_chain([*parts[:-1], last[..., None]]) for last in np.moveaxis(parts[-1], 3, 0)]
        )
    return parts[0] if node.povm is None else np.array([np.diag(own.ravel()) for own in parts[0]])


def attained(graph, tensors, weight, cost):
    """The cost of X = L A⁻¹ for the pre-SLDs among the tensors, and A[i, j] = Tr(drho_i L_j)."""
    a = z = 0
    for name, (rho, slopes) in outputs(graph, tensors).items():
        slds = _pre_slds(graph.nodes[name], tensors[name])
        np.testing.assert_allclose(slds, slds.conj().swapaxes(1, 2), atol=1e-9 * (1 + abs(slds).max()))
        a = a + np.einsum("iab,jba->ij", slopes, slds).real
        z = z + np.einsum("iab,jba->ij", rho @ slds, slds)
    values, vectors = np.linalg.eigh(weight)
    unbiased = np.linalg.pinv(a, 1e-12) @ (vectors * np.sqrt(values.clip(0) * (values > 1e-13 * values[-1])))
    z = unbiased.T @ z @ unbiased
    return np.trace(z).real + (cost == "holevo") * np.linalg.norm(z.imag, "nuc"), a


def fisher_matrix(graph, tensors):
    """By the spectral formula."""
    total = 0
    for rho, slopes in outputs(graph, tensors).values():
        p, basis = np.linalg.eigh(rho)
        sums, turned = p[:, None] + p, basis.conj().T @ slopes @ basis
        weighted = 2 * turned / np.where(sums > 1e-13, sums, np.inf)
        total = total + np.einsum("iab,jab->ij", weighted, turned.conj()).real
    return total


def holevo_program(rho, slopes, weight):
    """The least Tr(W V) over real V ⪰ Z(X), for locally unbiased X, as a semidefinite program."""
    p, vectors = np.linalg.eigh(rho)
    root, count = (vectors * np.sqrt(p.clip(0)))[:, p > 1e-12], len(slopes)
    xs = [cp.Variable(rho.shape, hermitian=True) for _ in slopes]
    v, b = cp.Variable((count, count), symmetric=True), cp.vstack([cp.vec(x @ root, "C") for x in xs])
    rules = [cp.real(cp.trace(d @ x)) == (i == j) for i, d in enumerate(slopes) for j, x in enumerate(xs)]
    rules.append(cp.bmat([[v, b], [b.H, np.eye(root.size)]]) >> 0)
    with warnings.catch_warnings(action="ignore"):  # Clarabel stops a little short of its own tolerance
        return cp.Problem(cp.Minimize(cp.trace(weight @ v)), rules).solve(cp.CLARABEL)
