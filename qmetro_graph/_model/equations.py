"""The Lindblad equation behind a channel, to which a drive can be added."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .arrays import Array
from .channel_forms import Form, kraus_form
from .coupled import Coupled, as_evolution
from .errors import InvalidChannelError
from .evolution.driven import Driven, evolution_of
from .evolution.lindblad import Evolution, Lindblad
from .evolution.timeline import Timeline
from .family import Family, Signal
from .linalg import hermitian_part, largest
from .representations import from_rows

_ROUNDING = 1e-12  # of a superoperator's largest entry


def _tabulated(evolution: Evolution) -> Driven:
    """With dense arrays, and one part if nothing depends on time."""
    if isinstance(evolution, Driven):
        return evolution
    assert isinstance(evolution, Lindblad)
    line = Timeline.constant(np.zeros(()), np.array([0.0, evolution.time]))
    operators = (np.asarray(own)[None] for own in (evolution.operators, evolution.doperators))
    sums = (np.asarray(own) for own in (evolution.whole, evolution.dwhole))
    whole = (own.sum(axis=0, keepdims=True) if len(own) else own for own in sums)
    return Driven(evolution.dims, line.edges, line.series, *operators, *whole)


def equations_of(family: Family, delta: float | Mapping[str, float] = 0.0) -> dict[str, Driven]:
    """The equation at δ, with its derivative by each parameter. Empty unless it is one evolution."""
    family = family.shifted(delta)
    leaves = family.operands if isinstance(family, Coupled) else (family,)
    if not all(isinstance(leaf, Evolution | Signal) for leaf in leaves):
        return {}
    tables = [_tabulated(as_evolution(leaf)) for leaf in leaves]
    operators, whole = tables[0].operators, tables[0].whole
    for leaf, own in zip(leaves, tables, strict=True):
        if leaf.offset:
            operators = operators + leaf.offset * own.doperators
        if leaf.offset and len(own.dwhole):
            whole = leaf.offset * own.dwhole + (whole if len(whole) else 0)
    return {
        leaf.parameter: replace(own, operators=operators, whole=whole, offset=0.0, parameter=leaf.parameter)
        for leaf, own in zip(leaves, tables, strict=True)
    }


def with_drive(equation: Driven, hamiltonian: Array) -> Evolution:
    operators = equation.operators.copy()
    operators[0, 0] += hamiltonian
    return evolution_of(
        equation.edges, equation.series, operators, equation.doperators, equation.whole, equation.dwhole
    )


def _split(whole: Array, parts: int, dim: int) -> tuple[Array, Array]:
    """Each part's H, and Σ|L⟩⟩⟨⟨L| of its traceless jumps.

    The Choi matrix of a generator is |G⟩⟩⟨⟨1| + |1⟩⟩⟨⟨G| + Σ|L⟩⟩⟨⟨L|, with G = −iH − ΣL†L/2.
    """
    chois = np.array([from_rows(own) for own in whole]) if len(whole) else np.zeros((parts, dim**2, dim**2))
    one = np.eye(dim).ravel()
    rest = np.eye(dim**2) - np.outer(one, one) / dim
    rates = hermitian_part(rest @ chois @ rest)
    rates[np.abs(rates).max(axis=(1, 2)) <= _ROUNDING * np.abs(chois).max(axis=(1, 2))] = 0
    return hermitian_part(1j * (chois @ one).reshape(-1, dim, dim) / dim), rates


def as_jumps(equation: Driven) -> tuple[Driven, bool]:
    """The same equation without superoperators, and whether its jumps' derivatives give that of the rates.

    It raises if there is none, since a drive could then make the evolution unphysical.
    """
    if equation._of_operators:
        return equation, True
    parts, dim = len(equation.operators), equation.dims[0]
    (energy, rates), (denergy, drates) = (
        _split(own, parts, dim) for own in (equation.whole, equation.dwhole)
    )
    if rates[1:].any() or drates[1:].any():
        raise InvalidChannelError(
            "Its noise is a superoperator that depends on time, which cannot be driven. Give jump operators."
        )
    if np.linalg.eigvalsh(rates[0])[0] < -_ROUNDING * largest(equation.whole):
        raise InvalidChannelError("Its superoperators have a negative rate, so they cannot be driven.")
    jumps, is_smooth = kraus_form(Form(rates[0], drates[0]), equation.dims)
    stacks = []
    for old, own, new in zip(
        (equation.operators, equation.doperators), (energy, denergy), jumps, strict=True
    ):
        stacks.append(np.concatenate([old, np.multiply.outer(np.eye(parts)[0], new)], axis=1))
        stacks[-1][:, 0] += own
    none = equation.whole[:0]
    return replace(equation, operators=stacks[0], doperators=stacks[1], whole=none, dwhole=none), is_smooth
