"""Whole scripts in the style of a QMetro++ user, who has changed nothing but the import."""

# ruff: noqa: F403, F405

import functools
import subprocess
import sys
from concurrent.futures import Executor

import numpy as np
import pytest

import qmetro_graph as qg
from qmetro_graph.compat import *

pytestmark = pytest.mark.usefixtures("seeded_search")


def test_from_one_use_to_the_limit():
    decay = par_amp_damping(0.75)
    again = ParamChannel(choi=decay.choi(), dchoi=decay.dchoi())
    value, _, probe, _, converged = iss_channel_qfi(again, 2)
    assert converged and value == pytest.approx(mop_channel_qfi(decay), rel=1e-5)
    assert state_qfi(decay.kron(ParamChannel(krauses=[np.eye(2)]))(probe))[0] == pytest.approx(value)
    ladder = [
        iss_tnet_parallel_qfi(decay, 2, 2, 1, 2)[0],
        iss_parallel_qfi(decay, 2, 2)[0],
        mop_parallel_qfi(decay, 2),
        mop_adaptive_qfi(decay, 2),
        ad_bounds(decay, 2)[-1],
        par_bounds(decay, 2)[-1],
    ]
    assert np.diff(ladder).min() > -1e-6
    assert ladder[2:] == pytest.approx([2.938776, 3.109643, 3.218737, 3.428571], rel=1e-5)
    assert asym_scaling_qfi(decay) == (pytest.approx(12, rel=1e-5), 1)


def test_correlated_noise_from_a_controlled_turn_and_a_flip():
    def controlled(turns):
        return sum(
            np.kron(ket_bra(e, e), np.sqrt(2) * turn) for e, turn in zip(np.eye(2), turns, strict=True)
        )

    turns, slopes = par_dephasing(0.75, rot_like=True).dkrauses()
    turn = ParamChannel(krauses=[controlled(turns)], dkrauses=[controlled(slopes)], env_dim=2)
    chances = np.array([[1, 7], [7, 1]]) / 8
    hops = [np.sqrt(chances[i, j]) * ket_bra(np.eye(2)[j], np.eye(2)[i]) for i, j in np.ndindex(2, 2)]
    noise = turn * ParamChannel(krauses=hops, env_dim=2)
    assert mop_adaptive_qfi(noise, 2) == pytest.approx(2.640625, rel=1e-6)
    assert iss_tnet_adaptive_qfi(noise, 2, 2)[0] == pytest.approx(2.640625, rel=1e-4)
    uses, limits = ad_bounds_correlated(noise, 5, 2)
    assert uses.tolist() == [2, 4] and limits == pytest.approx([3.16, 11.27], rel=2e-3)


def test_a_hand_written_network_is_the_standard_protocol():
    decay, spaces = par_amp_damping(0.75), SpaceDict()
    (before, after), (fresh, spent) = (spaces.arrange_spaces((2, n), 2, f"wire {n}") for n in (3, 2))
    network, site_names, bonds = mps_var_tnet([before[0], *fresh], "source", spaces, 2)
    for k in range(3):
        network *= decay.tensor([before[k]], [after[k]], sdict=spaces)
        if k:
            network *= cptp_var([after[k - 1], fresh[k - 1]], [before[k], spent[k - 1]], f"kick {k}", spaces)
    value, _, best, _ = iss_opt(network * measure_var([*spent, after[2]], "detector", spaces, bond_dim=4))
    assert value == pytest.approx(iss_tnet_collisional_qfi(decay, 3, 2, 2, 4)[0], rel=1e-2)
    (middle,) = best.tensors[site_names[1]].to_mps([bonds[0], fresh[0], bonds[1]])
    assert middle.shape == (2, 2, 2)
    kept = Tr(best.tensors["kick 1"], before[1], spent[0]).choi([after[0], fresh[0]])
    np.testing.assert_allclose(kept, np.eye(4), atol=1e-9)


def test_the_import_is_light():
    heavy = "{'cvxpy', 'matplotlib', 'numba', 'qmetro'}"
    code = f"import sys; from qmetro_graph.compat import *; sys.exit(len({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_ctrl_c_stops_the_script(monkeypatch):
    class Interrupted(Executor):
        def submit(self, *_):
            raise KeyboardInterrupt

    monkeypatch.setattr(qg, "optimize", functools.partial(qg.optimize, executor=Interrupted()))
    with pytest.raises(KeyboardInterrupt):
        iss_tnet_adaptive_qfi(par_amp_damping(0.75), 2, 2)
