"""The kinds of start that a race mixes: a way to draw, noise that is faded out, and whether cells are tied.

Noisy and tied starts open a race, and the starts that scatter most take over.
"""

import math
from typing import NamedTuple

from .tuning import TUNING as T
from .tuning import Fade, Move, Style


class Recipe(NamedTuple):
    """A draw, and the first moves from it."""

    style: Style
    moves: tuple[Move, ...]


def sweeps(count: int) -> Move:
    return Move("sweep", count, T.race_tol)


def tied_climb(count: int, noise: float = 0.0) -> Move:
    return Move("tied", count, T.tied_tol, noise)


def _swept(style: Style, levels: Fade = (), each: int = 0) -> Recipe:
    fade = [Move("sweep", each or T.fade_sweeps // len(levels), T.fade_tol, noise) for noise in levels]
    return Recipe(style, (*fade, sweeps(T.short_heat if fade else T.heat)))


def _tied(style: Style, levels: Fade, last: Move) -> Recipe:
    return Recipe(style, (*(tied_climb(T.tied_fade_steps, noise) for noise in levels), last))


_OPENING = (
    _swept(T.turned, T.fade),
    _swept(T.loose),
    _tied(T.scrambled, T.fade, sweeps(T.short_heat)),
    _swept(T.unlike),
    _swept(T.idle, T.fade),
    _swept(T.turned),
    _tied(T.scrambled, T.fade, sweeps(T.short_heat)),
    _swept(T.unlike, T.fade),
)
_SEQUEL = (_swept(T.loose), _swept(T.loose, T.fade), _swept(T.loose), _swept(T.unlike))

LATECOMERS = tuple(_swept(style, T.late_fade, T.late_fade_sweeps) for style in (T.turned, T.unlike))
"""Starts that join on a higher rung."""

NEWCOMERS = (_swept(T.loose), _swept(T.turned, T.fade), _swept(T.unlike), _swept(T.loose, T.fade))
"""Starts that join at a larger bond. None is tied, since the bonds then differ along a run."""


def _coherent(uses: int) -> tuple[Style, Fade]:
    """Controls and added noise that make about one error in the whole protocol.

    Under any other start the probe forgets its past within a few uses, so the climb leads to what is best
    for a few. A code may pay only while the probe remembers them all.
    """
    style = T.coherent._replace(spread=T.coherent.spread / math.sqrt(uses))
    return style, (min(T.coherent_fade / uses, T.fade[1]),)


def patient_recipe(uses: int) -> Recipe:
    """A coherent start with time to leave the plateau of doing nothing, which widens with the length."""
    style, moves = _tied(*_coherent(uses), tied_climb(T.line_steps))
    return Recipe(style, (*moves, tied_climb(T.plateau_steps)))


def tied_recipe(number: int, last: Move, uses: int) -> Recipe:
    """A start whose cells stay tied. `uses` is 0 if there is no control, and so nothing to keep coherent."""
    fourth = _coherent(uses) if uses else (T.turned, ())
    opening = ((T.scrambled, T.fade), (T.idle, T.fade), (T.turned, T.fade), fourth)
    sequel = ((T.nearly_unitary, T.fade), (T.turned, T.fade), (T.scrambled, fourth[1]), (T.turned, T.fade))
    return _tied(*(opening[number] if number < len(opening) else sequel[number % len(sequel)]), last)


def recipe(number: int, uses: int, *, has_ties: bool) -> Recipe:
    """The start with this place in a race. Sweeps cannot move the user's tied controls, so those climb."""
    if has_ties:
        return tied_recipe(number, sweeps(T.restart_sweeps), uses)
    return _OPENING[number] if number < len(_OPENING) else _SEQUEL[number % len(_SEQUEL)]
