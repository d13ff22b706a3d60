"""Values on their way between tensors and the nodes of a strategy."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from qmetro_graph import Channel, Result, WiringError

from .._inputs import TOLERANCE, Array
from ..qmtensor.classes._const import _unpaired, of_blocks
from ..qmtensor.classes.tensors import ConstTensor
from ..qmtensor.operations import is_measurement
from ._pieces import Piece


def padded(chain: Sequence[Array], bond: int) -> list[Array]:
    """Sites (left, physical, right), with zeros added so that every inner bond has the size `bond`."""
    sites = []
    for k, site in enumerate(chain):
        left, right = (bond if k else 1), (bond if k < len(chain) - 1 else 1)
        flat = site.reshape(len(site), -1, site.shape[-1]).astype(complex)
        sites.append(np.pad(flat, [(0, left - flat.shape[0]), (0, 0), (0, right - flat.shape[2])]))
    return sites


def _axes(chain: Sequence[Any], k: int) -> tuple[list[Hashable], list[Hashable], list[Hashable]]:
    """The left bond, physical spaces and right bond of site `k`. An absent bond is an empty list."""
    before = chain[k - 1].bond_spaces if k else []
    bonds = chain[k].bond_spaces
    return [b for b in bonds if b in before], chain[k].physical_spaces, [b for b in bonds if b not in before]


def bond_dim(piece: Piece) -> int | None:
    """The bond dimension of a variable MPS or MPO; None if it is dense."""
    chain, name = piece.tensors, piece.name
    sizes = {chain[k]._size(_axes(chain, k)[0]) for k in range(1, len(chain))}
    if len(sizes) > 1:
        raise WiringError(
            f"The bonds of the chain that starts at {name!r} must be equal, but have the sizes "
            f"{sorted(sizes)}. Separate measurements of a connected network count as one chain, joined by "
            "bonds of size 1."
        )
    if not sizes or is_measurement(chain[0]):
        return next(iter(sizes), None)
    size = sizes.pop()
    if piece.inputs or math.isqrt(size) ** 2 != size:
        raise WiringError(
            f"{name!r} has bonds, so it is a site of an MPS: its physical spaces must be outputs, and the "
            "size of its bonds a square. mps_var_tnet makes such sites."
        )
    return math.isqrt(size)


def mpo_sites(chain: Sequence[Any]) -> list[Array]:
    """Constants as sites (left, row, column, right)."""
    sites = []
    for k, tensor in enumerate(chain):
        left, physical, right = _axes(chain, k)
        dims, size = tensor.sdict._dims(physical), tensor.physical_dim
        blocks = tensor._in_order(left + right + physical).reshape(-1, size**2)
        site = np.reshape([_unpaired(block, dims) for block in blocks], (tensor._size(left), -1, size, size))
        sites.append(site.transpose(0, 2, 3, 1))
    return sites


def matrix(tensor: ConstTensor, piece: Piece) -> Array:
    """The tensor's matrix on the piece's outputs ⊗ inputs."""
    return tensor.choi(_all_spaces(tensor, piece))


def _all_spaces(tensor: Any, piece: Piece) -> list[Hashable]:
    wired = piece.outputs + piece.inputs
    return wired + tensor._others(wired)  # the others have dimension 1


def start(piece: Piece, given: Sequence[ConstTensor]) -> Any:
    """A variable's value for `init`, from one constant for each of its tensors."""
    for variable, tensor in zip(piece.tensors, given, strict=True):
        if dict(zip(tensor.spaces, tensor.shape, strict=True)) != dict(
            zip(variable.spaces, variable.shape, strict=True)
        ):
            raise WiringError(f"In init_tn, {tensor.name!r} must have the spaces and sizes of that variable.")
    if is_measurement(piece.tensors[0]):
        return mpo_sites(given) if len(given) > 1 else None
    if len(given) > 1:
        return _ket_sites(piece.tensors, given)
    if not piece.outputs:
        return None
    choi = matrix(given[0], piece)
    if len(piece.teeth) > 1 or not piece.inputs:
        return choi
    dims = given[0]._size(piece.inputs), given[0]._size(piece.outputs)
    return control_start(choi, dims, piece.tensors[0].is_unital)


def control_start(choi: Array, dims: tuple[int, int], unital: bool) -> Channel | None:
    """A control's value for `init`; None if the control must be unital and this channel is not."""
    channel = Channel.from_choi(choi, dims=dims)
    image = dims[0] * channel(np.eye(dims[0]) / dims[0])[0]
    return None if unital and not np.allclose(image, np.eye(dims[1]), rtol=0, atol=TOLERANCE) else channel


def _ket_sites(chain: Sequence[Any], given: Sequence[ConstTensor]) -> list[Array]:
    """The MPS of norm 1 made of the largest pure part of each site."""
    sites, overlap = [], np.ones((1, 1))
    for k, tensor in enumerate(given):
        left, physical, right = _axes(chain, k)
        site = tensor.to_mps(left + physical + right, cutoff=0)[-1].reshape(
            len(overlap), tensor.physical_dim, -1
        )
        overlap = np.einsum("ab,aic,bid->cd", overlap, site.conj(), site, optimize=True)
        weight = np.trace(overlap).real
        sites.append(site / np.sqrt(weight))
        overlap = overlap / weight
    return sites


def solved(piece: Piece, result: Result) -> list[ConstTensor]:
    """The constants that take the place of a variable's tensors."""
    chain, bond = piece.tensors, bond_dim(piece)
    measured, sdict = is_measurement(chain[0]), chain[0].sdict
    if bond is None:
        value = result.sld(piece.name) if measured else result.choi(piece.name) if piece.outputs else None
        value = np.eye(chain[0].dimension) if value is None else value
        found = [ConstTensor(_all_spaces(chain[0], piece), value, sdict, name=chain[0].name)]
    else:
        found = []
        for k, site in enumerate(
            padded(result.mpo(piece.name) if measured else result.mps(piece.name), bond)
        ):
            (left, physical, right), name = _axes(chain, k), chain[k].name
            if measured:
                blocks = (block for row in site.swapaxes(1, 2) for block in row)
                found.append(of_blocks(blocks, left + right, physical, sdict, name))
            else:
                ket = site.reshape([bond] * len(left) + sdict._dims(physical) + [bond] * len(right))
                found.append(ConstTensor.from_mps(ket.conj(), left + physical + right, sdict, name=name))
    for tensor, variable in zip(found, chain, strict=True):
        tensor.reorder(variable.spaces)
        tensor._outputs, tensor._teeth = variable.output_spaces, variable.comb_structure
    return found
