"""An iterator or a range serves wherever a list does."""

import numpy as np
import pytest
from reference.several import X, Z

import qmetro_graph as qg
from qmetro_graph._storage.archive import fingerprint

KETS = np.eye(2)
SITES = KETS.reshape(2, 1, 2, 1)
NUMBER = np.diag([0, 1])


def sensing(s, H=X, **derivatives):
    return s.channel(qg.Channel.from_lindblad(H, [0.3 * Z], t=1, **derivatives), s.state(2))


WRITERS = {
    "sites": lambda s, each: s.state([2, 2], each(SITES), dvalue=each(SITES[::-1])),
    "named sites": lambda s, each: s.state([2, 2], each(SITES), dvalue={"x": each(SITES[::-1])}),
    "teeth": lambda s, each: s.comb([([], 2), (2, 2)], each([KETS[0], X]), dvalue=each([KETS[1], None])),
    "mean": lambda s, each: s.state([2, 2], mean=(each([NUMBER, None]), 0.5)),
    "outcomes": lambda s, each: s.measure(s.state([2, 2]), outcomes=each([2, 3])),
    "POVMs": lambda s, each: s.measure(s.state([2, 2]), povm=[each(KETS), each(KETS[::-1])]),
    "H": lambda s, each: sensing(s, each([X, [Z, np.sin]]), dH=Z),
    "named djumps": lambda s, each: sensing(s, djumps={"rate": each([[Z, np.sin]])}),
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_the_graph_is_that_of_a_list(write):
    first, second = qg.Strategy(), qg.Strategy()
    write(first, list)
    write(second, iter)
    assert fingerprint(first._freeze()) == fingerprint(second._freeze())


def test_a_mean_in_a_ready_made_strategy_and_an_exact_optimum():
    ch = qg.channels.par_dephasing(0.9)
    first, second = (qg.strategies.parallel(ch, 2, mean=(each([NUMBER, None]), 0.5)) for each in (list, iter))
    assert fingerprint(first._freeze()) == fingerprint(second._freeze())
    best = qg.exact.channel_qfi(qg.channels.signal(NUMBER), mean=(iter([NUMBER]), 0.1))
    assert best.value == pytest.approx(4 * 0.1 * 0.9, rel=1e-5)


def test_sizes_from_a_range_and_from_an_array_without_axes():
    s = qg.Strategy()
    s.measure([s.state(np.array(2)), s.state(3)], outcomes=range(2, 4))
    (node,) = s._freeze().measurements
    assert node.in_dims == node.outcomes == (2, 3)
