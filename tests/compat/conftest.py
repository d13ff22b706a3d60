import functools

import pytest

import qmetro_graph as qg


@pytest.fixture
def seeded_search(monkeypatch):
    """QMetro++'s functions take no seed."""
    monkeypatch.setattr(qg, "optimize", functools.partial(qg.optimize, seed=0))
