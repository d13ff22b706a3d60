"""Vector magnetometry: one damped spin and one ancilla measure all three components of a weak field.

Each use damps the spin, and then turns it by exp(−i(x σx + y σy + z σz)/2). The cost is the sum of the three
variances, for one run of n uses.
"""

import argparse

import numpy as np

import qmetro_graph as qg

SPINS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
DAMPING = qg.channels.par_amp_damping(0.9).kraus
FIELD = qg.Channel.from_kraus(DAMPING, dict(zip("xyz", -1j * SPINS[:, None] @ DAMPING, strict=True)))


def joint_covariance(result: qg.Result) -> np.ndarray:
    """Re Z + |Im Z|, where Z[i, j] = Tr(ρ X_i X_j) for the unbiased observables X = L F⁻¹."""
    observables = np.tensordot(np.linalg.inv(result.fisher), result.sld(), 1)
    z = np.einsum("iab,jba->ij", result.evaluate().rho @ observables, observables)
    values, vectors = np.linalg.eigh(1j * z.imag)
    return z.real + (vectors * abs(values) @ vectors.conj().T).real


def separate_covariance(strategy: qg.Strategy) -> np.ndarray:
    """Each component has its own protocol, and a share of the runs in proportion to its standard error."""
    errors = np.sqrt([qg.optimize(strategy, weight={name: 1}, seed=0).cost for name in FIELD.parameters])
    return np.diag(errors * errors.sum())


def plot(path: str) -> None:
    import matplotlib.pyplot as plt  # noqa: PLC0415

    figure, (costs, errors) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    turn = np.linspace(0, 2 * np.pi, 200)
    for label, covariances in (("joint", joint), ("separate", separate)):
        costs.loglog(uses, [np.trace(own) for own in covariances], "o-", label=label)
        errors.plot(*np.linalg.cholesky(covariances[-1][::2, ::2]) @ [np.cos(turn), np.sin(turn)])
    costs.loglog(uses, [result.cost_bound for result in results], "k--", label="bound")
    costs.set(xlabel="uses in a run, n", ylabel="Var x + Var y + Var z")
    costs.set_xticks(uses, map(str, uses))
    costs.set_xticks([], minor=True)
    costs.legend(frameon=False)
    errors.set(xlabel="error of x", ylabel="error of z", aspect="equal")
    errors.set_title(f"one standard error × √runs, n = {uses[-1]}", fontsize="medium")
    figure.savefig(path, dpi=150)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--plot", metavar="FILE", help="save the plot")
parser.add_argument("--uses", type=int, nargs="+", default=[1, 2, 3, 5, 8, 12], help="the values of n")
options = parser.parse_args()
uses = options.uses

strategies = [qg.strategies.adaptive(FIELD, n, ancilla_dim=2) for n in uses]
results = [qg.optimize(strategy, seed=0) for strategy in strategies]
joint, separate = list(map(joint_covariance, results)), list(map(separate_covariance, strategies))

print(f"{'n':>3} {'joint':>9} {'separate':>9} {'bound':>9}")
for n, result, apart in zip(uses, results, separate, strict=True):
    print(f"{n:>3} {result.cost:>9.5f} {np.trace(apart):>9.5f} {result.cost_bound:>9.5f}")

if options.plot:
    plot(options.plot)
