"""A probe exchanges excitations with a damped bath qubit: free evolution, spin echo and optimised control."""

import argparse

import numpy as np

import qmetro_graph as qg

COUPLING, DAMPING = 0.5, 0.5  # per step
GROUND = [1, 0]
ONE, Z, LOWER = np.eye(2), np.diag([1, -1]), np.array([[0, 1], [0, 0]])

# One step on bath ⊗ probe. θ is the probe's detuning from the bath.
step = qg.Channel.from_lindblad(
    COUPLING * (np.kron(LOWER, LOWER.T) + np.kron(LOWER.T, LOWER)),
    [np.sqrt(DAMPING) * np.kron(LOWER, ONE)],
    dH=np.kron(ONE, Z / 2),
    t=1,
    env_dim=2,
)


def pulsed(pulse: np.ndarray, n: int) -> qg.Strategy:
    """The same fixed pulse between each two steps; the state and the measurement are optimised."""
    s = qg.Strategy()
    bath, probe = s.channel(step, [s.state(2, GROUND), s.state(2, name="rho0")])
    for _ in range(n - 1):
        bath, probe = s.channel(step, [bath, s.control(probe, pulse)])
    s.discard(bath)
    s.measure(probe)
    return s


controls = {
    "none": lambda n: pulsed(ONE, n),
    # A π pulse about z reverses the exchange and keeps the signal; one about x would reverse the signal.
    "spin echo": lambda n: pulsed(Z, n),
    "optimised": lambda n: qg.strategies.adaptive(step, n, env_state=GROUND),
    "optimised, with ancilla": lambda n: qg.strategies.adaptive(step, n, ancilla_dim=2, env_state=GROUND),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--plot", metavar="FILE", help="save the plot")
options = parser.parse_args()

scan = qg.scan(lambda control, n: control(n), {"control": controls, "n": [1, 2, 3, 6, 10]})
print(scan)

exact = qg.exact.adaptive_qfi(step, 3, env_state=GROUND)
print(f"The exact optimum at n = 3, with any ancilla: {exact.value:.6g}")

if options.plot:
    ax = scan.plot()
    ax.plot(3, exact.value / 3, "kx", markersize=9, label="exact optimum")
    ax.legend(frameon=False, fontsize="small")
    ax.figure.savefig(options.plot, dpi=150)
