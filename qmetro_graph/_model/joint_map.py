"""A map of several parameters: a map of one parameter for each name, all of which hold the same value.

Whatever is built of such maps is built along each name, by the code for one parameter.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import Any, Self

import numpy as np

from .arrays import Array
from .box import boxed
from .channel_forms import Form, apply
from .channel_reading import Given
from .chebyshev import tabulated
from .coupled import Coupled, along, coupled, value_at
from .cp_map import CPMap, kept
from .defects import Hint, Repair
from .errors import InvalidChannelError
from .evolution.lindblad import Evolution, given_of
from .evolution.reading import WHERE
from .family import Family, Fixed, Pair, Unknown
from .foreign.common import Factors
from .gauge import in_one_gauge
from .inputs import as_repair, is_mapping, listed
from .linalg import is_diagonal, largest
from .parameters import THETA, Names, for_each, named, several, union, unnamed
from .sparse import held
from .subsystems import agreed


class JointMap(CPMap):
    """With several parameters it has `_axes` and no `_held`, so code for one parameter raises an error."""

    _name: str | None = None  # of its one parameter, if it was given one
    _axes: Mapping[str, Self] = {}
    _equation: Evolution | None = None  # that a constant map solves, since its family has forgotten it

    @cached_property
    def _held(self) -> Form:  # type: ignore[override]
        raise several(self._names, "This use of a channel")

    @property
    def _names(self) -> Names:
        """Its parameters. A constant has none, unless they were named."""
        if self._axes or self._name:
            return tuple(self._axes or [str(self._name)])
        return () if self._is_constant else (THETA,)

    @property
    def _first(self) -> Self:
        """A map of one parameter with the same value."""
        return next(iter(self._axes.values()), self)

    def _along(self, name: str) -> Self:
        """The map of this parameter alone, with the same value. It is constant if there is no such name."""
        if name in self._axes:
            return self._axes[name]
        return self if self._names in ((), (name,)) else self._still

    @cached_property
    def _still(self) -> Self:
        own = self._first
        still = own._holding(Form(own._held.value, np.zeros_like(own._held.value)), None)
        vars(still)["_precision"] = own._precision._replace(slope=0.0)
        if own._has_rare_outcomes:
            kraus = own._as_kraus[0].value
            vars(still)["_as_kraus"] = Form(kraus, np.zeros_like(kraus)), True
        return still

    @property
    def _has_rare_outcomes(self) -> bool:
        """Whether `kraus_form` may look at the derivative to count its Kraus operators."""
        return not self._held.is_kraus and is_diagonal(self._held.value)

    def _under(self, family: Family | None) -> Self:
        """A map of one unnamed parameter with the same value, and this family."""
        return self._first._holding(self._first._held, family)

    def _labelled(self, name: str | None) -> Self:
        """Give the name to a map that is new, and whose family has it already."""
        if name not in (None, THETA):
            vars(self)["_name"] = name
        return self

    @classmethod
    def _joint(cls, axes: Mapping[str, Self], family: Family | None) -> Self:
        """From one map for each name, in any gauge, and the family of them all."""
        first, where = next(iter(axes.values())), "The derivatives"
        if len(axes) == 1:
            return first._labelled(*axes)
        for name, axis in axes.items():
            if (axis._dims, axis._env_dim) != (first._dims, first._env_dim):
                raise InvalidChannelError(
                    f"The parameter {name!r} acts on dimensions {axis._dims}, but {next(iter(axes))!r} on "
                    f"{first._dims}. All must act on the same space."
                )
        factors = reduce(partial(agreed, where=where), (axis._factors for axis in axes.values()))
        forms, own = in_one_gauge([axis._held for axis in axes.values()], first._dims), {}
        for (name, axis), form in zip(axes.items(), forms, strict=True):
            own[name] = axis._holding(form, None if axis._is_constant else axis._family)._labelled(name)
            vars(own[name])["_factors"] = factors
        _share_kraus(list(own.values()))
        made = object.__new__(cls)
        vars(made).update(_axes=own, _dims=first._dims, _env_dim=first._env_dim, _factors=factors)
        vars(made)["_exact"] = all(axis._exact for axis in own.values())
        vars(made)["_family"] = family or Fixed(first._dims, made._first._held.value)
        return made

    @classmethod
    def _by_name(cls, derivatives: Any, build: Callable[[Any], Self], where: str, alone: bool = True) -> Self:
        """What a constructor `build`s from one derivative, from a mapping of them too."""
        if not is_mapping(derivatives):
            return build(derivatives)
        axes = for_each(named(derivatives, where), build, alone=alone)
        for name, axis in axes.items():
            if not isinstance(axis._family, Fixed | Unknown):
                axes[name] = axis._with_family(replace(axis._family, parameter=name))
        families = [axis._family for axis in axes.values()]
        return cls._joint(axes, coupled(families, families[0].dims))

    @classmethod
    def _solved(cls, items: Any, read: Callable[[Any], tuple[Evolution, Factors]], env_dim: Any) -> Self:
        """Of the equation that is `read` from an item, or from one for each name."""
        equations: list[tuple[Evolution, Factors]] = []

        def build(item: Any) -> Any:
            equations.append(found := read(item))
            return cls._cp_map(given_of(*found), env_dim, WHERE, exact=True)

        made = cls._by_name(items, build, WHERE)
        if made._is_constant:
            vars(made)["_equation"] = equations[0][0]
        return made

    @classmethod
    def _across(cls, build: Callable[..., Self], *maps: Self) -> Self:
        """A new map that is built of `maps`, and has the parameters of all."""
        if not any(own._axes or own._name for own in maps):
            return build(*maps)
        names = union(own._names for own in maps)
        if len(names) == 1:
            return build(*maps)._labelled(*names)
        axes = {name: build(*(own._along(name) for own in maps)) for name in names}
        whole = build(*(own._under(own._family) for own in maps))
        return cls._joint(axes, None if whole._is_constant else whole._family)

    @classmethod
    def _checked(
        cls,
        read: Callable[..., Given],
        value: Any,
        slopes: Any,
        env_dim: Any,
        repair: Any,
        form: str,
        *more: Any,
    ) -> Self:
        """The exact channel of `read(value, derivative, *more, where)`, for `Channel.from_<form>`."""
        where, value = f"Channel.from_{form}", listed(value)

        def build(derivative: Any) -> Any:
            given = read(value, derivative, *more, where)
            return cls._cp_map(given, env_dim, where)._mended(
                where, Repair(as_repair(repair, where)), given.hint
            )

        return cls._by_name(slopes, partial(unnamed, read=build), f"{where}: the derivative")

    def _join(self, other: Self, *how: Any) -> Self:
        return self._across(lambda a, b: CPMap._join(a, b, *how), self, other)

    def _sum(self, other: Self, factors: Factors) -> Self:
        return self._across(lambda a, b: CPMap._sum(a, b, factors), self, other)

    def _times(self, weight: float) -> Self:
        return self._across(lambda own: CPMap._times(own, weight), self)

    def _relabelled(self, env_dim: Pair) -> Self:
        return self._across(lambda own: CPMap._relabelled(own, env_dim), self)

    def _applied(self, matrix: Array) -> tuple[Array, Any]:
        """The output for a matrix, and its derivatives."""
        found = {own: apply(own._held, self._dims, matrix) for own in self._axes.values() or [self]}
        return found[self._first][0], self._derivatives(lambda own: found[own][1])

    def _with_family(self, family: Family | None) -> Self:
        return self._under(family)._labelled(self._name)

    def _mended(self, where: str, repair: Repair, hint: Hint | None = None) -> Self:
        if self._exact or "_tidied" in vars(self):
            return vars(self).get("_tidied", self)
        if not self._axes:
            return super()._mended(where, repair, hint)._labelled(self._name)

        def mend(axis: Any) -> Any:
            return (axis or self._still)._mended(where, repair, hint)

        axes = for_each(self._axes, mend)
        is_kept = all(axes[name] is axis for name, axis in self._axes.items())
        made = self._joint(
            axes, self._family if is_kept else self._under(self._family)._mended_family(repair)
        )
        if repair.limit is None:
            vars(self)["_tidied"] = made
        return made

    def _held_at(self, delta: float | Mapping[str, float]) -> Array:
        if not isinstance(delta, Mapping):
            return super()._held_at(delta)
        with _reported_at(delta):
            value = value_at(self._known("ch.at"), delta)
        return held(value)[0] if value.ndim == 3 else value

    def _moved(self, delta: Mapping[str, float]) -> Self:
        """The map at δ, with its derivatives there."""
        if not self._axes:
            return self._shifted(*delta.values())._labelled(self._name)
        family, axes = self._family.shifted(delta), {}
        for name, axis in self._axes.items():
            with _reported_at(delta):
                axes[name] = axis._under(along(family, name))._shifted(0.0)
        return self._joint(axes, family)

    def _tabulated(self, low: float, high: float) -> Self:
        """Of one parameter: each function a table for δ = 0 and [low, high], as far as its range goes."""
        self._require_family("The range of δ")
        return self._with_family(
            self._family.with_leaves(lambda leaf: leaf if leaf.is_data else tabulated(leaf, low, high))
        )

    def _portable(self, low: float = 0.0, high: float = 0.0) -> Self:
        """With tables for its functions: over [low, high], and a full turn on either side of δ = 0."""

        def turn(name: str) -> float:
            speed = largest(self._along(name)._held.derivative)
            return 2 * math.pi / speed if speed else high - low or 1.0

        if all(node.is_data for node in self._family.nodes):
            return self
        if not self._axes:
            return self._tabulated(min(low, -turn(*self._names)), max(high, turn(*self._names)))
        self._require_family("The range of δ")
        joined = {leaf for node in self._family.nodes if isinstance(node, Coupled) for leaf in node.operands}

        def visit(node: Family, parts: list[Family]) -> Family:
            if isinstance(node, Coupled) and not node.operands[0].is_data:
                return boxed(node, [turn(leaf.parameter) / 2 for leaf in node.operands])
            if not node.is_data and node not in joined:
                return tabulated(node, -turn(node.parameter), turn(node.parameter))
            return node.with_operands(parts)

        family = self._family.fold(visit)
        return self._joint({k: own._with_family(along(family, k)) for k, own in self._axes.items()}, family)

    @cached_property
    def _has_derivative(self) -> bool:
        return any(bool(own._held.derivative.any()) for own in self._axes.values() or [self])

    @property
    def _is_smooth(self) -> bool:
        return all(own._as_kraus[1] for own in self._axes.values() or [self])

    def _derivatives(self, read: Callable[[Self], Array]) -> Any:
        """One derivative as it is, and several by name."""
        return {name: read(axis) for name, axis in self._axes.items()} if self._axes else read(self)

    def _stored(self) -> dict[str, Any]:
        if self._axes:
            return {"axes": self._axes}
        return super()._stored() | ({"parameter": self._name} if self._name else {})

    def __reduce__(self) -> tuple[Any, ...]:
        rest = {key: vars(self)[key] for key in ("_name", "_equation") if key in vars(self)}
        if self._axes:
            return type(self)._joint, (self._axes, None if self._is_constant else self._family), rest
        return *super().__reduce__(), rest


@contextmanager
def _reported_at(delta: Mapping[str, float]) -> Iterator[None]:
    """A leaf knows only its own parameter, so its error is given the whole δ."""
    try:
        yield
    except InvalidChannelError as error:
        shown = ", ".join(f"{name!r}: {step:.6g}" for name, step in delta.items())
        error.args = (re.sub(r"^δ = \S+", lambda _: f"δ = {{{shown}}}", str(error)),)
        raise


def _share_kraus(axes: list[Any]) -> None:
    """Each finds the same Kraus operators in a Choi matrix, unless rare outcomes tell of only some."""
    if axes[0]._has_rare_outcomes:
        forms, smooth = zip(*(axis._as_kraus for axis in axes), strict=True)
        for axis, form, is_smooth in zip(axes, in_one_gauge(forms, axes[0]._dims), smooth, strict=True):
            vars(axis)["_as_kraus"] = kept(form), is_smooth
