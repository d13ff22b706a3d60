"""Fixed states given site by site, as an MPS or an MPO: reading and validating them."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._model.arrays import Array
from .._model.chains import SITE_TOLERANCE, Sites, dense, derivative, log_overlap
from .._model.defects import STRICT, Defect, Repair, settle
from .._model.errors import InvalidChannelError, WiringError
from .._model.inputs import as_array
from .._model.nodes import Dims
from .._model.states import read_state
from .arguments import depth

_ROUND_OFF = 2e-15  # of a derivative, relative to its site
_LARGEST_DENSE_CHECK = 256


def is_chain(value: Any) -> bool:
    """Whether a state's value lists sites; a ket or a density matrix has two indices at most."""
    return depth(value) > 3


def mended_chain(
    value: Any, dvalue: Any, dims: Dims, where: str, repair: float | None, as_dense: bool = False
) -> tuple[Any, Any]:
    """`as_chain` under the user's `repair`. The state nearest to a short MPO with a defect is a dense one."""
    mending = Repair(repair, "pass {0} to s.state")
    sites = read_sites(value, dims, f"The value of {where}")
    if sites[0].ndim == 3 or math.prod(dims) > _LARGEST_DENSE_CHECK:
        return as_chain(sites, dvalue, dims, where, mending)
    moves = None if dvalue is None else _read_moves(dvalue, sites, dims, where)
    if not as_dense:
        with contextlib.suppress(InvalidChannelError):
            return as_chain(sites, moves, dims, where)
    what = f"Mending {where}", "Use smaller bonds"
    slope = None if moves is None else dense(derivative(sites, moves), *what)
    state, mended = read_state(dense(sites, *what), slope, None, where, *mending)
    return state, None if moves is None else mended


def as_chain(
    value: Any, dvalue: Any, dims: Dims, where: str, repair: Repair = STRICT
) -> tuple[Sites, Sites | None]:
    """Check an MPS or MPO and its derivative, and restore their trace."""
    sites = read_sites(value, dims, f"The value of {where}")
    is_mps = sites[0].ndim == 3
    power = 2 if is_mps else 1
    dual = sites if is_mps else tuple(np.eye(dim)[None, :, :, None] for dim in dims)
    tolerance = SITE_TOLERANCE * len(sites)
    log_trace = log_overlap(dual, sites)
    with np.errstate(over="ignore", invalid="ignore"):
        found = np.real_if_close(np.exp(log_trace / power)).item() if np.isfinite(log_trace) else 0.0
    defects = [
        Defect(
            abs(found - 1) if found else math.inf,
            abs(log_trace) <= tolerance,
            f"the value is an {'MPS of norm' if is_mps else 'MPO of trace'} {found:.6g}, not 1",
            "Divide one site by that number.",
        )
    ]
    if not math.isfinite(defects[0].size):
        settle(defects, where, repair)
    scale = np.exp(-log_trace / (len(sites) * power))
    sites = tuple(site * scale for site in sites)
    if not is_mps:
        _check_density(sites, tolerance, where)
    moves = () if dvalue is None else tuple(move * scale for move in _read_moves(dvalue, sites, dims, where))
    size = sum(np.linalg.norm(move) / np.linalg.norm(site) for site, move in zip(sites, moves, strict=False))
    if not size:
        settle(defects, where, repair)
        return sites, None
    slope = derivative(sites, [move / size for move in moves])
    drift = np.exp(log_overlap(sites if is_mps else dual, slope))  # <ψ|ψ̇> or Tr ρ̇, in units of size
    drift = drift.real if is_mps else drift
    is_skew = not is_mps and _antihermitian_weight(slope, sites) > SITE_TOLERANCE**2 * 100
    keeps_trace = abs(drift) <= 10 * SITE_TOLERANCE
    if size <= _ROUND_OFF * len(sites) and (is_skew or not keeps_trace):  # zero, but for computing it
        return as_chain(value, None, dims, where, repair)
    if is_skew:
        raise InvalidChannelError(f"The dvalue of {where} is not Hermitian. Check each site's derivative.")
    fault = f"the dvalue does not keep the trace, which changes at the rate {abs(drift) * size * power:.3g}"
    defects.append(Defect(abs(drift), keeps_trace, fault, "Differentiate the normalised state."))
    settle(defects, where, repair)
    return sites, (moves[0] - drift * size * sites[0], *moves[1:])


def _read_moves(dvalue: Any, sites: Sites, dims: Dims, where: str) -> Sites:
    moves = read_sites(dvalue, dims, f"The dvalue of {where}") if is_chain(dvalue) else ()
    if [move.shape for move in moves] != [site.shape for site in sites]:
        raise InvalidChannelError(
            f"The dvalue of {where} must hold the derivative of each site of value, in the same shapes. "
            "Use zeros for a site that does not depend on θ."
        )
    return moves


def read_sites(value: Any, dims: Dims, what: str) -> Sites:
    sites = tuple(as_array(site, f"{what}, site {k}") for k, site in enumerate(value))
    if len(sites) != len(dims):
        raise WiringError(
            f"{what} has {len(sites)} sites for {len(dims)} wires. Give one site for each wire."
        )
    legs, bond = (1 if sites[0].ndim == 3 else 2), 1
    for k, (site, dim) in enumerate(zip(sites, dims, strict=True)):
        right = 1 if k == len(sites) - 1 or not site.ndim else max(site.shape[-1], 1)
        if site.shape != (bond, *[dim] * legs, right):
            raise WiringError(
                f"{what} has a site {k} of shape {site.shape}, where {(bond, *[dim] * legs, right)} is "
                "needed. Sites are (left, physical, right) or (left, row, column, right); neighbours share "
                "a bond, and the outer bonds have size 1."
            )
        bond = right
    return sites


def _antihermitian_weight(operator: Sequence[Array], unit: Sequence[Array]) -> float:
    """‖A − A†‖² / 2‖unit‖², which is (Tr A†A − Re Tr A²) / Tr unit†unit."""
    adjoint = [site.conj().transpose(0, 2, 1, 3) for site in operator]
    log_unit = log_overlap(unit, unit).real
    terms = [np.exp(log_overlap(bra, operator) - log_unit).real for bra in (operator, adjoint)]
    return float(terms[0] - terms[1])


def _check_density(sites: Sites, tolerance: float, where: str) -> None:
    """Positivity of a long MPO cannot be decided, so it is checked on every short run of neighbours."""
    if _antihermitian_weight(sites, sites) > tolerance**2:
        raise InvalidChannelError(
            f"The value of {where} is an MPO that is not Hermitian. Sites are (left, row, column, right)."
        )
    if log_overlap(sites, sites).real > 2 * tolerance:
        raise InvalidChannelError(f"The value of {where} is an MPO with Tr ρ² > 1, so it is not a state.")
    dims = [site.shape[1] for site in sites]
    if math.prod(dims) <= _LARGEST_DENSE_CHECK:
        runs = [(0, len(sites))]
    else:
        runs = [(k, k + 2) for k in range(len(sites) - 1) if dims[k] * dims[k + 1] <= _LARGEST_DENSE_CHECK]
    traced = [np.trace(site, axis1=1, axis2=2) for site in sites]
    lefts, rights = [np.ones(1)], [np.ones(1)]
    for left, right in zip(traced, reversed(traced), strict=True):
        lefts.append(_unit(lefts[-1] @ left))
        rights.append(_unit(right @ rights[-1]))
    for start, stop in runs:
        ends = lefts[start][None, None, None, :], rights[len(sites) - stop][:, None, None, None]
        reduced = dense([ends[0], *sites[start:stop], ends[1]], f"Checking {where}", "Use smaller bonds")
        read_state(reduced / np.trace(reduced), None, None, f"{where} (wires {start} to {stop - 1})", *STRICT)


def _unit(vector: Array) -> Array:
    return vector / np.abs(vector).max()
