"""The search for the best optimum: mixed starts, raced against each other, and a finish for the winner."""

from collections.abc import Sequence
from dataclasses import dataclass

from .jobs import Candidate, Job, Move
from .machine import Values
from .runner import Runner
from .starts import Style


@dataclass(frozen=True)
class Settings:
    """What decides the result of a search."""

    seed: int
    restarts: int | None
    tol: float


def _leaders(field: Sequence[Candidate], count: int) -> list[Candidate]:
    return sorted(field, key=lambda candidate: -candidate.value)[:count]


def search(run: Runner, settings: Settings, warm: Values) -> bool:
    """Leave the best protocol in `run.best`, and tell whether it converged."""
    full, seed = run.workshop.full, settings.seed
    fade = tuple(Move("sweep", 3, noise=noise) for noise in (0.3, 0.1, 0.03))
    first = (Move("sweep", 10, 1e-4),)
    jobs = [Job(full, warm, (Move("fit", 2), *first), (seed,), shake) for shake in (0.0, 0.01) if warm]
    for k in range((settings.restarts or 6) - bool(warm)):
        style = Style((0.3, 5.0)[k // 2 % 2], 0.0, 0.3, k % 3 == 0)
        jobs.append(Job(full, style, fade[: 3 * (k % 2)] + first, (seed, k)))
    field = run(jobs)
    field = run([Job(full, candidate, (Move("sweep", 20, 1e-5),)) for candidate in _leaders(field, 2)])
    (best,) = _leaders(field, 1)
    for _ in range(10):
        (better,) = run([Job(full, best, (Move("sweep", 20, settings.tol), Move("climb", 60, settings.tol)))])
        if better.value - best.value <= settings.tol * abs(better.value):
            return True
        best = better
    return False
