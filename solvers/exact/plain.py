"""The semidefinite program as it is published, on the whole spaces, for any cvxpy solver.

Minimise Q₀ subject to Tr_O Q_k = Q_{k−1} ⊗ 1 and [[Q_{n−1} ⊗ 1, B(h)], [B(h)†, 1]] ⪰ 0, where the
columns of B(h) are the vectors ⟨o|K̇_j(h)⟩, for each state o of the last output.
"""

from typing import Any

import numpy as np

from qmetro_graph._model.errors import SolverError
from qmetro_graph.solvers import sdp
from qmetro_graph.solvers.exact.chain import Chain
from qmetro_graph.solvers.exact.interior import Saddle, certified


def solve(chain: Chain, solver: str) -> Saddle:
    """The comb from the solver's multipliers, and the bound at its point. `chain` is not compressed."""
    import cvxpy as cp  # noqa: PLC0415

    def hermitian(size: int) -> Any:
        return cp.Variable((size, size), hermitian=True) if size > 1 else cp.Variable((1, 1))

    h = hermitian(chain.rank)
    duals = [hermitian(link.shape[0]) for link in chain.links]
    lifted = [cp.kron(dual, np.eye(link.shape[1])) for dual, link in zip(duals, chain.links, strict=True)]
    constraints = []
    for k, link in enumerate(chain.links[:-1]):
        _, d_in, d_out, _ = link.shape
        # The factor d_in is the chain's scaling of its links.
        traced = sum(duals[k + 1][o::d_out, o::d_out] for o in range(d_out))
        constraints.append(d_in * traced == lifted[k])
    bond, d_in, d_out, _ = chain.links[-1].shape
    size = bond * d_in
    arms = chain.links[-1].reshape(size, d_out, -1).transpose(1, 0, 2)
    columns = cp.hstack([arm @ chain.slope + (1j * arm @ chain.value) @ h for arm in arms])
    matrix = cp.bmat([[lifted[-1], columns], [columns.H, np.eye(d_out * chain.rank)]])
    # Doubled by hand, because the multiplier needs all four real blocks.
    inequality = cp.bmat([[cp.real(matrix), -cp.imag(matrix)], [cp.imag(matrix), cp.real(matrix)]]) >> 0
    problem = cp.Problem(cp.Minimize(duals[0][0, 0]), [*constraints, inequality])
    sdp.solve(problem, solver)
    if inequality.dual_value is None or not np.isfinite(inequality.dual_value).all():
        raise SolverError(f"The solver {solver} gave no multipliers, and so no protocol. Try solver='SCS'.")

    parts = inequality.dual_value.reshape(2, matrix.shape[0], 2, -1)[:, :size, :, :size]
    blocks = [parts[0, :, 0] + parts[1, :, 1] + 1j * (parts[1, :, 0] - parts[0, :, 1])]
    for link in reversed(chain.links[:-1]):
        size = link.shape[0] * link.shape[1]
        split = blocks[0].reshape(size, len(blocks[0]) // size, size, -1)
        blocks.insert(0, np.einsum("axbx->ab", split))
    return Saddle(tuple(blocks), certified(chain, h.value, [dual.value for dual in duals[1:]]))
