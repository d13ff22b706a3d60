"""A look inside the engine: random points, and the environments that a flat program computes on its way.

Beside them stands the plain form of each environment: one opt_einsum contraction for each term of
F = 2 Tr(ρ̇ L) − Tr(ρ L²), with no plan, no shared message and no product rule.
"""

import math
from contextlib import contextmanager
from unittest import mock

import numpy as np
import opt_einsum

import qmetro_graph as qg
from qmetro_graph._model.nodes import MeasureNode
from qmetro_graph._model.solution import Solution
from qmetro_graph.compiler import forms
from qmetro_graph.compiler import instructions as ins
from qmetro_graph.compiler.checks import check
from qmetro_graph.compiler.network import Form, Role
from qmetro_graph.compiler.realform import real_form, wire_operator
from qmetro_graph.solvers.seesaw import executor, ports, presld
from qmetro_graph.solvers.seesaw.environment import act, room
from qmetro_graph.solvers.seesaw.gram import hermitian
from qmetro_graph.solvers.seesaw.machine import Machine
from qmetro_graph.solvers.seesaw.objective import PreQfi

from .dense import fisher_information, pre_qfi
from .values import gaussian, random_isometry


@contextmanager
def factored():
    """The planner takes even the smallest tensors apart, as far as it can: five in six, in either way."""
    costs = forms.costs

    def biased(site, shared, slices):
        own = costs(site, shared, slices)
        pick = (sum(site.shape.sizes) + slices + len(shared)) % 6
        return own | {Form.SPARSE if pick % 2 and Form.SPARSE in own else Form.FACTORED: 0} if pick else own

    with mock.patch.object(forms, "LARGE", 0), mock.patch.object(forms, "costs", biased):
        yield


def machines(strategy):
    return [Machine(routine, PreQfi()) for routine in qg.compile(strategy)._routines]


def as_result(strategy, tensors):
    """A result that holds these tensors, whatever they attain."""
    return qg.Result(Solution(strategy._freeze(), tensors, 0.0, (0.0,), True, "converged", 0, 0.0))


def attained(strategy, tensors):
    """What the search maximises: the pre-QFI of each MPO, and the Fisher information at the others."""
    total = 0.0
    for component in check(strategy._freeze()):
        dense = any(isinstance(n, MeasureNode) and n.bond_dim is None for n in component.nodes.values())
        total += (fisher_information if dense else pre_qfi)(component, tensors)
    return total


def random_point(machine, rng):
    """A vector of all the variables, in no special position. An MPO behind a POVM is diagonal."""
    network, values = machine.routine.network, {}
    for i in network.variables:
        site = network.sites[i]
        shape, rank = site.shape, site.shape.kraus_rank
        if site.dial:
            values[i] = rng.normal(size=len(site.dial.rates))
        elif shape.role == Role.MPO:
            left, d, right = shape.dims
            values[i] = rng.normal(size=(left, d * d, right)) / math.sqrt(d * right)
            if network.sites[network.links[i][1][0]].node == site.node:
                values[i] *= np.eye(d).reshape(1, -1, 1)
        elif shape.role == Role.UNITAL:
            unitaries = [random_isometry(rng, shape.d_in, shape.d_in) for _ in range(rank)]
            values[i] = np.dstack(unitaries) * np.sqrt(rng.dirichlet(np.full(rank, 5.0)))
        else:
            values[i] = gaussian(rng, shape.d_in, shape.d_out, rank)
    return machine.pack(values)


def tensors_at(machine, x):
    """The variables in the layout of `Solution.tensors`, without the dense pre-SLDs."""
    network, parts = machine.routine.network, {}
    for i, value in machine.unpack(x).items():
        site = network.sites[i]
        role, dims = site.shape.role, site.shape.dims
        if site.dial:
            tensor = value
        elif role == Role.MPO:
            tensor = _mpo_site(dims, value) * (1 if site.part else network.unit)
        else:
            tensor = value.T if role.is_control else value.reshape(dims if role == Role.MPS else -1)
        parts.setdefault(site.node, {})[site.part] = tensor
    return {name: tuple(own[k] for k in sorted(own)) for name, own in parts.items()}


def _mpo_site(dims, value):
    return wire_operator(value.reshape(dims[0], dims[1], dims[1], dims[2]), 1, 2)


def _site_tensors(network, i, values):
    """A site as it stands in Tr(ρ L) and in Tr(ρ L²), one real axis for each leg."""
    shape, constant = network.sites[i].shape, network.sites[i].constant
    if shape.role == Role.MPO:
        site = _mpo_site(shape.dims, values[i])
        square = np.einsum("aikb,ckjd->aibcjd", site, site)
        return values[i], real_form(square, shape.dims, 1).reshape(shape.sizes)
    if shape.role == Role.SLD:
        pair = [real_form(m, shape.dims) for m in (values[i], values[i] @ values[i])]
    elif shape.role == Role.SCORE:
        pair = [values[i], values[i] ** 2]
    elif constant is None:
        w = values[i].reshape(math.prod(shape.dims), -1)
        pair = [real_form(w @ w.conj().T, shape.dims, shape.inputs)] * 2
    else:
        pair = [constant.layers(0.0)[0]] * 2
    return tuple(tensor.reshape(shape.sizes) for tensor in pair)


def one_shot(network, values, hole):
    """The environments of one site in Tr(ρ L²) and in Tr(ρ̇ L), flat."""

    def labels(i):
        legs = zip(network.links[i], network.sites[i].shape.sizes, strict=True)
        return [min((i, leg), link) for leg, (link, size) in enumerate(legs) if size > 1]

    def contract(tensors):
        operands = [part for i, tensor in tensors.items() for part in (tensor.squeeze(), labels(i))]
        return np.ravel(opt_einsum.contract(*operands, labels(hole), optimize="greedy"))

    others = [i for i in next(span for span in network.spans if hole in span) if i != hole]
    pairs = {i: _site_tensors(network, i, values) for i in others}
    linear = {i: pair[0] for i, pair in pairs.items()}
    slope = 0.0
    for i in others:
        if (constant := network.sites[i].constant) is not None and constant.derivative is not None:
            slope = slope + contract(linear | {i: constant.layers(0.0)[1].reshape(linear[i].shape)})
    return contract({i: pair[1] for i, pair in pairs.items()}), slope


def environments(machine, schedule, x):
    """Rise, seed and run a schedule; yield (site, computed, expected) for each environment that it uses."""
    network, slopes, slds = machine.routine.network, np.zeros((2, x.size)), {}

    def compare(site, op=None):
        shape, v = network.sites[site].shape, machine._variable_of[site]
        copy = machine.layout._replace(memory=machine.layout.memory.copy())  # reading clears an environment
        square, slope = one_shot(network, machine.unpack(x) | slds, site)
        if shape.role == Role.SCORE:
            p, dp = (row[0] for row in ports.read_output(copy, v))
            slds[site] = dp / (abs(p) + presld.RIDGE)
            return [(site, p, square), (site, dp, slope)]
        if shape.role == Role.SLD:
            output = ports.read_output(copy, v)
            slds[site] = presld.dense_sld(*output, True)[0]
            rho, drho = (real_form(hermitian(form), shape.dims) for form in output)
            return [(site, rho, square), (site, drho, slope)]
        environment, identity = (
            executor.environment_of(copy, op),
            np.eye(math.prod(shape.dims), dtype=complex),
        )
        matrix = np.empty_like(identity)
        act(environment, identity, matrix, room(environment, identity.size))
        found = real_form(matrix, shape.dims, shape.inputs)
        if shape.role == Role.MPO:
            return [(site, found, square), (site, ports.collect(copy, v, 1, shape.unknowns), slope)]
        return [(site, found, 2 * slope - square)]

    for own in (machine.routine.schedules.rise, schedule):
        code, done = machine._bind(own, once=False), 0
        is_use = np.isin(code[:, ins.CODE], (ins.PULL, ins.DIFFERENTIATE, ins.UPDATE))
        for line in np.flatnonzero(is_use & (np.roll(code[:, ins.CODE], 1) != ins.PULL)):
            executor.execute(code[done:line], machine.layout, x, slopes)
            done = line
            yield from compare(int(own[line, ins.SITE]), code[line])
        executor.execute(code[done:], machine.layout, x, slopes)
        if own is not machine.routine.schedules.fall:
            for root in network.roots:
                yield from compare(root) if network.sites[root].shape.role.is_solved else ()
            machine.objective.value(machine._outlets, 0.0, True)
