"""The predicted error of maximum likelihood, against a plain simulation."""

from dataclasses import replace

import numpy as np
import pytest

import qmetro_graph as qg
from qmetro_graph.solvers.estimation import ALLOWED_EXCESS, Likelihood

from .laws import dark, flip, fringe, mixture, product, random_state, readout, simulated_excess

EVERYWHERE = (-np.inf, np.inf)
CASES = {
    "balanced qubit": (fringe(), EVERYWHERE),
    "GHZ": (fringe(speed=12, visibility=0.95), EVERYWHERE),
    "noisy single use": (fringe(visibility=0.2), EVERYWHERE),
    "drifting information": (fringe(0.7, visibility=0.9), EVERYWHERE),
    "dark 1e-2": (dark(1e-2), EVERYWHERE),
    "dark 1e-8": (dark(1e-8), EVERYWHERE),
    "half dark": (mixture([0.5, 0.5], [dark(1e-5), fringe()]), EVERYWHERE),
    "three dark": (product(dark(1e-3), dark(3e-3), dark(1e-4)), EVERYWHERE),
    "rare and fast": (mixture([0.01, 0.99], [fringe(1.3, 10), fringe()]), EVERYWHERE),
    "rare flip": (flip(1e-3), (-1e-3, 0.999)),
    "random": (random_state(6, 11, noise=0.05), EVERYWHERE),
    "many outcomes": (product(*[fringe(1.0, visibility=0.7)] * 6), EVERYWHERE),
}


@pytest.mark.parametrize("name", CASES)
def test_the_shots_needed_are_enough_and_a_third_of_them_are_not(name):
    law, limits = CASES[name]
    likelihood = Likelihood([readout(law, limits)])
    needed, information = likelihood.shots_needed, likelihood.fisher_information
    trials = 20_000 if "dark" in name else 2000  # a mirror image wins rarely, and then costs much
    enough, few = (
        simulated_excess(law, information, likelihood.window, shots, own, limits)
        for shots, own in ((needed, trials), (needed // 3, 2000))
    )
    assert enough < ALLOWED_EXCESS + 0.01 and few > ALLOWED_EXCESS  # 0.01 is the simulation's scatter
    assert likelihood.excess(needed // 2) > ALLOWED_EXCESS
    assert all(likelihood.excess(needed * factor) <= ALLOWED_EXCESS for factor in (1, 1.5, 4, 100))
    assert likelihood.excess(needed * 10**4) == pytest.approx(1, abs=0.01)


def test_on_a_dark_fringe_three_standard_errors_are_taken_for_their_mirror_image():
    assert Likelihood([readout(dark(1e-8))]).excess(1000) == pytest.approx(6**2, rel=0.2)


def test_a_dark_outcome_with_little_of_the_information_does_no_harm():
    assert Likelihood([readout(mixture([0.08, 0.92], [dark(1e-8), fringe()]))]).shots_needed < 100


def test_the_unit_of_theta_does_not_matter():
    found = [Likelihood([readout(fringe(0.3, speed, 0.99))]).excess(500) for speed in (1e-8, 1, 1e8)]
    assert found == pytest.approx([found[1]] * 3, rel=1e-4)


def test_several_readouts_count_as_their_product():
    laws = fringe(0.4, 1, 0.98), random_state(3, 0)
    apart, joint = Likelihood([readout(law) for law in laws]), Likelihood([readout(product(*laws))])
    assert apart.excess(400) == pytest.approx(joint.excess(400), abs=0.01)


@pytest.mark.parametrize("law", [fringe(), dark(1e-6)])
def test_a_channel_known_at_one_theta_still_tells_its_shots(law):
    def along(deltas):
        raise qg.ArgumentError("known at one θ only")

    blind = Likelihood([replace(readout(law), along=along)])
    assert blind.shots_needed == pytest.approx(Likelihood([readout(law)]).shots_needed, rel=0.05)
    with pytest.raises(qg.ArgumentError, match="one θ only"):
        blind.estimate(np.array([4.0, 5.0]))


def test_an_outcome_that_is_impossible_at_zero_only_adds_information():
    law = mixture([0.75, 0.25], [fringe(0.0), fringe()])
    likelihood = Likelihood([readout(law)])
    assert likelihood.shots_needed < 50
    assert simulated_excess(law, 0.25, likelihood.window, likelihood.shots_needed) < ALLOWED_EXCESS
