"""A collisional protocol, written node by node: a stream of entangled ancillas meets one damped probe."""

import qmetro_graph as qg

USES = 10
channel = qg.channels.par_amp_damping(0.75)

strategy = qg.Strategy()
probe, *ancillas = strategy.state([2] * USES, bond_dim=2, name="rho0")
probe = strategy.channel(channel, probe)
collided = []
for step, ancilla in enumerate(ancillas):
    probe, ancilla = strategy.control([probe, ancilla], name=f"C{step}")
    probe = strategy.channel(channel, probe)
    collided.append(ancilla)
strategy.measure([*collided, probe], bond_dim=4, name="measurement")

program = qg.compile(strategy)
print(program.report())

print(
    "\nOptimising. The first run after an install also compiles the kernels, which takes a while.", flush=True
)
result = qg.optimize(program, seed=0)
print(result)

# Rounded down, so that "at least" stays true.
percent = int(1000 * result.qfi / result.bound) / 10
print(f"\nQFI {result.qfi:.6g}, at least {percent} % of the limit")
