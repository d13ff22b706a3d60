"""A step-by-step density-matrix simulation. It shares no code with the compiler, and is slow on purpose.

`graph` is a frozen graph or a Strategy; `tensors` has the layout of `Solution.tensors`.
"""

import math
from functools import reduce

import numpy as np
from scipy.linalg import expm

from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.nodes import ChannelNode, CombNode, ControlNode, MeasureNode, StateNode


def simulate(graph, tensors=None):
    """(name of the measurement, rho, drho) for each measurement, on its wires in the order of its ports."""
    graph = _frozen(graph)
    return [
        (name, *_run(graph, tensors or {}, name))
        for name, node in graph.nodes.items()
        if isinstance(node, MeasureNode)
    ]


def pre_qfi(graph, tensors):
    """The sum over measurements of 2 Tr(drho L) - Tr(rho L²), or of its classical form under a POVM."""
    graph, total = _frozen(graph), 0.0
    for name, rho, drho in simulate(graph, tensors):
        node, value = graph.nodes[name], tensors[name]
        operator = value[0] if node.bond_dim is None else dense_chain(value)
        if node.povm is None:
            total += np.trace(2 * drho @ operator - rho @ operator @ operator).real
        else:
            score = operator.ravel() if node.bond_dim is None else np.diag(operator)
            p, dp = _probabilities(node.povm, rho), _probabilities(node.povm, drho)
            total += np.sum(2 * dp * score - p * score**2).real
    return float(total)


def fisher_information(graph, tensors=None):
    """The largest pre-QFI over the pre-SLDs: the QFI, or the classical Fisher information under a POVM."""
    graph, total = _frozen(graph), 0.0
    for name, rho, drho in simulate(graph, tensors):
        povm = graph.nodes[name].povm
        if povm is not None:
            rho, drho = np.diag(_probabilities(povm, rho)), np.diag(_probabilities(povm, drho))
        total += sld_qfi(rho, drho)
    return total


def sld_qfi(rho, drho):
    """The QFI by the spectral formula."""
    p, basis = np.linalg.eigh(rho)
    sums = p[:, None] + p[None, :]
    weights = np.abs(basis.conj().T @ drho @ basis) ** 2
    return float(2 * np.sum(weights[sums > 1e-13] / sums[sums > 1e-13]))


def dense_chain(sites):
    """The ket of an MPS, or the matrix of an MPO."""
    tensor = reduce(lambda a, b: np.tensordot(a, b, 1), sites)[0, ..., 0]
    if sites[0].ndim == 3:
        return tensor.ravel()
    tensor = tensor.transpose([*range(0, tensor.ndim, 2), *range(1, tensor.ndim, 2)])
    return tensor.reshape(math.isqrt(tensor.size), -1)


def _frozen(graph):
    return graph._freeze() if hasattr(graph, "_freeze") else graph


def _probabilities(povms, rho):
    """Tr(rho E) for every joint outcome, the first POVM's outcome being the slowest index."""
    blocks = rho[None]
    for povm in povms:
        d = povm.shape[1]
        rest = blocks.shape[1] // d
        blocks = np.einsum("xiajb,yji->xyab", blocks.reshape(-1, d, rest, d, rest), povm)
        blocks = blocks.reshape(-1, rest, rest)
    return blocks.ravel().real


class _Register:
    """(rho, drho) on the systems in `labels`; a map is applied through its Choi matrix."""

    def __init__(self):
        self.labels, self.dims = [], []
        self.rho, self.drho = np.ones((1, 1), complex), np.zeros((1, 1), complex)

    def bring_first(self, labels):
        order = [self.labels.index(label) for label in labels]
        order += [k for k in range(len(self.labels)) if k not in order]
        index = np.arange(len(self.rho))
        wide = [k for k, dim in enumerate(self.dims) if dim > 1]  # NumPy limits the number of axes
        index = index.reshape([self.dims[k] for k in wide])
        index = index.transpose([wide.index(k) for k in order if k in wide]).ravel()
        self.rho, self.drho = self.rho[np.ix_(index, index)], self.drho[np.ix_(index, index)]
        self.labels, self.dims = [self.labels[k] for k in order], [self.dims[k] for k in order]

    def apply(self, choi, dchoi, inputs, outputs, out_dims):
        self.bring_first(inputs)
        d_in, d_out = math.prod(self.dims[: len(inputs)]), math.prod(out_dims)
        rest = len(self.rho) // d_in

        def act(matrix, state):
            matrix, state = matrix.reshape(d_out, d_in, d_out, d_in), state.reshape(d_in, rest, d_in, rest)
            image = np.tensordot(matrix, state, ((1, 3), (0, 2)))
            return image.transpose(0, 2, 1, 3).reshape(d_out * rest, -1)

        self.drho = act(choi, self.drho) + (0 if dchoi is None else act(dchoi, self.rho))
        self.rho = act(choi, self.rho)
        self.labels = [*outputs, *self.labels[len(inputs) :]]
        self.dims = [*out_dims, *self.dims[len(inputs) :]]

    def dim(self, label):
        return self.dims[self.labels.index(label)]

    def discard(self, label):
        self.apply(np.eye(self.dim(label)), None, [label], [], [])

    def plug(self, wire, slot):
        """Feed `wire` into the open input `slot` of a Choi matrix: contract with Σ |ii><jj|."""
        pair = np.eye(self.dim(wire)).ravel()
        self.apply(np.outer(pair, pair), None, [wire, slot], [], [])


def _choi(kraus):
    vectors = np.reshape(kraus, (len(kraus), -1))
    return vectors.T @ vectors.conj()


def _state(node, tensors):
    value, dvalue = node.value, node.dvalue
    if value is None:
        value = tensors[node.name][0] if node.bond_dim is None else tuple(tensors[node.name])
        if node.bond_dim is None and value.ndim == 2:  # the kets of a mixture
            value = sum(np.outer(ket, ket.conj()) for ket in value)
    if isinstance(value, tuple):
        if dvalue is not None:
            dvalue = sum(dense_chain([*value[:k], d, *value[k + 1 :]]) for k, d in enumerate(dvalue))
        value = dense_chain(value)
    if value.ndim == 2:
        return value, dvalue
    half = None if dvalue is None else np.outer(dvalue, value.conj())
    return np.outer(value, value.conj()), None if half is None else half + half.conj().T


def _tooth(register, node, k, inputs, outputs, tensors):
    first_port = sum(len(ins) for ins, _ in node.teeth[:k])
    if isinstance(node.value, np.ndarray):
        slots = [(node.name, "slot", port) for port in range(len(node.in_dims))]
        if k == 0:
            labels = [(node.name, port) for port in range(len(node.out_dims))] + slots
            register.apply(node.value, node.dvalue, [], labels, node.out_dims + node.in_dims)
        for wire, slot in zip(inputs, slots[first_port:], strict=False):
            register.plug(wire, slot)
        return
    if node.value is None:
        kraus = tensors[node.name][k]
        choi, dchoi, d_out = _choi(kraus), None, kraus.shape[1]
    else:
        choi, dchoi, d_out = node.value[k].choi, node.value[k].dchoi, node.value[k].dims[1]
    memory, out_dims = (node.name, "memory"), node.teeth[k][1]
    inputs = [memory, *inputs] if k else inputs
    register.apply(choi, dchoi, inputs, [memory, *outputs], [d_out // math.prod(out_dims), *out_dims])
    if k == len(node.teeth) - 1:
        register.discard(memory)


def _gate(node, tensors):
    angles = tensors[node.name][0] if node.name in tensors else [low for low, _ in node.limits]
    if node.during is None:
        return _choi(expm(-1j * np.tensordot(angles, node.generators, 1))[None]), None
    solved = node.as_channel((np.array(angles),))  # by from_lindblad's integrator, not the compiler's slices
    return solved.choi, solved.dchoi


def _component(graph, name):
    neighbours = {other: set() for other in graph.nodes}
    for edge in graph.edges:
        neighbours[edge.source].add(edge.target)
        neighbours[edge.target].add(edge.source)
    found, frontier = set(), {name}
    while frontier:
        found |= frontier
        frontier = set().union(*(neighbours[other] for other in frontier)) - found
    return [node for other, node in graph.nodes.items() if other in found and other != name]


def _run(graph, tensors, measurement):
    feeds = {(edge.target, edge.target_port): (edge.source, edge.source_port) for edge in graph.edges}
    steps = []  # (node, tooth, labels of inputs, labels of outputs)
    for node in _component(graph, measurement):
        teeth = node.teeth if isinstance(node, CombNode) else [(node.in_dims, node.out_dims)]
        i = o = 0
        for k, (ins, outs) in enumerate(teeth):
            inputs = [feeds[node.name, i + port] for port in range(len(ins))]
            steps.append((node, k, inputs, [(node.name, o + port) for port in range(len(outs))]))
            i, o = i + len(ins), o + len(outs)

    register, done = _Register(), set()
    while steps:
        ready = (
            index
            for index, (node, k, inputs, _) in enumerate(steps)
            if done.issuperset(inputs) and (k == 0 or (node.name, "tooth", k - 1) in done)
        )
        # States wait for as long as they can, which keeps the register small.
        node, k, inputs, outputs = steps.pop(min(ready, key=lambda index: not steps[index][2]))
        done.update([*outputs, (node.name, "tooth", k)])
        if isinstance(node, StateNode):
            register.apply(*_state(node, tensors), [], outputs, node.out_dims)
        elif isinstance(node, ChannelNode):
            register.apply(node.channel.choi, node.channel.dchoi, inputs, outputs, node.out_dims)
        elif isinstance(node, ControlNode):
            choi = _choi(tensors[node.name][0]) if node.value is None else node.value.choi
            register.apply(choi, None, inputs, outputs, node.out_dims)
        elif isinstance(node, GateNode):
            register.apply(*_gate(node, tensors), inputs, outputs, node.out_dims)
        elif isinstance(node, CombNode):
            _tooth(register, node, k, inputs, outputs, tensors)
        else:
            for wire in inputs:
                register.discard(wire)
    measured = [feeds[measurement, port] for port in range(len(graph.nodes[measurement].in_dims))]
    register.bring_first(measured)
    assert register.labels == measured
    return register.rho, register.drho
