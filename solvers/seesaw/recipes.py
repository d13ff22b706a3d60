"""The kinds of start that a race mixes: a way to draw, noise that is faded out, and whether cells are tied.

Depolarising noise smooths the landscape, and often leads to the best optimum, but to few others. So noisy and
tied starts open a race, and the starts that scatter most take over.
"""

from typing import NamedTuple

from .jobs import Move
from .starts import Style

_IDLE = Style(spread=0.2, turn=0.0, entangle=0.1, alike=True)
_TURNED = Style(spread=0.1, turn=4.0, entangle=0.3, alike=True)
_LOOSE = Style(spread=0.3, turn=4.0, entangle=0.3, alike=False, peaked=True)
_SCRAMBLED = Style(spread=5.0, turn=0.0, entangle=0.6, alike=True, peaked=True)
_UNLIKE = Style(spread=5.0, turn=0.0, entangle=0.3, alike=False)

_STRONG, _MILD, _NONE = (0.3, 0.1, 0.03), (0.05,), ()


class Recipe(NamedTuple):
    """A draw, and the first moves from it."""

    style: Style
    moves: tuple[Move, ...]


def sweeps(count: int) -> Move:
    """Sweeps in a race, which need only tell one optimum from another."""
    return Move("sweep", count, 3e-5)


def tied_climb(count: int, noise: float = 0.0) -> Move:
    return Move("tied", count, 1e-4, noise)


def _swept(style: Style, levels: tuple[float, ...], each: int = 0) -> Recipe:
    fade = tuple(Move("sweep", each or 6 // len(levels), 1e-3, noise) for noise in levels)
    return Recipe(style, (*fade, sweeps(7 if fade else 12)))


def _tied(style: Style, levels: tuple[float, ...], last: Move) -> Recipe:
    return Recipe(style, (*(tied_climb(22, noise) for noise in levels), last))


_OPENING = (
    _swept(_TURNED, _STRONG),
    _swept(_LOOSE, _NONE),
    _tied(_SCRAMBLED, _STRONG, sweeps(7)),
    _swept(_UNLIKE, _NONE),
    _swept(_IDLE, _STRONG),
    _swept(_TURNED, _NONE),
    _tied(_SCRAMBLED, _STRONG, sweeps(7)),
    _swept(_UNLIKE, _STRONG),
)
_SEQUEL = (_swept(_LOOSE, _NONE), _swept(_LOOSE, _MILD), _swept(_LOOSE, _NONE), _swept(_UNLIKE, _NONE))
_TIED = ((_SCRAMBLED, _STRONG), (_IDLE, _STRONG), (_TURNED, _STRONG), (_TURNED, _MILD), (_TURNED, _NONE))
_LONG_CLIMB = tied_climb(80)

LATECOMERS = tuple(_swept(style, (*_STRONG, 0.01), each=5) for style in (_TURNED, _UNLIKE))
"""Starts that join on a higher rung, where a longer network needs a slower fade."""


def tied_recipe(number: int, last: Move = _LONG_CLIMB) -> Recipe:
    """A start whose cells stay tied."""
    style, levels = _TIED[number % len(_TIED)]
    return _tied(style, levels, last)


def recipe(number: int, *, has_ties: bool) -> Recipe:
    """The start with this place in a race. Sweeps cannot move the user's tied controls, so those climb."""
    if has_ties:
        return tied_recipe(number, sweeps(16))
    return _OPENING[number] if number < len(_OPENING) else _SEQUEL[number % len(_SEQUEL)]
