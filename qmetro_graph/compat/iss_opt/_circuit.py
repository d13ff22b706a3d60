"""The strategy that the pieces of a network describe."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from qmetro_graph import Channel, InvalidChannelError, Strategy, WiringError

from .._inputs import TOLERANCE
from ..qmtensor.classes.tensors import SpaceDict
from ..qmtensor.operations import is_measurement, is_param, is_var
from ._pieces import Piece
from ._values import bond_dim, matrix, mpo_sites


class Circuit:
    """Builds `strategy`: a node for each piece, under its name, and a discard for each open output."""

    def __init__(self, pieces: list[Piece], sdict: SpaceDict) -> None:
        self.strategy, self._dims = Strategy(), sdict._dims
        self._names = {piece.name for piece in pieces}
        self._channels: dict[Hashable, Channel] = {}
        self._sources: dict[Hashable, tuple[str, int]] = {}
        self._targets: dict[Hashable, tuple[str, int]] = {}
        for piece in pieces:
            if is_measurement(piece.tensors[0]) or (is_var(piece.tensors[0]) and len(piece.tensors) > 1):
                self._add_sites(piece)
            else:
                kind, attributes = (
                    self._variable(piece) if is_var(piece.tensors[0]) else self._constant(piece)
                )
                self._add(piece.name, kind, piece.inputs, piece.outputs, **attributes)
        for space in [space for space in self._sources if space not in self._targets]:
            self._add(self._new_name("open"), "discard", [space], [], dims=[sdict[space]])
        for space in [space for space in self._targets if space not in self._sources]:
            self._add(self._new_name("trivial"), "state", [], [space], dims=[1], value=[1])
        for space, source in self._sources.items():
            self.strategy.add_edge(source, self._targets[space])

    def _add(self, name: str, kind: str, inputs: list[Any], outputs: list[Any], /, **attributes: Any) -> None:
        self.strategy.add_node(name, kind, **attributes)
        self._targets |= {space: (name, port) for port, space in enumerate(inputs)}
        self._sources |= {space: (name, port) for port, space in enumerate(outputs)}

    def _new_name(self, stem: str) -> str:
        name = f"{stem} {len(self._names)}"
        while name in self._names:
            name += "'"
        self._names.add(name)
        return name

    def _add_sites(self, piece: Piece) -> None:
        """A pre-SLD or a variable MPS. A site is one wire, so an identity joins or splits its spaces."""
        measured, bond = is_measurement(piece.tensors[0]), bond_dim(piece)
        sites = [[s] for s in piece.inputs] if bond is None else [t.physical_spaces for t in piece.tensors]
        wires, sizes = [], [math.prod(self._dims(spaces)) for spaces in sites]
        for spaces, size in zip(sites, sizes, strict=True):
            wires.append(spaces[0] if len(spaces) == 1 else object())
            if len(spaces) != 1:
                sides = [(spaces, self._dims(spaces)), (wires[-1:], [size])]
                (inputs, dims), (outputs, out_dims) = sides if measured else sides[::-1]
                name = self._new_name("site")
                self._add(name, "control", inputs, outputs, dims=dims, out_dims=out_dims, value=np.eye(size))
        ports = (wires, []) if measured else ([], wires)
        self._add(piece.name, "measure" if measured else "state", *ports, dims=sizes, bond_dim=bond)

    def _shape(self, piece: Piece) -> tuple[str, dict[str, Any]]:
        if not piece.outputs:
            return "discard", {"dims": self._dims(piece.inputs)}
        if len(piece.teeth) > 1:
            return "comb", {"teeth": [(self._dims(ins), self._dims(outs)) for ins, outs in piece.teeth]}
        if not piece.inputs:
            return "state", {"dims": self._dims(piece.outputs)}
        return "control", {"dims": self._dims(piece.inputs), "out_dims": self._dims(piece.outputs)}

    def _variable(self, piece: Piece) -> tuple[str, dict[str, Any]]:
        kind, attributes = self._shape(piece)
        if piece.tensors[0].is_unital:
            if kind != "control":
                raise WiringError(
                    f"{piece.name!r} is a {kind}, but only a channel of one tooth can be unital."
                )
            attributes["kind"] = "unital"
        return kind, attributes

    def _constant(self, piece: Piece) -> tuple[str, dict[str, Any]]:
        (kind, attributes), chain = self._shape(piece), piece.tensors
        varies = any(map(is_param, chain))
        slopes = [t.dtensor if is_param(t) else 0 * t for t in chain] if varies else []
        if len(chain) > 1:
            sites = {"value": mpo_sites(chain), "dvalue": mpo_sites(slopes) if varies else None}
            return kind, attributes | sites
        value, dvalue = matrix(chain[0], piece), matrix(slopes[0], piece) if varies else None
        if kind == "discard":
            if not np.allclose(value, np.eye(len(value)), rtol=0, atol=TOLERANCE):
                raise InvalidChannelError(
                    f"{piece.name!r} has no output, so it must be the identity matrix, which traces out."
                )
            return kind, attributes
        if kind != "control":
            return kind, attributes | {"value": value, "dvalue": dvalue}
        dims = math.prod(attributes["dims"]), math.prod(attributes["out_dims"])
        key = dims, value.tobytes(), None if dvalue is None else dvalue.tobytes()
        if key not in self._channels:
            try:
                self._channels[key] = Channel.from_choi(value, dvalue, dims=dims)
            except InvalidChannelError as error:
                where = f"{piece.name!r}, from {piece.inputs} to {piece.outputs}"
                raise InvalidChannelError(f"The tensor {where}, is not a channel. {error}") from None
        return ("channel" if varies else kind), attributes | {
            "channel" if varies else "value": self._channels[key]
        }
