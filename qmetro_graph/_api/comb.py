"""The handle by which a comb is wired up, one tooth at a time."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any, TypeAlias

from qmetro_graph._language.draft import Draft, Slot, Wire
from qmetro_graph._model.errors import WiringError
from qmetro_graph._model.inputs import is_whole
from qmetro_graph._model.nodes import CombNode, Dims

Wires: TypeAlias = Wire | Sequence[Wire]


class Comb:
    """A comb in a strategy, as `Strategy.comb` returns it."""

    def __init__(self, draft: Draft, slot: Slot, node: CombNode, bare: list[bool]) -> None:
        self._draft, self._slot, self._teeth, self._bare = draft, slot, node.teeth, bare
        self._ports = node.teeth_at(0), node.teeth_at(1)

    def tooth(self, k: int, wires: Wires = ()) -> Any:
        """Feed `wires` to tooth `k`, counted from 0, and return its output wires."""
        comb = f"comb {self._slot.node.name!r}"
        if not self._draft.holds(self._slot):
            raise WiringError(f"The {comb} was added in a scope that failed. Add it again.")
        if not is_whole(k) or not 0 <= k < len(self._teeth):
            raise WiringError(f"The {comb} has teeth 0 to {len(self._teeth) - 1}; there is no tooth {k!r}.")
        k = int(k)
        if (self._slot, k) in self._draft.teeth_used:
            raise WiringError(f"Tooth {k} of {comb} is used twice. Call tooth once for each tooth.")
        taken = self._draft.free_wires(wires, f"tooth {k} of {comb}")
        (in_dims, out_dims), given = self._teeth[k], tuple(wire.dim for wire in taken)
        if given != in_dims:
            raise WiringError(
                f"Tooth {k} of {comb} takes wires of dimensions {list(in_dims)}, but got {list(given)}. "
                "Pass matching wires, or change the comb's teeth."
            )
        self._draft.teeth_used[self._slot, k] = None
        first_input, first_output = (bisect_left(teeth, k) for teeth in self._ports)
        self._draft.connect(taken, self._slot, first_input)
        return outputs(self._slot, first_output, out_dims, self._bare[k] or isinstance(wires, Wire))

    def __repr__(self) -> str:
        return f"<Comb {self._slot.node.name!r} of {len(self._teeth)} teeth>"


def outputs(slot: Slot, first_port: int, dims: Dims, bare: bool) -> Any:
    wires = tuple(Wire(slot, port, dim) for port, dim in enumerate(dims, first_port))
    return wires[0] if bare and len(wires) == 1 else wires
