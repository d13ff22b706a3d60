"""The power of the asymptotic bound is decided at the precision that the input has."""

import pickle
import warnings

import numpy as np
import pytest
from reference.values import gaussian, random_isometry

import qmetro_graph as qg
from qmetro_graph import Channel, bounds, channels

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

X, Z, LOWER = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.array([[0, 1], [0, 0]])
CLOSE = "decision between n and n² is close"


def flips(t, amplitude=0.5**0.5):
    return Channel.from_lindblad(Z / 2, [amplitude * X], dH=Z / 2, t=t)


def test_a_short_time_leaves_a_weak_kraus_operator_that_counts():
    for ch in (flips(1e-3), flips(1e-3, 0.707107), Channel.from_kraus(X) @ flips(1e-3)):
        assert bounds.asymptotic(ch) == (pytest.approx(5994.02, rel=1e-5), 1)
    assert bounds.asymptotic(flips(1e-3), rtol=1e-5) == (pytest.approx(1e-6, rel=1e-2), 2)
    with pytest.warns(RuntimeWarning, match=f"{CLOSE}.*too weak for double precision") as caught:
        bounds.asymptotic(flips(1e-6))
    assert caught[0].filename == __file__
    assert bounds.asymptotic(Channel.from_lindblad(0 * Z, [X], dH=Z / 2, t=1e-6))[1] == 2


def test_exact_noise_counts_however_weak():
    for q in (1e-8, 1e-14, 1e-20):
        ch = Channel.from_kraus([np.sqrt(1 - q) * np.eye(2), np.sqrt(q) * Z]) @ channels.signal(Z / 2)
        assert bounds.asymptotic(ch) == (pytest.approx((1 - 2 * q) ** 2 / (4 * q * (1 - q)), rel=1e-6), 1)
    typed = [[1, 0, 0, 0.999999], [0] * 4, [0] * 4, [0.999999, 0, 0, 1]]
    ch = channels.signal(Z / 2) @ Channel.from_choi(typed)
    assert bounds.asymptotic(ch) == (pytest.approx(5e5, rel=1e-5), 1)


def test_an_exact_faint_signal_counts_and_is_named():
    ch = Channel.from_kraus(channels.par_dephasing(0.75).kraus) @ channels.signal((Z + 1e-6 * X) / 2)
    with pytest.warns(RuntimeWarning, match=f"{CLOSE}.*an error of 1e-06"):
        assert bounds.asymptotic(ch) == (pytest.approx(1e-12, rel=1e-3, abs=0), 2)


def test_a_rate_below_round_off_is_named():
    with pytest.warns(RuntimeWarning, match="double precision loses"):
        Channel.from_lindblad(X, [1e-9 * LOWER], djumps=[5e8 * LOWER], t=1)


def blurred(matrix, size):
    noise = gaussian(np.random.default_rng(0), *matrix.shape)
    return matrix + size * (noise + noise.conj().T) / 2


ROUGH = {
    "six digits": lambda ch: Channel.from_kraus(ch.kraus.round(6), ch.dkraus.round(6)),
    "a typed derivative": lambda ch: Channel.from_kraus(ch.kraus, ch.dkraus.round(6)),
    "single precision": lambda ch: Channel.from_kraus(ch.kraus.astype("c8"), ch.dkraus.astype("c8")),
    "a function": lambda ch: Channel.from_function(lambda x: ch.at(x).kraus, 0),
    "a function in single precision": lambda ch: Channel.from_function(
        lambda x: ch.at(x).kraus.astype("c8"), 0
    ),
    "a product": lambda ch: Channel.from_kraus(X) @ ROUGH["six digits"](ch),
    "Choi, six digits": lambda ch: Channel.from_choi(ch.choi.round(6), ch.dchoi.round(6)),
    "Choi, a solver": lambda ch: Channel.from_choi(blurred(ch.choi, 1e-6), blurred(ch.dchoi, 1e-6)),
    "Choi, repaired": lambda ch: Channel.from_choi(blurred(ch.choi, 1e-4), ch.dchoi, repair=0.01),
}


@pytest.mark.parametrize("kind", ROUGH)
def test_rough_input_gives_the_law_of_the_exact_one(kind, tmp_path):
    rng = np.random.default_rng(1)
    after, before = (Channel.from_kraus(random_isometry(rng, 2, 2)) for _ in range(2))
    for exact, law in (
        (channels.par_dephasing(0.75), (1 / 3, 1)),
        (channels.per_dephasing(0.75), (1 / 4, 2)),
    ):
        ch, s = ROUGH[kind](after @ exact @ before), qg.Strategy()
        s.channel(ch, s.state(2), name="x")
        s.save(tmp_path / "s")
        loaded = qg.load(tmp_path / "s").to_networkx().nodes["x"]["channel"]
        for same in (ch, loaded, pickle.loads(pickle.dumps(ch))):
            with warnings.catch_warnings():
                if "Choi" in kind and law[1] == 2:  # its rounding could as well be weak noise
                    warnings.filterwarnings("ignore", f".*{CLOSE}")
                assert bounds.asymptotic(same) == (pytest.approx(law[0], rel=2e-3), law[1])


def test_eigenvalues_at_the_level_of_rounding_are_named():
    ch = channels.signal(Z / 2).at(0.3)  # rounded, its coherence is 5e-7 short of 1
    with pytest.warns(RuntimeWarning, match=f"{CLOSE}.*if eigenvalues of about"):
        assert bounds.asymptotic(ROUGH["Choi, six digits"](ch)) == (pytest.approx(1, rel=1e-4), 2)


def test_teeth_must_fit_the_known_subsystems():
    ch = channels.signal(np.diag([0, 1, 2])).kron(channels.par_dephasing(0.75))
    for call in (bounds.asymptotic, lambda ch, teeth: qg.exact.adaptive_qfi(ch, 1, teeth=teeth)):
        with pytest.raises(qg.WiringError, match=r"subsystems \[3, 2\].*teeth have dimensions \[2, 3\]"):
            call(ch, teeth=[(2, 2), (3, 3)])
    assert bounds.asymptotic(ch, teeth=[(3, 3), (2, 2)]) == (pytest.approx(1, rel=1e-6), 2)
