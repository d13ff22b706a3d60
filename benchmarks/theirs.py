"""The cases as calls of QMetro++, with its defaults. Only the peer's own interpreter imports this."""

from collections.abc import Callable

import numpy as np
import qmetro

from .cases import CORRELATED, UNSPLIT, Case, P
from .noise import correlated_kraus

_ANSWERS: dict[str, Callable[..., float]] = {
    "adaptive": lambda *args: qmetro.iss_tnet_adaptive_qfi(*args)[0],
    "parallel": lambda *args: qmetro.iss_tnet_parallel_qfi(*args)[0],
    "collisional": lambda *args: qmetro.iss_tnet_collisional_qfi(*args)[0],
    "exact parallel": qmetro.mop_parallel_qfi,
    "exact adaptive": qmetro.mop_adaptive_qfi,
    "adaptive bound": lambda *args: qmetro.ad_bounds(*args)[-1],
    "correlated bound": lambda *args: qmetro.ad_bounds_correlated(*args)[1][-1],
}


def warm_up(case: Case) -> None:
    """One small SDP, so that loading the solver is not timed."""
    qmetro.mop_channel_qfi(qmetro.depolarization(P))


def prepare(case: Case, seed: int, max_time: float | None = None) -> Callable[[], float]:
    np.random.seed(seed)  # noqa: NPY002 (the peer has no seed argument)
    return lambda: _ANSWERS[case.call](_channel(case.channel), case.n, *case.sizes)


def _channel(name: str) -> qmetro.ParamChannel:
    if name in (CORRELATED, UNSPLIT):
        kraus, dkraus = correlated_kraus(split=name == CORRELATED)
        return qmetro.ParamChannel(krauses=kraus, dkrauses=dkraus, env_dim=2)
    return getattr(qmetro, name)(P)
