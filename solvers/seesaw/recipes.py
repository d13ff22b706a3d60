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


class Terrain(NamedTuple):
    """What decides the starts on one network. `signals` counts its θ-dependent sites; ties are the user's."""

    signals: int
    has_controls: bool
    has_povm: bool
    has_chains: bool
    has_cells: bool
    has_ties: bool
    is_driven: bool

    @property
    def uses(self) -> int:
        """Of channels, if there are controls to keep the probe coherent; else 0."""
        return self.signals * self.has_controls

    @property
    def is_rough(self) -> bool:
        return self.has_controls or self.has_povm

    @property
    def is_mixed(self) -> bool:
        """Whether controls meet chains. Sweeps then crawl, and quasi-Newton steps gain more."""
        return self.has_controls and self.has_chains


def sweeps(count: int) -> Move:
    return Move("sweep", count, T.race_tol)


def heat(terrain: Terrain) -> Move:
    """One round of a race."""
    return Move("climb", T.mixed_heat, T.race_tol) if terrain.is_mixed else sweeps(T.heat)


def tied_climb(count: int, noise: float = 0.0) -> Move:
    return Move("tied", count, T.tied_tol, noise)


def annealed(errors: Fade, signals: int, each: int, last: int, tol: float = T.race_tol) -> tuple[Move, ...]:
    """Sweeps under noise that makes so many `errors` in the whole protocol, and then without.

    Sweeps crawl where an output is nearly singular: a control learns nothing about levels that it never
    meets, and a rare outcome has a huge score, which pins everything. Faint noise cures both.
    """
    noisy = (Move("sweep", each, tol, min(own / signals, T.fade[0])) for own in errors)
    return (*noisy, Move("sweep", last, tol))


def _swept(style: Style, levels: Fade = (), each: int = 0) -> Recipe:
    fade = [Move("sweep", each or T.fade_sweeps // len(levels), T.fade_tol, noise) for noise in levels]
    return Recipe(style, (*fade, sweeps(T.short_heat if fade else T.heat)))


def _tied(style: Style, levels: Fade, last: Move) -> Recipe:
    return Recipe(style, (*(tied_climb(T.tied_fade_steps, noise) for noise in levels), last))


NEWCOMERS = (_swept(T.loose), _swept(T.turned, T.fade), _swept(T.unlike), _swept(T.loose, T.fade))
"""Starts that join at a larger bond. None is tied, since the bonds then differ along a run."""


def _coherent(uses: int) -> tuple[Style, Fade]:
    """Controls and added noise that make about one error in the whole protocol.

    Under any other start the probe forgets its past within a few uses, so the climb leads to what is best
    for a few. A code may pay only while the probe remembers them all.
    """
    style = T.coherent._replace(spread=T.coherent.spread / math.sqrt(uses))
    return style, (min(T.coherent_fade / uses, T.fade[1]),)


def latecomers(uses: int, *, is_last: bool) -> list[Recipe]:
    """Starts that join on a higher rung. Strong noise leads to the broad optima, and faint noise to codes."""
    broad = [_swept(style, T.late_fade, T.late_fade_sweeps) for style in (T.turned, T.unlike)]
    faint = annealed(T.faint, uses, *T.late_faint_sweeps)
    return broad + [Recipe(style, faint) for style in (T.scrambled, _coherent(uses)[0]) if is_last]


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


def _among_ties(number: int, uses: int) -> Recipe:
    """Sweeps cannot move the user's tied controls, so those climb.

    Every few starts are exactly unitary, and stay so until they are shaken: they find what a search among
    unitaries would.
    """
    turn, place = divmod(number + 1, T.unitary_every)
    if place:
        return tied_recipe(number - turn, sweeps(T.restart_sweeps), uses)
    style, moves = tied_recipe(3 if turn % 2 else 0, sweeps(T.restart_sweeps), uses)
    return Recipe(style._replace(leak=0.0), moves)


def _among_chains(number: int) -> Recipe:
    """Where controls meet chains, sweeps are slow to shed Kraus operators, so most starts have hardly any."""
    turn, place = divmod(number, 4)
    if place == 3:
        return _swept((T.turned, T.unlike, T.loose)[turn % 3], T.fade)
    return _swept((T.turned, T.scrambled, T.loose)[place]._replace(leak=T.mixed_leak))


def recipe(number: int, terrain: Terrain) -> Recipe:
    """The start with this place in a race."""
    if terrain.is_driven:  # strong drives average the signal away, but weak ones may miss a resonance
        style = (T.idle, T.turned, T.unlike, T.loose)[number % 4]
        return _swept(style._replace(screened=number in T.screened_starts))
    if terrain.has_ties:
        return _among_ties(number, terrain.uses)
    if terrain.is_mixed:
        return _among_chains(number)
    is_singular = terrain.is_rough and not terrain.has_chains

    def faint(style: Style) -> Recipe:
        moves = annealed(T.faint, terrain.signals, *T.early_faint_sweeps)
        return Recipe(style, moves) if is_singular else _swept(style)

    if terrain.has_cells:
        alike = _tied(T.scrambled, T.fade, sweeps(T.short_heat))
    else:
        alike = Recipe(T.turned, annealed(T.warm, terrain.signals, *T.early_warm_sweeps))
    calm = _coherent(terrain.uses)[0] if terrain.uses else T.turned
    opening = (
        *(_swept(T.turned, T.fade), faint(T.loose), alike, faint(T.unlike)),
        *(_swept(T.idle, T.fade), faint(calm), alike, _swept(T.unlike, T.fade)),
    )
    sequel = (_swept(T.loose), _swept(T.loose, T.fade), faint(T.loose), _swept(T.unlike))
    style, moves = opening[number] if number < len(opening) else sequel[number % len(sequel)]
    if not (terrain.is_rough or terrain.has_chains):  # dense states alone: sweeps tell no optima apart
        moves = (*moves, Move("climb", T.state_climbs, T.race_tol))
    return Recipe(style, moves)
