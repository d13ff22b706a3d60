"""What every result must satisfy, whatever the search found."""

import numpy as np
import pytest

from qmetro_graph._model.gate import GateNode
from qmetro_graph._model.nodes import CombNode, ControlNode, StateNode

from .dense import pre_qfi


def _assert_identity(matrix):
    np.testing.assert_allclose(matrix, np.eye(len(matrix)), rtol=0, atol=1e-9)


def assert_valid(result):
    """The tensors obey their constraints, and the history rises to the QFI."""
    ties = {}
    for name, node in result._solution.graph.nodes.items():
        if not node.is_variable:
            continue
        tensors = result._solution.tensors[name]
        assert all(np.isfinite(tensor).all() for tensor in tensors)
        if isinstance(node, ControlNode | CombNode):
            for kraus in tensors:
                _assert_identity(np.einsum("koi,koj->ij", kraus.conj(), kraus))
        if isinstance(node, ControlNode):
            (kraus,) = tensors
            if node.kind != "cptp":
                _assert_identity(np.einsum("kai,kbi->ab", kraus, kraus.conj()))
            assert node.kind != "unitary" or len(kraus) == 1
            if node.tie is not None:
                np.testing.assert_array_equal(kraus, ties.setdefault(node.tie, kraus))
        elif isinstance(node, GateNode):
            for angle, (low, high) in zip(tensors[0], node.limits, strict=True):
                assert (low is None or low <= angle) and (high is None or angle <= high)
            if node.tie is not None:
                np.testing.assert_array_equal(tensors[0], ties.setdefault(node.tie, tensors[0]))
        elif isinstance(node, StateNode):
            norm = np.ones((1, 1))
            for site in tensors if node.bond_dim else [tensors[0].reshape(1, -1, 1)]:
                assert site.shape[2] <= (node.bond_dim or 1)
                norm = np.einsum("aA,aib,AiB->bB", norm, site, site.conj())
            _assert_identity(norm)
        elif not isinstance(node, CombNode) and node.bond_dim is not None:
            for site in tensors:
                assert site.shape[3] <= node.bond_dim
                np.testing.assert_allclose(site, site.conj().swapaxes(1, 2), atol=1e-12 * np.abs(site).max())
    assert result.history[-1] == result.qfi >= 0
    assert np.all(np.diff(result.history) >= 0)


def assert_attained(result, floor=1e-14):
    """Valid, and the tensors give `result.qfi` in the dense simulation."""
    assert_valid(result)
    simulated = pre_qfi(result._solution.graph, result._solution.tensors)
    assert result.qfi == pytest.approx(simulated, rel=1e-8, abs=floor)


def assert_same(a, b):
    """The same numbers, to the last bit."""
    assert (a.qfi, a.history, a.stop_reason, a.seed) == (b.qfi, b.history, b.stop_reason, b.seed)
    np.testing.assert_equal(dict(a._solution.tensors), dict(b._solution.tensors))
