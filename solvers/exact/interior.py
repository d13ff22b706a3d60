"""A primal-dual interior-point method for the adaptive optimum of a chain.

The dual problem is: minimise Q₀ over h and Q₀, …, Q_{n−1}, with Q_n = K̇(h) K̇(h)†, subject to

    Z_k = Q_k ⊗ 1 − pull(link k, Q_{k+1}) ⪰ 0.

Its multipliers X_k are the blocks of the comb. The last constraint is kept quadratic in h, which is
far smaller than its Schur-complement form. Steps are Mehrotra's, in Nesterov-Todd scaling.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import LinAlgError

from qmetro_graph._model.arrays import Array
from qmetro_graph._model.linalg import hermitian_part
from qmetro_graph._model.spans import thin_svd
from qmetro_graph.solvers.certificate import chain_bound
from qmetro_graph.solvers.exact.chain import Chain, pull, push
from qmetro_graph.solvers.exact.costs import newton_costs
from qmetro_graph.solvers.exact.newton import eliminating_solver
from qmetro_graph.solvers.hermitian import Sandwich, from_real, positive_solver, to_real

_GAP = 1e-8
_MAX_ITERATIONS = 100
_PATIENCE = 6


@dataclass(frozen=True)
class Saddle:
    """The comb's blocks X_k on bond ⊗ in, and a proven bound on the QFI in the chain's unit."""

    blocks: tuple[Array, ...]
    upper: float


@dataclass(frozen=True)
class _Point:
    """An iterate or a direction; `duals` is Q₀, …, Q_{n−1} and then h."""

    blocks: list[Array]
    slacks: list[Array]
    duals: list[Array]


def certified(chain: Chain, h: Array, duals: Sequence[Array]) -> float:
    """The bound on the QFI that h and guesses of Q₁, …, Q_{n−1} prove, in the chain's unit."""
    derivative = chain.derivative(hermitian_part(h))
    alpha = pull(chain.links[-1], derivative @ derivative.conj().T)
    return 4 * chain_bound(alpha, duals, lambda k, dual: pull(chain.links[k - 1], dual))


def solve(chain: Chain) -> Saddle:
    """Iterate until the duality gap is `_GAP`, or rounding stops all progress."""
    alpha = pull(chain.links[-1], chain.slope @ chain.slope.conj().T)
    level = 1 + float(np.linalg.eigvalsh(alpha)[-1])
    eyes = [np.eye(link.shape[0] * link.shape[1], dtype=complex) for link in chain.links]
    sizes = [link.shape[0] for link in chain.links] + [chain.rank]
    point = _Point(
        [eye / link.shape[1] for eye, link in zip(eyes, chain.links, strict=True)],
        [level * link.shape[1] * eye for eye, link in zip(eyes, chain.links, strict=True)],
        [np.zeros((size, size), complex) for size in sizes],
    )
    upper, least, blocks, idle = np.inf, np.inf, point.blocks, 0
    for _ in range(_MAX_ITERATIONS):
        upper = min(upper, certified(chain, point.duals[-1], point.duals[1:-1]))
        block = push(chain.links[-1], point.blocks[-1])
        derivative = chain.derivative(chain.best_gauge(block))
        value = 4 * np.vdot(derivative, block @ derivative).real
        gap = 4 * sum(np.vdot(x, z).real for x, z in zip(point.blocks, point.slacks, strict=True))
        error = max(abs(upper - value), gap) / max(value, 1.0)
        idle = 0 if error < 0.9 * least or error > 1e-4 else idle + 1
        if error < least:
            least, blocks = error, point.blocks
        if error < _GAP or idle == _PATIENCE:
            break
        try:
            point = _Newton(chain, point).advance()
        except LinAlgError:
            break  # the caller evaluates both sides, and so sees how far this got
    return Saddle(tuple(blocks), upper)


class _Newton:
    """The Newton equations at one point, in the frame where X_k and Z_k are one diagonal matrix."""

    def __init__(self, chain: Chain, point: _Point) -> None:
        self.chain, self.point = chain, point
        derivative = chain.derivative(point.duals[-1])
        ahead = [*point.duals[1:-1], derivative @ derivative.conj().T]
        self.block = push(chain.links[-1], point.blocks[-1])
        self.frames: list[Array] = []
        self.spectra: list[Array] = []
        self.residuals: list[Array] = []
        # Z_k changes by own[k](δQ_k) + onward[k](δQ_{k+1}), where δh stands in for δQ_n.
        self.own: list[Sandwich] = []
        self.onward: list[Sandwich] = []
        for k, link in enumerate(chain.links):
            bond, d_in, d_out, _ = link.shape
            root = np.linalg.cholesky(point.blocks[k])
            _, spectrum, right = thin_svd(np.linalg.cholesky(point.slacks[k]).conj().T @ root)
            frame = (right @ root.conj().T) / np.sqrt(spectrum)[:, None]
            slack = np.kron(point.duals[k], np.eye(d_in)) - pull(link, ahead[k])
            embed = frame.reshape(-1, bond, d_in).transpose(2, 0, 1)
            arms = frame @ link.reshape(bond * d_in, d_out, -1).transpose(1, 0, 2)
            if k < len(chain.links) - 1:
                self.onward.append(Sandwich(-arms, arms))
            else:
                self.turned, moved = -1j * arms @ chain.value, arms @ derivative
                pair = np.concatenate([self.turned, moved]), np.concatenate([moved, self.turned])
                self.onward.append(Sandwich(*pair))
            self.own.append(Sandwich(embed, embed))
            self.frames.append(frame)
            self.spectra.append(spectrum)
            self.residuals.append(frame @ (slack - point.slacks[k]) @ frame.conj().T)
        self.violation = -float(np.linalg.eigvalsh(slack)[0] * np.trace(point.blocks[-1]).real)
        self.gram = chain.value.conj().T @ self.block @ chain.value
        self.edges = np.cumsum([0] + [dual.size for dual in point.duals])
        self.invert = self._factorise()

    def _factorise(self) -> Callable[[Array], Array]:
        """The inverse of the Newton matrix, on the real coordinates of δQ₀, …, δQ_{n−1}, δh."""
        shapes = [link.shape for link in self.chain.links]
        whole, eliminated = newton_costs(shapes, self.chain.rank)
        keep_h = whole.is_better_than(eliminated)
        spans = [slice(a, b) for a, b in pairwise(self.edges)]
        matrix = np.zeros((self.edges[-1 if keep_h else -2],) * 2)
        for k in range(len(shapes) - (not keep_h)):
            own, onward = self.own[k], self.onward[k]
            matrix[spans[k], spans[k]] += own.overlap(own)
            matrix[spans[k], spans[k + 1]] = own.overlap(onward)
            matrix[spans[k + 1], spans[k + 1]] = onward.overlap(onward)
        if keep_h:
            pair = np.stack([self.gram, np.eye(len(self.gram))])
            matrix[spans[-1], spans[-1]] += Sandwich(pair, pair[::-1]).matrix()
            return positive_solver(matrix)
        # gram = F†F; the singular values of F resolve weights that the eigenvalues of gram would not.
        factor = self.turned * np.sqrt(self.spectra[-1])[:, None]
        return eliminating_solver(matrix, self.own[-1], self.onward[-1], factor.reshape(-1, len(self.gram)))

    def _direction(self, goals: list[Array], residuals: list[Array], bend: Array | float) -> _Point:
        """The step after which X_k + δX_k + δZ_k = goals[k] and the linearised constraints hold."""
        duals = [np.zeros_like(dual) for dual in self.point.duals]
        slacks = residuals
        for _ in range(2):  # the second round is iterative refinement
            defects = [np.zeros_like(dual) for dual in duals]
            defects[0] -= 1
            defects[-1] -= self.gram @ duals[-1] + duals[-1] @ self.gram + bend
            for k, (goal, slack) in enumerate(zip(goals, slacks, strict=True)):
                defects[k] += self.own[k].adjoint(goal - slack)
                defects[k + 1] += self.onward[k].adjoint(goal - slack)
            change = np.split(self.invert(np.concatenate([to_real(d) for d in defects])), self.edges[1:-1])
            more = [from_real(part) for part in change]
            duals = [dual + extra for dual, extra in zip(duals, more, strict=True)]
            slacks = [z + self.own[k](more[k]) + self.onward[k](more[k + 1]) for k, z in enumerate(slacks)]
            slacks = [hermitian_part(z) for z in slacks]
        blocks = [g - np.diag(s) - z for g, s, z in zip(goals, self.spectra, slacks, strict=True)]
        return _Point(blocks, slacks, duals)

    def _reach(self, direction: _Point) -> float:
        """The longest step, up to 2, that keeps every X_k and Z_k positive."""
        worst = -0.5
        for spectrum, x, z in zip(self.spectra, direction.blocks, direction.slacks, strict=True):
            scaled = np.stack([x, z]) / np.sqrt(np.outer(spectrum, spectrum))
            worst = min(worst, float(np.linalg.eigvalsh(scaled).min()))
        return -1 / worst

    def advance(self) -> _Point:
        """One predictor and corrector step."""
        guess = self._direction([np.zeros_like(r) for r in self.residuals], self.residuals, 0.0)
        reach = min(1.0, self._reach(guess))
        mean = float(np.mean(np.concatenate(self.spectra) ** 2))
        target = mean * max(1 - reach, 0.1) ** 2
        # The barrier waits for the quadratic constraint, or h would be left with nothing to guide it.
        target = max(target, min(mean, self.violation / sum(map(len, self.spectra))))
        goals = []
        for spectrum, x, z in zip(self.spectra, guess.blocks, guess.slacks, strict=True):
            cross = x @ z
            goals.append(
                np.diag(target / spectrum)
                - reach * (cross + cross.conj().T) / np.add.outer(spectrum, spectrum)
            )
        # The terms of second order in δh, which the predictor left out.
        shift = self.turned @ guess.duals[-1]
        residuals = [
            *self.residuals[:-1],
            self.residuals[-1] - reach * np.tensordot(shift, shift.conj(), ([0, 2], [0, 2])),
        ]
        bend = reach * np.tensordot(self.turned.conj(), guess.blocks[-1] @ shift, ([0, 1], [0, 1]))
        step = self._direction(goals, residuals, bend + bend.conj().T)
        reach = self._reach(step)
        length = min(1.0, (0.9 + 0.08 * min(reach, 1.0)) * reach)
        blocks, slacks = [], []
        for k, frame in enumerate(self.frames):
            inverse = np.linalg.inv(frame)
            x = self.point.blocks[k] + length * frame.conj().T @ step.blocks[k] @ frame
            z = self.point.slacks[k] + length * inverse @ step.slacks[k] @ inverse.conj().T
            blocks.append(hermitian_part(x))
            slacks.append(hermitian_part(z))
        duals = [dual + length * change for dual, change in zip(self.point.duals, step.duals, strict=True)]
        return _Point(blocks, slacks, duals)
