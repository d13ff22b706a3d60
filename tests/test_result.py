"""What a result hands out is the protocol that was found."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import (
    fisher_information,
    pre_qfi,
    random_channel,
    random_povm,
    random_strategy,
    random_tensors,
    simulate,
)

import qmetro_graph as qg
from qmetro_graph._model.nodes import CombNode, ControlNode, MeasureNode, StateNode
from qmetro_graph._model.solution import Solution
from qmetro_graph.compiler.checks import check

CH = qg.channels.par_amp_damping(0.75)
seeds = st.integers(0, 10**6)


def result_of(s, tensors=None):
    """A result that holds random values: reading it must not rely on their being optimal."""
    tensors = random_tensors(s, np.random.default_rng(1)) if tensors is None else tensors
    return qg.Result(Solution(s._freeze(), tensors, 1.5, (1.0, 1.5), True, "converged", 4, 0.25))


def outputs(s, tensors=None):
    return np.concatenate([np.ravel(pair) for _, *pair in simulate(s, tensors)])


@given(seeds, st.sampled_from(["choi", "kraus", "channel", "teeth"]))
@settings(max_examples=60)
def test_values_read_out_and_put_back_give_the_same_output(seed, form):
    s = random_strategy(seed)
    result, graph = result_of(s), s.to_networkx()
    for name, node in s._freeze().nodes.items():
        data = graph.nodes[name]
        if isinstance(node, StateNode) and node.dvalue is None:
            pure = form != "choi" and node.is_variable
            read = (
                result.choi if not pure else result.mps if node.bond_dim and form != "kraus" else result.ket
            )
            data.update(value=read(name), bond_dim=None)
        elif isinstance(node, ControlNode):
            data.update(value=result.kraus(name) if form == "kraus" else result.channel(name), tie=None)
        elif isinstance(node, CombNode):
            value, dvalue = result.teeth(name) if form == "teeth" else result.channel(name), None
            if form == "choi":
                value, dvalue = result.choi(name), value.dchoi
            elif form == "kraus":
                value, dvalue = qg.Channel.from_kraus(result.kraus(name)).choi, value.dchoi
            data.update(value=value, dvalue=dvalue, memory_dim=None)
    expected = outputs(s, result._solution.tensors)
    np.testing.assert_allclose(outputs(qg.Strategy.from_networkx(graph)), expected, atol=1e-9)


@given(seeds)
def test_freeze_leaves_only_the_pre_slds(seed):
    s = random_strategy(seed)
    result = result_of(s)
    frozen = result.freeze()
    nodes = [node for part in check(frozen._freeze()) for node in part.nodes.values()]
    assert all(node.is_variable == isinstance(node, MeasureNode) for node in nodes)
    again = qg.Strategy.from_networkx(frozen.to_networkx())
    np.testing.assert_allclose(outputs(again), outputs(s, result._solution.tensors), atol=1e-10)


@given(seeds)
@settings(max_examples=40)
def test_sld_gives_the_linear_term_of_the_pre_qfi(seed):
    s = random_strategy(seed, steps=2, without=["components"])
    result = result_of(s)
    tensors = result._solution.tensors
    ((name, _, drho),) = simulate(s, tensors)
    opposite = tensors | {name: (-tensors[name][0], *tensors[name][1:])}
    linear = (pre_qfi(s, tensors) - pre_qfi(s, opposite)) / 4
    assert np.trace(drho @ result.sld()) == pytest.approx(linear, abs=1e-10)


def test_freeze_replaces_all_channels_or_chosen_ones():
    other = random_channel(np.random.default_rng(0))
    result = result_of(qg.strategies.adaptive(CH, 2, 2))

    def channels(replacement):
        nodes = result.freeze(replacement)._freeze().nodes
        return [nodes[name].channel for name in ("channel0", "channel1")]

    assert channels(other) == channels({CH: other}) == [other, other]
    assert channels({"channel1": other}) == [CH, other]
    assert channels(None) == [CH, CH]
    with pytest.raises(qg.ArgumentError, match="'C0' is neither.*'channel0', 'channel1'"):
        channels({"C0": other})
    with pytest.raises(qg.WiringError, match="'channel0' has dims"):
        channels(CH.kron(CH))


def test_replacing_noise_together_with_the_signal_is_pointed_out():
    s, other = qg.Strategy(), qg.channels.par_dephasing(0.9)
    noise = qg.Channel.from_kraus(CH.kraus)
    s.measure(s.channel(noise, s.channel(CH, s.state(2, [0.6, 0.8])), name="noise"))
    with pytest.warns(RuntimeWarning, match="do not depend on θ: 'noise'"):
        both = result_of(s).evaluate(other)
    assert both.qfi == pytest.approx(qg.state_qfi(*(other @ other)([0.6, 0.8])))
    assert result_of(s).evaluate({CH: other}).qfi == pytest.approx(qg.state_qfi(*(noise @ other)([0.6, 0.8])))


def test_what_is_handed_out_is_a_copy():
    def arrays(value):
        return value if isinstance(value, list) else [value]

    for s, reads in [
        (qg.strategies.collisional(CH, 2), ["mps", "mpo"]),
        (qg.strategies.adaptive(CH, 2, tied=True), ["ket", "sld", "choi C0", "kraus C", "choi channel0"]),
    ]:
        result = result_of(s)
        for method, *name in map(str.split, reads):
            for array in arrays(getattr(result, method)(*name)):
                array[...] = 7
            assert not any(np.any(array == 7) for array in arrays(getattr(result, method)(*name)))
    result.history.clear()
    result.strategy.state(2)
    assert result.history == [1.0, 1.5] and len(check(result.strategy._freeze())) == 1


@pytest.mark.parametrize(
    ("method", "name", "message"),
    [
        ("choi", "rho", "no node 'rho'; did you mean 'rho0'"),
        ("choi", "measurement", "is a variable dense measure node"),
        ("kraus", "rho0", "Name a control, comb or channel; this protocol has 'channel0', 'C0'"),
        ("mps", "rho0", "dense state.*bond_dim"),
        ("mpo", "measurement", "bond_dim"),
        ("sld", "C0", "has 'measurement'"),
        ("teeth", None, "0 nodes"),
    ],
)
def test_a_wrong_name_or_kind(method, name, message):
    with pytest.raises(qg.ArgumentError, match=message):
        getattr(result_of(qg.strategies.adaptive(CH, 2)), method)(name)


def test_dense_forms_respect_the_memory_limit():
    n = 40
    tensors = {
        "rho0": (np.eye(2)[0].reshape(1, 2, 1),) * n,
        "measurement": (np.eye(2).reshape(1, 2, 2, 1),) * n,
    }
    chain, comb = result_of(qg.strategies.parallel(CH, n, 1, 1, 1), tensors), qg.strategies.comb(CH, n)
    comb = result_of(comb)
    for read in [
        chain.ket,
        chain.sld,
        chain.measurement,
        lambda: chain.choi("rho0"),
        lambda: comb.choi("comb"),
        lambda: comb.kraus("comb"),
    ]:
        with pytest.raises(qg.TooLargeError):
            read()
    assert len(chain.mps()) == len(chain.mpo()) == len(comb.teeth()) == n


def test_printing_is_short_and_starts_no_solver():
    result = result_of(qg.strategies.adaptive(CH, 500))
    text = str(result)
    assert "1.5  (0.003 per use, 500 uses)" in text and "seed 4" in text and len(text) < 400
    assert "bound" not in text and "qfi=1.5" in repr(result)


def assert_unbiased_and_efficient(measurement, rho, drho, information):
    p, dp = (np.einsum("kij,ji->k", measurement.povm, matrix).real for matrix in (rho, drho))
    np.testing.assert_allclose(measurement.probabilities, p, atol=1e-10)
    assert p @ measurement.estimator == pytest.approx(0, abs=1e-8)
    assert dp @ measurement.estimator == pytest.approx(1)
    assert p @ measurement.estimator**2 == pytest.approx(1 / information)
    assert measurement.fisher_information == pytest.approx(information)


@pytest.mark.parametrize("bond_dim", [None, 2])
@pytest.mark.parametrize("fixed_povm", [False, True])
def test_measurement_of_each_component(bond_dim, fixed_povm):
    rng, s = np.random.default_rng(5), qg.Strategy()
    for name in "ab":
        probe, ancilla = s.state([2, 2])
        povm = [random_povm(rng, 3, 2), random_povm(rng, 2, 3)] if fixed_povm else None
        s.measure(
            [s.channel(random_channel(rng, 2, 3), probe), ancilla], bond_dim=bond_dim, povm=povm, name=name
        )
    result = result_of(s)
    for part in check(s._freeze()):
        ((name, rho, drho),) = simulate(part, result._solution.tensors)
        information = fisher_information(part, result._solution.tensors)
        assert_unbiased_and_efficient(result.measurement(name), rho, drho, information)
    with pytest.raises(qg.ArgumentError, match="2 nodes.*'a', 'b'"):
        result.measurement()


def test_no_estimator_without_a_signal():
    result = result_of(qg.strategies.single(qg.Channel.from_kraus(CH.kraus)))
    with pytest.raises(qg.ArgumentError, match="no information"):
        result.measurement()


@pytest.mark.parametrize("strategy", [qg.strategies.adaptive, qg.strategies.comb, qg.strategies.parallel])
def test_an_optimised_protocol_end_to_end(strategy, tmp_path):
    rng = np.random.default_rng(2)
    ch, other = random_channel(rng, 2, 3), random_channel(rng, 2, 3)
    result = qg.optimize(strategy(ch, 2, 2), seed=0, restarts=1)
    ((_, rho, drho),) = simulate(result.freeze())
    assert result.evaluate().qfi == pytest.approx(result.qfi, rel=1e-8)
    assert np.trace(rho @ result.sld() @ result.sld()).real == pytest.approx(result.qfi, rel=1e-8)
    assert_unbiased_and_efficient(result.measurement(), rho, drho, result.qfi)
    elsewhere = fisher_information(strategy(other, 2, 2), result._solution.tensors)
    assert result.evaluate(other).qfi == pytest.approx(elsewhere, rel=1e-8)
    assert result.gap == pytest.approx(1 - result.qfi / float(qg.bounds.of(result.strategy)))
    assert result.gap > -1e-9 and "bound" in str(result)
    result.save(tmp_path / "result.npz")
    np.testing.assert_array_equal(qg.load(tmp_path / "result.npz").sld(), result.sld())


def test_the_summary_gives_a_reason_only_for_an_unfinished_search():
    strategy = qg.strategies.single(qg.channels.par_amp_damping(0.75))
    assert "converged  yes\n" in str(qg.optimize(strategy, seed=0))
    assert "converged  no (max_time)\n" in str(qg.optimize(strategy, seed=0, max_time=0))
