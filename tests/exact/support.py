"""What every exact result must satisfy."""

import numpy as np
import pytest
from reference import fisher_information

X, Z = np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
LOWERING = np.array([[0.0, 1], [0, 0]])


def assert_optimum(result, expected=None, rel=1e-6):
    """The sides meet, at `expected` if it is known, and a dense simulation of the protocol gives `lower`."""
    assert result.converged
    assert result.lower <= result.upper <= result.lower * (1 + 1e-6)
    assert float(result) == result.value == result.lower
    if expected is not None:
        assert result.lower == pytest.approx(expected, rel=rel, abs=0)
    for tooth in result.comb:
        np.testing.assert_allclose(tooth.conj().T @ tooth, np.eye(tooth.shape[1]), atol=1e-12)
    assert fisher_information(result.strategy()) == pytest.approx(result.lower, rel=1e-7, abs=0)
