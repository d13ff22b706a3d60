"""Lindblad equations whose operators depend on time."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import qutip
from scipy import sparse, stats
from scipy.linalg import expm

import qmetro_graph as qg

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1.0, -1])
LOWER = np.array([[0.0, 1], [0, 0]])
lindblad = qg.Channel.from_lindblad
TIGHT = {"atol": 1e-13, "rtol": 1e-12, "nsteps": 10**6, "method": "vern9"}


def same(a, b, tolerance=1e-9):
    np.testing.assert_allclose(a.choi, b.choi, rtol=0, atol=tolerance)
    for name in a.parameters:
        ours, theirs = (own.dchoi[name] if len(a.parameters) > 1 else own.dchoi for own in (a, b))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


def qutrit():
    rng = np.random.default_rng(3)
    a, b, c, d, e = (qutip.Qobj(own) / 3 for own in rng.normal(size=(5, 3, 6)).view(complex))
    H = [a + a.dag(), [b, lambda t: np.exp(2j * t)], [b.dag(), lambda t: np.exp(-2j * t)]]
    return (
        H,
        [[c, [d, lambda t: 1j * t]], [e, lambda t: np.cos(2 * t)]],
        [[c + c.dag(), lambda t: np.sin(3 * t)]],
        [[[a, lambda t: t**2]], b],
    )


def by_qutip(delta):
    H, jumps, dH, djumps = qutrit()
    evolving = [
        qutip.QobjEvo(a) + delta * qutip.QobjEvo(b) for a, b in zip([H, *jumps], [dH, *djumps], strict=True)
    ]
    found = qutip.propagator(evolving[0], [0.3, 1.8], evolving[1:], options=TIGHT)[-1]
    return qutip.to_choi(found).full().reshape(3, 3, 3, 3).transpose(1, 0, 3, 2).reshape(9, 9)


def test_every_form_agrees_with_qutip():
    H, jumps, dH, djumps = qutrit()
    ch = lindblad(H, jumps, dH=dH, djumps=djumps, t=(0.3, 1.8))
    for delta in (0, 0.4):
        values = [by_qutip(delta + k * 2e-3) for k in (-2, -1, 0, 1, 2)]
        assert np.abs(ch.at(delta).choi - values[2]).max() < 1e-10
        slope = np.tensordot([1, -8, 0, 8, -1], values, 1) / 24e-3
        assert np.abs(ch.at(delta).dchoi - slope).max() < 1e-8
    evolving = [qutip.QobjEvo(own) for own in (H, *jumps, dH, *djumps)]
    plain = [lambda t, own=own: own(t).full() for own in evolving]
    for e in (evolving, plain):
        same(lindblad(e[0], e[1:3], dH=e[3], djumps=e[4:], t=[0.3, 1, 1.8]), ch)
    whole = qutip.liouvillian(evolving[0], evolving[1:3])
    same(
        lindblad(whole, [], dH=evolving[3], t=(0.3, 1.8)).at(0.2),
        lindblad(H, lambda t, args: [plain[1](t), plain[2](t)], dH=dH, t=(0.3, 1.8)).at(0.2),
    )


def test_a_rotating_field_is_still_in_its_frame():
    w, T = 7.0, 30.0

    def field(t):
        return np.cos(w * t) * X + np.sin(w * t) * Y

    frame = qg.Channel.from_kraus(expm(-0.5j * w * T * Z))
    for jumps in ([], [0.2 * LOWER]):
        still = frame @ lindblad(X + 0.3 * Z - w * Z / 2, jumps, dH=X, t=T)
        ch = lindblad(lambda t: field(t) + 0.3 * Z, jumps, dH=field, t=T)
        same(ch, still)
        assert len(ch.kraus) == len(still.kraus)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e7])
def test_an_oscillating_field_under_growing_dephasing(unit):
    jump = [Z, lambda t, args: math.sqrt(0.1 * t) / unit]
    ch = lindblad(0 * Z, [jump], dH=[Z / 2, lambda t: np.cos(t / unit)], t=2 * unit)
    assert qg.state_qfi(*ch([2**-0.5] * 2)) == pytest.approx(
        (unit * np.sin(2)) ** 2 * np.exp(-0.8), rel=1e-11
    )
    assert len(ch.kraus) == 2


def test_constants_and_empty_intervals():
    plain = lindblad(X, [0.3 * LOWER], dH=Z, t=1.5)
    same(lindblad(X, [0.3 * LOWER], dH=Z, t=(2, 3.5)), plain, 1e-14)
    same(
        lindblad(lambda t: X.tolist(), [[LOWER, 0.3]], dH=lambda t: sparse.csr_array(Z), t=(-1, 0.5)),
        plain,
        1e-14,
    )
    assert np.allclose(
        lindblad([X, np.cos], [LOWER], dH=Z, t=(1, 1)).choi, qg.Channel.from_kraus(np.eye(2)).choi
    )


def test_sampled_coefficients_are_qutips_spline():
    times = np.linspace(0, 2, 41)
    H = [qutip.sigmaz(), [qutip.sigmax(), np.cos(5 * times**2)]]
    ch = lindblad(H, [], dH=Z, t=times)
    same(lindblad(qutip.QobjEvo(H, tlist=times), [], dH=Z, t=2), ch)
    exact = qutip.propagator(qutip.QobjEvo(H, tlist=times), times, options=TIGHT)[-1]
    assert np.abs(ch.kraus[0] - exact.full()).max() < 1e-9


def box(t, width):
    return 1 / width if 0.3705 <= t < 0.3705 + width else 0.0


PULSES = {
    "box": lambda w: [Z, [X, lambda t: box(t, w)]],
    "matrix": lambda w: lambda t: Z + X / w * (abs(t - 0.3705 - w / 2) < w / 2),
    "qutip": lambda w: qutip.QobjEvo([qutip.sigmaz(), [qutip.sigmax(), box]], args={"width": w}),
    "qutip function": lambda w: qutip.QobjEvo(lambda t: qutip.Qobj(Z + box(t, w) * X)),
}


def pulsed(width):
    steps = [(Z, 0.6295 - width), (Z + X / width, width), (Z, 0.3705)]
    a, b, c = (lindblad(H, [0.4 * LOWER], dH=Z, t=t) for H, t in steps)
    return a @ b @ c


@pytest.mark.parametrize("form", PULSES)
def test_a_pulse_far_shorter_than_any_grid_is_found(form):
    same(lindblad(PULSES[form](1e-7), [0.4 * LOWER], dH=Z, t=1), pulsed(1e-7), 1e-8)


def test_smooth_pulses_trains_and_pulses_that_cannot_be_watched():
    def turn(angle):
        return qg.Channel.from_kraus(expm(-1j * angle * X)).choi

    for pulse, area in [
        (lambda t: 1 + 1e7 * np.exp(-(((t - np.float64(0.6)) / 1e-7) ** 2)), 1 + np.sqrt(np.pi)),
        (lambda t: 1e5 * ((t + 0.01) % 0.1 < 1e-6), 1),
        (lambda t: 1e6 * np.sum(np.abs(t - np.array([0.2, 0.7])) < 1e-6), 4),
        (lambda t: np.sign(np.sin(10 * float(t))), 0.4 * np.pi - 1),
        (lambda t: abs(np.sin(5 * float(t))), (3 + np.cos(5)) / 5),
        (lambda t: t**-0.5, 2),
        (lambda t: box(float(t), 1e-6), 1),
        (lambda t: np.interp(t, [0.3, 0.300001, 0.300002], [0, 1e6, 0]), 1),
    ]:
        assert np.abs(lindblad([X, pulse], [], t=1).choi - turn(area)).max() < 1e-8

    def hidden(width):
        return [Z, [X, lambda t: (0 <= float(t) - math.sqrt(0.13727025) < width) / width]]

    same(lindblad(hidden(1e-4), [0.4 * LOWER], dH=Z, t=1), pulsed(1e-4))
    with pytest.warns(RuntimeWarning, match=r"zero at all of .* t=\(start, time, stop\)"):
        lindblad(hidden(1e-6), [], t=1)
    same(lindblad(hidden(1e-6), [0.4 * LOWER], dH=Z, t=(0, 0.3705004, 1)), pulsed(1e-6), 1e-8)


@pytest.mark.parametrize("count", [4, 7])
def test_a_regular_train_of_short_pulses_echoes_the_signal_away(count):
    width, period = 1e-6, 0.7

    def train(t):
        return np.pi / width * (abs(math.cos(np.pi * t / period)) < math.sin(np.pi * width / period / 2))

    ch = lindblad([X / 2, train], [], dH=Z / 2, t=count * period)
    assert qg.state_qfi(*ch([0.5**0.5] * 2)) < 1e-9


def test_a_stiff_equation():
    w, jumps = 3.0, [1e3 * Z, 0.5 * LOWER]
    ch = lindblad(
        [[300 * X, lambda t: np.cos(w * t)], [300 * Y, lambda t: np.sin(w * t)]],
        jumps,
        dH=[[X, lambda t: np.cos(w * t)], [Y, lambda t: np.sin(w * t)]],
        t=1,
    )
    same(
        ch, qg.Channel.from_kraus(expm(-0.5j * w * Z)) @ lindblad(300 * X - w * Z / 2, jumps, dH=X, t=1), 1e-8
    )
    with pytest.raises(qg.InvalidChannelError, match="rotating frame"):
        lindblad([1e8 * Z, [X, np.cos]], [], t=1)


def test_a_mode_stays_sparse():
    a = sparse.diags(np.sqrt(np.arange(1, 30)), 1)
    n, coherent = a.T @ a, np.sqrt(stats.poisson.pmf(np.arange(30), 2))
    ch = lindblad(0 * n, [[a, lambda t: t]], dH=[n, np.cos], t=1)
    assert qg.state_qfi(*ch(coherent)) == pytest.approx(8 * np.exp(-1 / 3) * np.sin(1) ** 2, rel=1e-8)

    def kerr(t):
        return lindblad(0.1 * n @ n * t, [0.3 * a], dH=n, t=0.2)

    same(lindblad([0.1 * n @ n, lambda t: 1 + (t > 0.2)], [0.3 * a], dH=n, t=0.4), kerr(2) @ kerr(1))


def test_a_rate_that_is_negative_for_a_while():
    noise = qutip.lindblad_dissipator(qutip.sigmaz())
    ch = lindblad(0 * Z, [[noise, np.cos]], djumps=[[noise, np.cos]], t=2.5)
    assert ch.at(0.5)([2**-0.5] * 2)[0][0, 1] == pytest.approx(np.exp(-3 * np.sin(2.5)) / 2)
    with pytest.raises(qg.InvalidChannelError, match="outside the channel's range"):
        ch.at(-2)
    with pytest.raises(qg.InvalidChannelError, match="positive"):
        lindblad(0 * Z, [[noise, np.cos]], t=4)


def two_fields(x=0.0, z=0.0):
    H = [Z, [(1 + x) * X, np.cos], [z * Z, np.sin]]
    return lindblad(H, [[LOWER, lambda t: 0.3 * t]], dH={"x": [X, np.cos], "z": [Z, np.sin]}, t=1)


def test_several_parameters_in_files_and_other_processes(tmp_path):
    ch, moved = two_fields(), two_fields(0.2, -0.1)
    qg.strategies.single(ch).save(tmp_path / "s.npz")
    frozen = Path(__file__).parents[1] / "format2" / "driven.strategy.npz"
    loaded = [qg.load(path)._freeze().nodes.values() for path in (tmp_path / "s.npz", frozen)]
    found = [own for nodes in loaded for node in nodes for own in node.channels]
    assert len(found) == 2
    for own in (ch, pickle.loads(pickle.dumps(ch)), *found):
        same(own.at([0.2, -0.1]), moved)


def test_priors_and_shots():
    ch = lindblad(0 * Z, [[Z, lambda t: 0.3 * t]], dH=[Z / 2, np.cos], t=1)
    plain = lindblad(0 * Z, [0.03**0.5 * Z], dH=np.sin(1) * Z / 2, t=1)
    for options in ({"prior": stats.norm(0, 0.5)}, {"shots": 200}):
        ours, theirs = (qg.optimize(qg.strategies.parallel(own, 2), seed=0, **options) for own in (ch, plain))
        assert ours.cost == pytest.approx(theirs.cost, rel=1e-4)
        assert ours.cost_bound == pytest.approx(theirs.cost_bound, rel=1e-2)


def test_the_limit_on_the_qfi_holds_at_every_offset():
    from qmetro_graph._engine.pace import pace_of

    H, jumps, dH, djumps = qutrit()
    ch = lindblad(H, jumps, dH=dH, djumps=djumps, t=(0, 0.3))
    assert qg.exact.channel_qfi(ch.at(0.5)).value <= pace_of(ch._family).root ** 2
    pace = pace_of(lindblad(X, [], dH=[Z / 2, np.cos], t=2 * np.pi)._family)
    assert 4 <= pace.root <= 4.02


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"H": lambda t: Z if t < 0.8 else np.eye(3)}, r"H at t = 0.8.*2×2"),
        ({"H": lambda t: Z * np.sqrt(0.9 - t)}, r"H is NaN or infinite at t = 0.9"),
        ({"H": lambda t: Z + t * LOWER}, "H at t = .* Hermitian"),
        ({"H": [Z, [X, lambda t: 1j * t]]}, "H at t = .* Hermitian"),
        ({"H": [Z, [X, lambda t: t if t < 0.5 else [t, t]]]}, "coefficient of H changes its shape"),
        ({"H": [Z, [X, lambda t: None if t > 0.5 else t]]}, "coefficient of H at t = 0.5"),
        ({"H": [Z, [X, lambda t: 1 / (t - 0.5) ** 2]]}, "cannot be followed"),
        ({"H": [Z, [X, lambda t, args: args["w"]]]}, "KeyError.*bind"),
        ({"H": [Z, [X, "cos(t)"]]}, "QobjEvo"),
        ({"H": [Z, [X, np.ones(5)]]}, "5 rising times"),
        ({"jumps": lambda t: [Z] * (1 + (t > 0.5))}, "jumps changes its shape"),
        ({"jumps": [Z, lambda t: np.eye(3)]}, r"jumps\[1\].*2×2"),
        ({"dH": {"a": Z, "b": lambda t: Z * np.nan}}, r"dH\['b'\].*NaN"),
        ({"djumps": [lambda t: Z]}, "djumps has length 1"),
        ({"H": [qutip.spre(qutip.sigmax()), np.cos]}, "H at t = .* does not keep ρ Hermitian"),
        ({"t": (1, 0)}, "start ≤ stop"),
        ({"t": (0, np.inf)}, "finite"),
    ],
)
def test_bad_input_names_the_operator_and_the_cause(changes, message):
    with pytest.raises(qg.QMetroError, match=message):
        lindblad(**{"H": Z, "jumps": [], "t": 1} | changes)
