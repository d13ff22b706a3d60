"""Each worked example runs as a script, and its numbers meet a closed form or a plain simulation."""

import contextlib
import functools
import io
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.linalg import expm, solve_sylvester

import qmetro_graph as qg

EXAMPLES = Path(__file__).resolve().parent.parent / "examples"
ONE, X, Z = np.eye(2), np.array([[0, 1], [1, 0]]), np.diag([1, -1])
LOWER = np.array([[0, 1], [0, 0]])
GROUND = np.diag([1.0, 0])


@pytest.fixture(scope="class")
def example(request, tmp_path_factory):
    """The script's variables, after checking that it printed its bounds and saved a plot."""
    name = request.cls.script
    picture, printed = tmp_path_factory.mktemp(name) / "plot.png", io.StringIO()
    arguments = [name, "--plot", str(picture), *getattr(request.cls, "arguments", ())]
    with mock.patch.object(sys, "argv", arguments), contextlib.redirect_stdout(printed):
        variables = runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    plt.close("all")
    assert "bound" in printed.getvalue()
    assert plt.imread(picture).std() > 0
    if "scan" in variables:
        assert np.all(variables["scan"]["qfi"] <= variables["scan"]["bound"] * (1 + 1e-9))
    return SimpleNamespace(**variables)


def apply(kraus, rho, qubits):
    """A map on some qubits of a density matrix, in the order listed."""
    count = len(rho).bit_length() - 1
    order = [*qubits, *(q for q in range(count) if q not in qubits)]
    permutation = np.eye(len(rho))[np.arange(len(rho)).reshape([2] * count).transpose(order).ravel()]
    rest = np.eye(2 ** (count - len(qubits)))
    whole = [permutation.T @ np.kron(k, rest) @ permutation for k in kraus]
    return sum(k @ rho @ k.conj().T for k in whole)


def without_first_qubit(rho):
    half = len(rho) // 2
    return rho[:half, :half] + rho[half:, half:]


def simulated_qfi(output, theta=0.0, step=1e-5):
    """Tr(ρ̇L), with ρ̇ by central differences; the trace of noise keeps L finite on the kernel of ρ."""
    rho, drho = output(theta), (output(theta + step) - output(theta - step)) / (2 * step)
    rho = rho + 1e-11 * np.eye(len(rho))
    return np.trace(drho @ solve_sylvester(rho, rho, 2 * drho)).real


def rotated(noise, theta):
    return [expm(-0.5j * theta * Z) @ k for k in noise]


class TestThermometry:
    script = "thermometry"

    @staticmethod
    def relaxed(temperature, wait):
        """The thermal population, and the share of the way to it that is covered."""
        return 1 / (1 + np.exp(1 / temperature)), 1 - np.exp(-wait / np.tanh(0.5 / temperature))

    def test_full_swaps_give_independent_coins(self, example):
        for wait in example.waits:
            # A complex step gives the derivative to full precision.
            excited = np.prod(self.relaxed(example.TEMPERATURE + 1e-20j, wait))
            p, dp = excited.real, excited.imag / 1e-20
            found = example.scan.result(collision="full swap", wait=wait).qfi
            assert found == pytest.approx(example.ANCILLAS * dp**2 / (p * (1 - p)), rel=1e-9)

    @pytest.mark.parametrize("collision", ["partial swap", "optimised"])
    def test_collisions_match_a_simulation(self, example, collision):
        result = example.scan.result(collision=collision, wait=1.0)
        gate = result.kraus("collision") if collision == "optimised" else [example.collisions[collision]]

        def output(temperature):
            p, share = self.relaxed(temperature, 1.0)
            decay = np.array([np.diag([1, np.sqrt(1 - share)]), np.sqrt(share) * LOWER])
            bath = [*np.sqrt(1 - p) * decay, *np.sqrt(p) * (X @ decay @ X)]
            rho = GROUND
            for k in range(example.ANCILLAS):
                rho = apply(gate, np.kron(apply(bath, rho, [0]), GROUND), [0, k + 1])
            return without_first_qubit(rho)

        assert result.qfi == pytest.approx(simulated_qfi(output, example.TEMPERATURE), rel=1e-5)

    def test_optimised_collisions_gain(self, example):
        swapped, optimised = (
            np.array([example.scan.result(collision=name, wait=wait).qfi for wait in example.waits])
            for name in ("full swap", "optimised")
        )
        assert np.all(optimised >= swapped * (1 - 1e-4))
        assert max(optimised / swapped) > 1.3


class TestDampedBath:
    script = "damped_bath"

    @pytest.mark.parametrize(("control", "pulse"), [("none", ONE), ("spin echo", Z)])
    @pytest.mark.parametrize("n", [1, 3, 10])
    def test_pulses_match_the_amplitude_of_one_excitation(self, example, control, pulse, n):
        # The excitation is in the probe or the bath, or is lost, so the probe sees damping with amplitude u.
        def amplitude(theta):
            g = example.COUPLING
            step = expm(-1j * np.array([[-theta, g], [g, -0.5j * example.DAMPING]]))
            return (np.linalg.matrix_power(step @ np.diag([pulse[1, 1], 1]), n))[0, 0]

        # Only the phase of u moves at θ = 0. A state with the population q then has the QFI 4q(1 − q)|u̇|².
        slope = (amplitude(1e-5) - amplitude(-1e-5)) / 2e-5
        assert example.scan.result(control=control, n=n).qfi == pytest.approx(abs(slope) ** 2, rel=1e-5)

    def test_control_approaches_the_exact_optimum(self, example):
        qfis = [example.scan.result(control=control, n=3).qfi for control in example.controls]
        assert qfis == sorted(qfis)
        assert 0.995 * example.exact.upper < qfis[-1] <= example.exact.upper

    def test_a_larger_ancilla_reaches_the_exact_optimum(self, example):
        larger = qg.strategies.adaptive(example.step, 3, ancilla_dim=4, env_state=GROUND)
        assert qg.optimize(larger, seed=0).qfi == pytest.approx(example.exact.value, rel=2e-4)


class TestErrorCorrection:
    script = "error_correction"

    def test_flips_after_the_signal_are_undone(self, example):
        for n in (1, 2, 5, 10, 20, 50, 100):
            assert example.scan.result(flip="after the signal", n=n).qfi == pytest.approx(n**2, rel=1e-4)

    def test_flips_before_the_signal_cost_no_more_than_with_the_repetition_code(self, example):
        contrast = (2 * example.P - 1) ** 2
        for n in (1, 2, 5, 10, 20, 50, 100):
            code = contrast * n**2 + 1 - contrast
            assert example.scan.result(flip="before the signal", n=n).qfi >= code * (1 - 1e-4)

    def test_one_control_attains_the_value_in_a_simulation(self, example):
        result = example.scan.result(flip="before the signal", n=100)
        recovery = result.kraus("recovery")

        def output(theta):
            use = rotated([np.sqrt(example.P) * ONE, np.sqrt(1 - example.P) * X], theta)
            rho = apply(use, result.choi("code"), [0])
            for _ in range(99):
                rho = apply(use, apply(recovery, rho, [0, 1]), [0])
            return rho

        assert result.qfi == pytest.approx(simulated_qfi(output, step=1e-6), rel=1e-5)


class TestTwoSensors:
    script = "two_sensors"

    def test_the_network_matches_a_simulation(self, example):
        result = example.scan.result(link="state and exchange", uses=2)
        dephasing = [np.sqrt(0.95) * ONE, np.sqrt(0.05) * Z]
        damping = [np.diag([1, np.sqrt(0.75)]), np.sqrt(0.25) * LOWER]

        def output(theta):
            def sense(rho, call, noise, station):
                rho = apply(rotated(noise, theta), rho, station[:1])
                rho = apply(result.kraus(f"sense[{call}]/C0"), rho, station)
                return apply(rotated(noise, theta), rho, station[:1])

            rho = result.choi("shared state")
            rho = apply(result.kraus("send A"), sense(rho, 0, dephasing, [0, 1]), [0, 1])
            rho = apply(result.kraus("send B"), sense(rho, 1, damping, [2, 3]), [2, 3])
            rho = sense(apply(result.kraus("receive A"), rho, [0, 3]), 2, dephasing, [0, 3])
            return sense(apply(result.kraus("receive B"), rho, [2, 1]), 3, damping, [2, 1])

        assert result.qfi == pytest.approx(simulated_qfi(output), rel=1e-5)

    def test_unlinked_sensors_add_their_own_optima(self, example):
        apart = sum(qg.exact.adaptive_qfi(ch, 2).value for ch in (example.DEPHASED, example.DAMPED))
        assert example.scan.result(link="none", uses=1).qfi == pytest.approx(apart, rel=1e-3)

    def test_each_link_gains(self, example):
        none, state, both = (
            example.scan.result(link=link, uses=1).qfi for link in ("none", "state", "state and exchange")
        )
        assert both > 1.01 * state > 1.3 * none


class TestNoisyReadout:
    script = "noisy_readout"

    def test_fringes_match_their_closed_forms(self, example):
        n, visibility = np.array(example.sizes), (2 * 0.9 - 1) * (1 - 2 * example.ERROR)
        found = {name: np.array([r.qfi for r in column]) for name, column in example.results.items()}
        assert found["Ramsey"] == pytest.approx(n * visibility**2, rel=1e-9)
        assert found["GHZ"] == pytest.approx(n**2 * visibility ** (2 * n), rel=1e-9)
        assert np.all(found["optimised"] >= np.maximum(found["Ramsey"], found["GHZ"]) * (1 - 1e-6))
        assert np.all(found["optimised"] <= example.bounds)

    def test_the_optimised_state_matches_simulated_clicks(self, example):
        result, error = example.results["optimised"][3], example.ERROR
        confusion = functools.reduce(np.kron, [(1 - error) * ONE + error * X] * 4)

        def clicks(theta):
            rho = result.choi("rho0")
            use = [(X + Z) / np.sqrt(2) @ k for k in rotated([np.sqrt(0.9) * ONE, np.sqrt(0.1) * Z], theta)]
            for qubit in range(4):
                rho = apply(use, rho, [qubit])
            return np.diag(confusion @ rho.diagonal().real)

        assert result.qfi == pytest.approx(simulated_qfi(clicks), rel=1e-6)


class TestLossyInterferometer:
    script = "lossy_interferometer"

    def test_closed_forms(self, example):
        n, eta = np.array(example.PHOTONS), example.ETA
        noon, best = (
            np.array([example.scan.result(state=state, photons=k).qfi for k in example.PHOTONS])
            for state in ("N00N", "optimised")
        )
        bound = np.array([example.scan.result(state="optimised", photons=k).bound for k in example.PHOTONS])
        assert noon == pytest.approx(n**2 * eta**n, rel=1e-9)
        assert best[:3] == pytest.approx(noon[:3], rel=1e-6) and np.all(best[3:] > 1.001 * noon[3:])
        assert example.limit == pytest.approx(eta / (1 - eta), rel=1e-6)
        # The bound for N distinguishable photons, which tends to that limit.
        assert np.all(bound <= (1 + 1e-6) * n * example.limit / (1 + example.limit / n))
        assert np.all(best >= 0.998 * bound)

    def test_the_optimised_state_matches_beam_splitters(self, example):
        result, levels = example.scan.result(state="optimised", photons=6), np.arange(7)
        lower = np.diag(np.sqrt(levels[1:]), 1)
        splitter = expm(np.arccos(example.ETA**0.5) * (np.kron(lower, lower.T) - np.kron(lower.T, lower)))
        arm = splitter.reshape(7, 7, 7, 7)[..., 0]  # [kept, lost, sent], with vacuum at the other port

        def output(theta):
            sent = np.fliplr(np.diag(result.ket("input") * np.exp(-1j * theta * levels)))
            ket = np.einsum("axk,bym,km->abxy", arm, arm, sent).reshape(49, 49)
            return ket @ ket.conj().T

        assert result.qfi == pytest.approx(simulated_qfi(output), rel=1e-6)


class TestVariationalRamsey:
    script, arguments = "variational_ramsey", ("--widths", "0.7")

    def test_the_angles_attain_the_cost(self, example):
        deltas = np.linspace(-6, 6, 1201)
        weights = np.exp(-0.5 * (deltas / 0.7) ** 2)
        weights /= weights.sum()
        for (entangling, decoding), (result,) in example.results.items():
            layers = example.LAYER * entangling + example.LAYER[::-1] * decoding
            gates = [expm(-1j * result.angles(f"gate{k}")[0] * own) for k, (own, _) in enumerate(layers)]
            kets = expm(-0.5j * np.pi * example.JY)[:, -1:]
            for gate in gates[: 3 * entangling]:
                kets = gate @ kets
            kets = kets * np.exp(-1j * np.outer(example.M, deltas))
            for gate in [*gates[3 * entangling :], expm(-0.5j * np.pi * example.JX)]:
                kets = gate @ kets
            joint = abs(kets) ** 2 * weights
            estimates = joint @ deltas / joint.sum(axis=1)
            assert result.cost == pytest.approx(np.sum(joint * (estimates[:, None] - deltas) ** 2), rel=1e-8)

    def test_twelve_angles_come_close_to_the_optimum(self, example):
        plain, squeezed, decoded = (column[0].cost for column in example.results.values())
        assert plain > squeezed > decoded >= example.best[0] >= decoded / 1.02**2
