"""Put a known tensor on a site whose wires or bonds may be larger, without changing what it does."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import null_space

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.chains import real_part
from qmetro_graph._model.nodes import Dims
from qmetro_graph.compiler.network import Role, Shape
from qmetro_graph.compiler.realform import wire_coefficients, wire_operator


def padded(tensor: Array, shape: Dims) -> Array:
    """The tensor cut, or filled up with zeros, to `shape`."""
    out = np.zeros(shape, tensor.dtype)
    common = tuple(slice(min(old, new)) for old, new in zip(tensor.shape, shape, strict=True))
    out[common] = tensor[common]
    return out


def kets(vectors: Array, dims: Dims, shape: Shape) -> Array:
    """A ket on wires `dims`, or the rows of a mixture, as a state on the site's. The lightest may be cut."""
    rows = vectors.reshape(-1, *dims)[: shape.kraus_rank]
    return np.ascontiguousarray(padded(rows, (len(rows), *shape.dims)).reshape(len(rows), -1).T[None])


def channel(kraus: Array, dims: Dims, shape: Shape) -> Array:
    """Kraus operators on wires `dims` (inputs, then outputs). New input levels go to unused outputs."""
    rank = max(len(kraus), math.ceil(shape.d_in / shape.d_out))
    w = padded(kraus.T.reshape(*dims, -1), (*shape.dims, rank)).reshape(shape.d_in, shape.d_out, rank)
    new_inputs = np.flatnonzero(~w.any(axis=(1, 2)))
    if new_inputs.size:
        known = padded(np.ones(dims[shape.inputs :], bool), shape.dims[shape.inputs :])
        new_outputs = np.flatnonzero(~known)
        if len(new_outputs) >= len(new_inputs):  # this keeps a unital or unitary control so
            w[new_inputs, new_outputs[: len(new_inputs)], 0] = 1
        else:
            free = null_space(w.reshape(shape.d_in, -1).conj()).T
            w[new_inputs] = free[: len(new_inputs)].reshape(-1, shape.d_out, rank)
    return w


def _canonical(sites: Sequence[Array]) -> tuple[list[Array], float]:
    """Right-canonical sites (left, physical, right) of norm 1 with no idle bond level, and log(norm)."""
    sites, log_norm = list(sites), 0.0
    for _ in range(2):  # left to right, then the mirror image
        carried = np.ones((1, 1))
        for k, site in enumerate(sites):
            site = np.tensordot(carried, site, 1)
            basis, carried = np.linalg.qr(site.reshape(-1, site.shape[2]))
            signs = np.where(carried.diagonal().real < 0, -1, 1)  # LAPACK's own signs jump from site to site
            size = np.linalg.norm(carried) or 1.0
            sites[k], carried = (basis * signs).reshape(*site.shape[:2], -1), signs[:, None] * carried / size
            log_norm += math.log(size)
        sites[-1] = sites[-1] * carried[0, 0]
        sites = [site.transpose(2, 1, 0) for site in reversed(sites)]
    return sites, log_norm


def mps(sites: Sequence[Array], shapes: Sequence[Shape]) -> list[Array]:
    """Right-canonical sites in the given shapes. A new bond level is one that the state does not reach."""
    embedded = []
    for site, shape in zip(_canonical(sites)[0], shapes, strict=True):
        rows = padded(site.astype(complex), shape.dims).reshape(shape.d_in, -1)
        embedded.append(rows[:, :, None])  # the zero rows come last, and `Machine.pack` completes them
    return embedded


def mpo(sites: Sequence[Array], shapes: Sequence[Shape], units: Sequence[float]) -> list[Array]:
    """The real coefficients of Hermitian sites, in the given shapes and in the network's units of θ."""
    forms = []
    for site in sites:
        form = wire_coefficients(site, 1, 2).real
        forms.append(form.reshape(len(form), -1, form.shape[3]) / math.sqrt(form.shape[1]))
    last = forms.pop() * (units[0] / np.array(units))
    forms, log_norm = _canonical([*forms, last.reshape(len(last), -1, 1)])
    forms[-1] = forms[-1].reshape(len(forms[-1]), -1, len(units))
    scale = math.exp((log_norm - math.log(units[0])) / len(forms))
    embedded = []
    for form, shape in zip(forms, shapes, strict=True):
        old, (left, d, right) = math.isqrt(form.shape[1]), shape.dims
        site = padded(form.reshape(len(form), old, old, -1), (left, d, d, right))
        embedded.append(site.reshape(left, d * d, right) * (scale * math.sqrt(old)))
    return embedded


def hermitian_sites(sites: Sequence[Array]) -> list[Array]:
    """The Hermitian part of an MPO, as sites that are each Hermitian, with bonds no larger than before.

    That is the real part of its coefficients, cut back by singular values.
    The cut loses nothing if the MPO as a whole was Hermitian.
    """
    forms = [wire_coefficients(site, 1, 2).reshape(len(site), -1, site.shape[3]) for site in sites]
    if not any(form.imag.any() for form in forms):
        return list(sites)
    forms, log_norm = _canonical(real_part(forms))
    scale, carried, found = math.exp(log_norm / len(sites)), np.ones((1, 1)), []
    for site, form in zip(sites, forms, strict=True):
        centre = np.tensordot(carried, form, 1).reshape(-1, form.shape[2])
        basis = np.linalg.svd(centre, full_matrices=False)[0][:, : site.shape[3]]
        found.append(wire_operator(scale * basis.reshape(len(carried), *site.shape[1:3], -1), 1, 2))
        carried = basis.T @ centre
    return [*found[:-1], found[-1] * carried[0, 0]]


def split(tensor: Array, largest: int) -> list[Array]:
    """A tensor with one axis for each site as a chain (left, physical, right), cut to bonds of `largest`."""
    sites, rest = [], tensor.reshape(1, -1)
    for size in tensor.shape[:-1]:
        basis, weights, rows = np.linalg.svd(rest.reshape(len(rest) * size, -1), full_matrices=False)
        bond = min(largest, max(1, int(np.sum(weights > 1e-14 * weights[0]))))
        sites.append(basis[:, :bond].reshape(len(rest), size, -1))
        rest = weights[:bond, None] * rows[:bond]
    return [*sites, rest[:, :, None]]


def idle_site(shape: Shape) -> Array:
    """What a chain does to a wire that it did not have: prepare level 0, or measure nothing."""
    d = shape.dims[1]
    return np.eye(d).reshape(1, d, d, 1) if shape.role == Role.MPO else np.eye(d)[0].reshape(1, d, 1)
