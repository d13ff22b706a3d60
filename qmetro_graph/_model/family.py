"""How a map depends on θ away from the point at which it was built: an expression tree of plain data.

δ is the offset from that point. Subtrees are shared and trees may be deep, so nothing here recurses.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .arrays import Array
from .channel_forms import (
    Form,
    choi_form,
    choi_value,
    fewer,
    joined,
    of_one_kind,
    product_value,
    scaled,
    summed,
)
from .defects import HOPELESS, Repair, silence
from .diagonal_blocks import Blocks
from .errors import ArgumentError
from .linalg import dagger
from .mend import exact_form
from .parameters import THETA
from .precision import PERFECT, Precision, together
from .sparse import Sparse, identity_like

_T = TypeVar("_T")
Pair = tuple[int, int]

# One Kraus operator of each factor. The first half of a term's indices is its output.
COMPOSE, KRON, LINK = "om,mi->oi", "abcd,efgh->aebfcgdh", "mbcd,efmh->ebfcdh"


@dataclass(frozen=True, eq=False, repr=False)
class Family:
    """A map with `dims` = (d_in, d_out) for each δ.

    A leaf has no `operands`, and is read at `offset` + δ, with the δ of its `parameter`. A tree of several
    parameters is read through `coupled`.
    """

    dims: Pair
    operands: tuple["Family", ...] = field(default=(), kw_only=True)
    offset: float = field(default=0.0, kw_only=True)
    parameter: str = field(default=THETA, kw_only=True)

    def value(self, x: float, parts: Sequence[Array]) -> Array:
        """The Kraus operators or Choi matrix at x = offset + δ, given those of the operands."""
        raise NotImplementedError

    def form(self, x: float, parts: Sequence[Form]) -> Form:
        """The same with its derivative."""
        raise NotImplementedError

    def measured(self, x: float, parts: Sequence[Form]) -> tuple[Form, Precision]:
        """`form`, and the errors that this node adds in computing it."""
        return self.form(x, parts), PERFECT

    @property
    def is_data(self) -> bool:
        """Whether this node can be saved and sent to another process."""
        return True

    def settings(self) -> dict[str, Any]:
        """The fields of this node alone."""
        return {own.name: getattr(self, own.name) for own in fields(self) if own.name != "operands"}

    @cached_property
    def nodes(self) -> list["Family"]:
        """Every node once, operands first and this one last."""
        done: dict[Family, None] = {}
        stack = [self]
        while stack:
            waiting = [operand for operand in stack[-1].operands if operand not in done]
            if waiting:
                stack += reversed(waiting)
            else:
                done[stack.pop()] = None
        return list(done)

    @cached_property
    def _last_user(self) -> dict["Family", "Family"]:
        return {operand: node for node in self.nodes for operand in node.operands}

    def fold(self, visit: Callable[["Family", list[_T]], _T]) -> _T:
        """`visit(node, results of its operands)` for each node; a result is kept only while it is needed."""
        results: dict[Family, _T] = {}
        for node in self.nodes:
            results[node] = visit(node, [results[operand] for operand in node.operands])
            for operand in node.operands:
                if self._last_user[operand] is node:
                    results.pop(operand, None)
        return results[self]

    def value_at(self, delta: float) -> Array:
        return self.fold(lambda node, parts: node.value(node.offset + delta, parts))

    def form_at(self, delta: float) -> tuple[Form, Precision]:
        def visit(node: Family, parts: list[tuple[Form, Precision]]) -> tuple[Form, Precision]:
            form, added = node.measured(node.offset + delta, [form for form, _ in parts])
            return form, together([added, *(precision for _, precision in parts)])

        return self.fold(visit)

    def with_leaves(self, change: Callable[["Family"], "Family"]) -> "Family":
        """The tree with each leaf changed; itself if none is."""

        def visit(node: Family, parts: list[Family]) -> Family:
            return node.with_operands(parts) if parts else change(node)

        return self.fold(visit)

    def with_operands(self, parts: Sequence["Family"]) -> "Family":
        return self if tuple(parts) == self.operands else replace(self, operands=tuple(parts))

    def shifted(self, delta: float | Mapping[str, float]) -> "Family":
        def moved(leaf: Family) -> Family:
            step = delta.get(leaf.parameter, 0.0) if isinstance(delta, Mapping) else delta
            return leaf if isinstance(leaf, Fixed) or not step else replace(leaf, offset=leaf.offset + step)

        return self.with_leaves(moved)

    def as_data(self) -> "Family":
        """Itself, unless it holds a user's function."""
        return self if all(node.is_data for node in self.nodes) else Unknown(self.dims, left_out=True)

    def __reduce__(self) -> tuple[Any, ...]:
        nodes = self.as_data().nodes
        number = {node: k for k, node in enumerate(nodes)}
        return _rebuilt, ([(type(n), n.settings(), [number[o] for o in n.operands]) for n in nodes],)


def _rebuilt(steps: list[tuple[type[Family], dict[str, Any], list[int]]]) -> Family:
    nodes: list[Family] = []
    for kind, settings, operands in steps:
        nodes.append(kind(**settings, operands=tuple(nodes[k] for k in operands)))
    return nodes[-1]


@dataclass(frozen=True, eq=False, repr=False)
class Unknown(Family):
    """A map that is known at one θ only, perhaps because its function was `left_out` of a file."""

    left_out: bool = False

    def error(self, where: str) -> ArgumentError:
        line = "Channel.from_function(lambda theta: kraus(theta), theta0)"
        if self.dims[0] == 1:
            line = "Channel.from_function(lambda theta: ket(theta), theta0)"
        if self.left_out:
            return ArgumentError(
                f"{where}: this channel was built from a Python function, which is left out on saving and "
                f"pickling, so it is now known at one θ only. Build it again with {line}."
            )
        return ArgumentError(
            f"{where}: this channel, or a part of it, is known at one θ only, by its value and derivative. "
            f"Give it as a function, {line}; or as noise @ qmetro_graph.channels.signal(generator), or by "
            "Channel.from_lindblad."
        )


@dataclass(frozen=True, eq=False, repr=False)
class Fixed(Family):
    """Kraus operators or a Choi matrix that do not depend on θ."""

    array: Array

    def value(self, x: float, parts: Sequence[Array]) -> Array:
        return self.array

    def form(self, x: float, parts: Sequence[Form]) -> Form:
        return Form(self.array, np.zeros_like(self.array))


@dataclass(frozen=True, eq=False, repr=False)
class Signal(Family):
    """exp(−i·x·generator)."""

    generator: Array

    @cached_property
    def _spectrum(self) -> tuple[Blocks, list[tuple[Array, Array]]]:
        blocks = Blocks(self.generator)
        return blocks, [np.linalg.eigh(batch) for (batch,) in blocks]

    def value(self, x: float, parts: Sequence[Array]) -> Array:
        if x == 0 and isinstance(self.generator, Sparse):
            return identity_like(self.generator)[None]
        blocks, spectra = self._spectrum
        turned = (
            (basis * np.exp(-1j * x * values)[..., None, :]) @ dagger(basis) for values, basis in spectra
        )
        return blocks.joined(turned)[None]

    def form(self, x: float, parts: Sequence[Form]) -> Form:
        unitary = self.value(x, ())
        return Form(unitary, -1j * self.generator @ unitary)


@dataclass(frozen=True, eq=False, repr=False)
class Product(Family):
    """Two maps joined as `spec` says, whose indices have these `sizes`."""

    spec: str
    sizes: dict[str, int]

    def value(self, x: float, parts: Sequence[Array]) -> Array:
        a, b = _values_of_one_kind(parts)
        return fewer(product_value(a, b, self.spec, self.sizes, self.dims))

    def form(self, x: float, parts: Sequence[Form]) -> Form:
        a, b = of_one_kind(parts, [operand.dims for operand in self.operands])
        return joined(a, b, self.spec, self.sizes, self.dims)


@dataclass(frozen=True, eq=False, repr=False)
class Sum(Family):
    """The sum of two maps."""

    def value(self, x: float, parts: Sequence[Array]) -> Array:
        a, b = _values_of_one_kind(parts)
        return fewer(np.concatenate((a, b))) if a.ndim == 3 else a + b

    def form(self, x: float, parts: Sequence[Form]) -> Form:
        return summed(*of_one_kind(parts, [self.dims] * 2))


@dataclass(frozen=True, eq=False, repr=False)
class Multiple(Family):
    """A map times a `weight` that is not negative."""

    weight: float

    def value(self, x: float, parts: Sequence[Array]) -> Array:
        return scaled(parts[0], self.weight)

    def form(self, x: float, parts: Sequence[Form]) -> Form:
        return Form(*(scaled(part, self.weight) for part in parts[0]))


@dataclass(frozen=True, eq=False, repr=False)
class Nearest(Family):
    """The channel whose Choi matrix is nearest to that of a map."""

    def value(self, x: float, parts: Sequence[Array]) -> Array:
        return self.form(x, [Form(parts[0], np.zeros_like(parts[0]))]).value

    def form(self, x: float, parts: Sequence[Form]) -> Form:
        with silence():
            return exact_form(choi_form(parts[0]), self.dims, "ch.at", Repair(HOPELESS))


def _values_of_one_kind(parts: Sequence[Array]) -> Sequence[Array]:
    return parts if parts[0].ndim == parts[1].ndim else [choi_value(part) for part in parts]


def simplified(node: Family) -> Family | None:
    """A new node, or `Unknown` if an operand is; None if no operand depends on θ."""
    for operand in node.operands:
        if isinstance(operand, Unknown):
            return Unknown(node.dims, operand.left_out)
    return None if all(isinstance(operand, Fixed) for operand in node.operands) else node


def term_dims(term: str, sizes: dict[str, int]) -> Pair:
    """(d_in, d_out) of one term of a `Product`'s spec."""
    half = len(term) // 2
    return math.prod(sizes[index] for index in term[half:]), math.prod(sizes[index] for index in term[:half])


def composed(after: Family, before: Family) -> Family | None:
    sizes = {"o": after.dims[1], "m": after.dims[0], "i": before.dims[0]}
    return simplified(Product((sizes["i"], sizes["o"]), COMPOSE, sizes, operands=(after, before)))
