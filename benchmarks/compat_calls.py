"""The calls that compare_peer.py makes on QMetro++ and on qmetro_graph.compat, with results as plain data.

It runs under either interpreter: `python compat_calls.py PACKAGE OUT.json`. Of a package it reads names,
signatures and returned values, and of an exception only its type.
"""

# ruff: noqa: E501  (a call is one line, which is also its name in the report)

import importlib
import inspect
import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

MODULES = """consts utils qtools bounds bounds.bounds param_channel param_channel.creators
param_channel.param_channel protocols protocols.errors protocols.iss protocols.mop protocols.other
protocols.warnings qmtensor qmtensor.classes qmtensor.classes.tensors qmtensor.creators
qmtensor.creators.single qmtensor.creators.structures qmtensor.operations iss_opt iss_opt.main iss_opt.errors
iss_opt.artnoise iss_opt.consts iss_opt.iss_config iss_opt.iss_warnings iss_opt.optimize"""

# Run before each call. Random channels are complex and non-unital, and most have unequal dimensions.
SETUP = """
rng = np.random.default_rng(7)
def gauss(*shape): return rng.normal(size=shape) + 1j * rng.normal(size=shape)
def operators(d_out, d_in, count=2):
    ks = list(np.linalg.qr(gauss(count * d_out, d_in))[0].reshape(count, d_out, d_in))
    h = gauss(d_out, d_out) / 4
    return ks, [-1j * (h + h.conj().T) @ k for k in ks]
def channel(d_out, d_in, **options):
    ks, dks = operators(d_out, d_in)
    return ParamChannel(krauses=ks, dkrauses=dks, **options)
wide, qubit, memory = channel(3, 2), channel(2, 2), channel(4, 4, env_dim=2)
uneven, narrow = channel(6, 4, env_dim=2), channel(2, 3)
damping, flips, markov = par_amp_damping(0.75), per_dephasing(0.75), par_dephasing(0.75, c=-0.5)
bath, rho, plus = np.array([[0.3, 0.2j], [-0.2j, 0.7]]), np.diag([0.4, 0.6]) + 0j, np.full((2, 2), 0.5)
sz, idle = np.diag([1.0, -1.0]), choi_from_krauses([np.eye(2)])
def identity(d): return ParamChannel(krauses=[np.eye(d)])
def digest(m): return m if len(m) < 7 else (m.shape, m @ np.exp(1j * np.arange(len(m)) ** 1.5))
def facts(c): return digest(c.choi()), digest(c.dchoi()), c.total_input_dims, c.total_output_dims, c.is_comb, c.trivial_env
def rebuilt(pair): return choi_from_krauses(pair[0]), dchoi_from_krauses(*pair), np.shape(pair)

sd = SpaceDict()
for space, d in zip("abcdefgh", (2, 3, 2, 3, 2, 2, 2, 2)): sd[space] = d
sd.set_bond("x", 4), sd.set_bond("y", 4)
ab = ConstTensor(["a", "b"], gauss(6, 6), sd, name="ab", output_spaces=["b"])
cb = ParamTensor(["c", "b"], gauss(6, 6), sd, name="cb", dchoi=gauss(6, 6))
site = ConstTensor(["x", "a", "y"], array=gauss(4, 4, 4), sdict=sd)
var = cptp_var(["e"], ["a"], "var", sd)
def use(c, i, o): return c.tensor([i], [o], sdict=sd)
def value(t, spaces=None):
    t = t.copy().reorder(list(spaces or sorted(t.spaces, key=str)))
    return type(t).__name__, t.spaces, t.array, t.dtensor.array if isinstance(t, ParamTensor) else None
def frame(t): return t.name, t.spaces, t.shape, set(t.input_spaces), set(t.output_spaces), t.comb_structure
def chain(made): return [frame(t) for t in made[0].tensors.values()], made[1], made[2]
def comb_residuals(dims):
    variables, constraints, _ = comb_variables(dims)
    for space, d in zip(["i0", "o0", "i1", "o1"], dims): sd[space] = d
    first = use(channel(dims[1], dims[0]), "i0", "o0")
    variables[0].value = first.choi(["o0", "i0"])
    variables[1].value = (first * use(channel(dims[3], dims[2]), "i1", "o1")).choi(["o1", "o0", "i1", "i0"])
    return [np.abs(c.violation()).max() < 1e-9 for c in constraints]

def pre_qfi(state, L): return np.trace(2 * state[1] @ L - state[0] @ L @ L).real
def ket(sites):
    psi = sites[0]
    for s in sites[1:]: psi = np.tensordot(psi, s, 1)
    return psi
def density(sites): return ket_bra(ket(sites).ravel(), ket(sites).ravel())
def operator(sites, spaces): return ConstTensor(list(spaces), array=ket(sites), sdict=sd)
def shapes(x): return [shapes(y) for y in x] if isinstance(x, list) else np.shape(x)
def in_turn(step, teeth):
    state = step(teeth[0])
    for tooth in teeth[1:]: state = step(ParamChannel(choi=tooth, input_dim=len(state[0]))(state))
    return state
def on(t, spaces): return t.choi(list(spaces)), t.dchoi(list(spaces))
def protocol(found, attained=None):
    "The QFI, the shapes, and whether the arrays returned attain that QFI when read in the documented order."
    honest = attained is None or abs(attained(*found[2:-1]) / found[0] - 1) < 2e-3
    return found[0], type(found[1]).__name__, shapes(list(found[2:-1])), honest
def network(tn, **options):
    qfi, qfis, best, _ = iss_opt(tn, **options)
    return qfi, len(qfis), sorted((type(t).__name__, sorted(map(str, t.spaces))) for t in best.tensors.values())
"""

# Linear algebra: equal to rounding.
ALGEBRA = """
[(getattr(consts, k)) for k in ("PAULIS", "LS", "LINE_WIDTH")]
[{k: v for k, v in vars(c).items() if k.isupper()} for c in (consts.QubitStates, consts.TwoQubitStates)]
utils.matrix_exp_derivative(gauss(3, 3), gauss(3, 3), 0.3)
utils.schmidt(gauss(6) / 4, [2, 3])[0], utils.schmidt(gauss(12) / 4, [2, 3, 2])[0]
[sum(w * utils.kron(*v) for w, v in zip(*utils.schmidt(gauss(12) / 5, [2, 3, 2])))]
utils.enhance_hermiticity(gauss(3, 3)), utils.flatten([[[1], [2]], [[3]]], 2), utils.in_sorted([1, 3], 2)
utils.fst((1, 2)), utils.snd((1, 2)), utils.is_perfect_square(9), utils.is_perfect_square(8)
np.trace(utils.get_random_positive_matrix(3, 2.0)), np.trace(utils.get_random_den_mat(3))
np.linalg.norm(utils.get_random_pure_state(3)), utils.get_random_hermitian_matrix(3).shape
ket_bra(gauss(2), gauss(3)), hc(gauss(2, 3)), swap_operator((2, 3, 4), 0, 2).argmax(1)
rebuilt(operators(3, 2)), choi_from_krauses(krauses_from_choi(wide.choi(), (2, 3)))
krauses_from_choi(wide.choi(), (2, 3), return_eigensystem=True)[1]
choi_from_lindblad((sz, [gauss(2, 2)]), (plus, [gauss(2, 2)]), 0.4)
choi_from_lindblad((plus, [gauss(2, 2), sz]), sz, 0.4)
choi_from_lindblad(lambda r, g: g * (sz @ r @ sz - r), lambda r: 1j * (r @ bath - bath @ r), 1, 2, {"g": 0.3})
[f(p, first) for f in (par_dephasing_krauses, per_dephasing_krauses) for p in (0, 0.7, 1) for first in (True, False)]
[f(p, first) for f in (par_amp_damping_krauses, per_amp_damping_krauses) for p in (0, 0.7, 1) for first in (True, False)]
[depolarization_krauses(p, False) for p in (0, 0.7, 1)], depolarization_krauses(eta=0.4)
par_dephasing_krauses(eps=-0.4, rot_like=True), par_dephasing_krauses(0.2, rot_like=True)
par_dephasing_krauses(eps=0.4)
krauses_kron(*operators(3, 2), *operators(2, 1)), parallel_krauses(*operators(2, 1), 3)
krauses_sequential(*operators(2, 3), *operators(3, 2))
comb_residuals((2, 3, 3, 2))
povm_from_sld(bath), state_cfi(qubit(rho), povm_from_sld(bath))
[facts(f(0.7)) for f in (par_dephasing, per_dephasing, par_amp_damping, per_amp_damping, depolarization)]
facts(markov), markov.dkrauses()[0][1], facts(depolarization(None, False, 0.4))
facts(cmarkov_channel([qubit, damping], np.array([[0.9, 0.1], [0.3, 0.7]])))
facts(ParamChannel(choi=uneven.choi(), dchoi=uneven.dchoi(), env_dim=2, output_dim=3))
wide(rho), wide((rho, sz)), wide @ gauss(2, 2), uneven(gauss(4, 4)), (0.5 * wide)((bath, sz))
facts(0.3 * qubit + damping * 0.7), facts(qubit - damping), facts((qubit - damping) @ qubit)
facts(narrow @ wide), facts(wide.compose(narrow, wide)), facts(memory @ memory)
narrow.compose(wide, simplify_krauses=False).dkrauses()
facts(wide.kron(qubit)), wide.kron(qubit).krauses(), facts(qubit.kron_pow(2))
facts(memory.kron(markov)), facts(wide.kron(memory))
facts(uneven * memory)
facts(wide * qubit), facts((wide * qubit).merge_spaces()), facts(memory.markov_series(2).trace_env(bath))
facts(channel(2, 2, env_dim=2) * memory * channel(2, 2, env_dim=2))
facts(uneven.trace_env_inp(bath)), facts(uneven.trace_env_out()), facts(uneven.trace_env())
frame(uneven.tensor(["a"], ["b"], "e", "f", sd, name="t")), value(uneven.tensor(["a"], ["b"], "e", "f", sd))
frame((wide * qubit).tensor(["a", "c"], ["b", "e"], sdict=sd, name="t")), uneven.tensor().array
sd.irange, sd.arrange_spaces((2, 2), 3), sd.arrange_bonds(2, 3, ("p", 1)), sd.primed("a"), sd.unprimed("a")
frame(ab), ab.array, ab.copy().choi(["b", "a"]), ab[{"a": 1, "b": 5}], ab.dimensions, ab.input_dim, ab.output_dim
value(ab * cb), (ab * cb).spaces, value(contr(2, cb, ab)), value(kron(ab, ConstTensor(["c"], bath, sd)))
value(Tr(cb, "b")), Tr(ab, full=True), (ab * ab).array, value(ab.choi_T("a")), value(ab.choi_transpose(full=True))
value(ab.choi_matmul(ab.choi_T("b"))), value(ab + 2 * ab), value(ParamTensor.to_const(cb) - cb)
value(site.square_without(["x", "y"])), site.square_without(["x", "y"]).spaces, value(ab.square_without([]))
frame(ab.respace(["c", "d"], name="t")), frame(ab.respace(space_map={"a": "e", "b": "b"}.get, name="t"))
value(ConstTensor.from_mps(gauss(2, 3, 2), ["x", "b", "y"], sd))
np.abs(ConstTensor.from_mps(gauss(2, 3, 2), ["x", "b", "y"], sd).to_mps(["b", "y", "x"]))
value(ab.to_qchannel()(bath)), ab == ab.copy(), ab == 2 * ab
value(const_tensor_from_fun(lambda r: wide(r)[0], ["a"], ["b"], sd)), value(choi_identity(["a", "b"], sd))
value(single.tensor_from_krauses(wide.krauses(), ["a"], ["b"], sd, wide.dkrauses()[1])), zero(["a"], sd).array
chain(mps_var_tnet(["a", "b", "c"], "R", sd, 2)), chain(mpo_measure_var_tnet(["a", "b", "c"], "M", sd, 3))
frame(var), frame(input_state_var(["a", "b"], "S", sd)), frame(measure_var(["a", "b"], "S", sd))
chain(comb_var_tnet([([], ["a"]), (["b"], ["c"])], "C", sd, 2)), frame(comb_var([([], ["a"]), (["b"], ["c"])], "C", sd))
value(Tr(var.random_choi(), "a")), Tr(comb_var([([], ["a"]), (["b"], ["c"])], "C", sd).random_comb(), full=True)
[(n.edges, n.free_spaces, n.contr_spaces, n.neighbors("ab"), n.multiplier) for n in [2 * (var * ab * cb)]]
sorted(map(sorted, (var * ab * cb).connected_components(removed={"var"})))
[value(t) for t in (var * ab * cb).compress().tensors.values() if t.name != "var"]
{f: [getattr(operations, f)(t) for t in (2, ab, cb, var, site, measure_var(["a"], "M", sd), VarTensor(["a", "x"], sd))] for f in dir(operations) if f.startswith("is_")}
wide @ wide
ParamChannel(choi=wide.choi())
ab * GeneralTensor(["a"], sd)
par_bounds(memory, 2)
iss_tnet_adaptive_qfi(wide, 2, 1, unital_teeth=True)
iss_channel_qfi(wide, misspelt=1)
"""

# The peer finds these with SCS at its default accuracy, or from the roots of rounding errors.
PROGRAMS = """
rebuilt(dkrauses_from_choi(wide.choi(), wide.dchoi(), (2, 3)))
np.abs(dkrauses_from_choi(wide.choi(), wide.dchoi(), (2, 3)))
rebuilt(use(wide, "a", "b").dkrauses())
state_qfi(qubit(bath)), get_sld(*qubit(bath)), minimize_alpha(*wide.dkrauses())
mop_channel_qfi(wide), mop_channel_qfi(memory, bath), mop_channel_qfi(damping * qubit)
mop_parallel_qfi(qubit, 2), mop_parallel_qfi(markov, 2, bath), mop_adaptive_qfi(qubit, 2)
[mop_adaptive_qfi(memory, 1, control, bath) for control in (False, True, (True, False), (False, True))]
mop_adaptive_qfi(wide, 1, input_pure_qfi=2.0), mop_adaptive_qfi(damping * qubit, 1)
mop_adaptive_qfi(markov * markov, 1, (False, True), bath)
par_bounds(wide, 3), par_bound_single_n(qubit, 5), ad_bounds(wide, 3), cs_bounds(damping, 3)
ad_bounds(damping * damping, 2), par_bounds(damping * damping, 1)
asym_scaling_qfi(damping), asym_scaling_qfi(flips), asym_scaling_qfi(flips, 1), asym_scaling_qfi(memory)
ad_bounds_correlated(markov, 5, 2), ad_bounds_correlated(markov, 3, 2, True), ad_bounds_correlated(markov, 1, 2)
ad_bounds_correlated(markov, 4, 2, False, True, bath), ad_bounds_correlated(markov, 3, 2, True, True, bath)
ad_asym_bound_correlated(markov, 1), ad_asym_bound_correlated(markov, 2), ad_asym_bound_correlated(markov * markov, 1)
ad_asym_bound_correlated(channel(4, 4, env_dim=2) * memory, 1), ad_asym_bound_correlated(damping * damping, 1)
minimize_beta(*flips.dkrauses()), [minimize_alpha_given_beta(*c.dkrauses(), 0.1) for c in (damping, flips)]
beta_alpha_chart(*damping.dkrauses(), 4), beta_alpha_chart(*damping.dkrauses(), 3, 0.03)
minimize_beta_correlated(*flips.kron(flips).dkrauses(), (2, 2, 2, 2))
minimize_alpha_beta_0_correlated(*(wide * damping).dkrauses(), (2, 2, 2, 3))
minimize_beta_correlated(*([S @ k @ S for S in [swap_operator((2, 2), 0, 1)] for k in ks] for ks in (memory * memory).trace_env().dkrauses()), (2, 2, 2, 2))
"""

# Searches from a random start. Each gives its QFI first.
SEARCHES = """
protocol(iss_channel_qfi(wide, 2), lambda r, L: pre_qfi(wide.kron(identity(2))(r), L))
protocol(iss_channel_qfi(memory, 1, bath), lambda r, L: pre_qfi(memory.trace_env(bath)(r), L))
protocol(iss_parallel_qfi(qubit, 2, 3), lambda r, L: pre_qfi(qubit.kron(qubit, identity(3))(r), L))
protocol(iss_tnet_parallel_qfi(wide, 2, 2, 3, 5), lambda s, L: pre_qfi(wide.kron(wide, identity(2))(density(s)), operator(L, "bda").choi(list("bda"))))
protocol(iss_tnet_parallel_qfi(markov, 2, 1, 2, 3, env_inp_state=bath))
protocol(iss_adaptive_qfi(wide, 2, 2), lambda C, L: pre_qfi(on(ConstTensor(list("aceb"), C, sd) * use(wide, "a", "b") * use(wide, "c", "d"), "de"), L))
protocol(iss_tnet_adaptive_qfi(wide, 2, 2), lambda teeth, L: pre_qfi(in_turn(wide.kron(identity(2)), teeth), L))
protocol(iss_tnet_adaptive_qfi(qubit, 2, 1, unital_teeth=True, fixed_teeth=[(0, bath)], initial_teeth=[bath, idle]))
protocol(iss_tnet_adaptive_qfi(memory * memory, 1, 1, fixed_teeth=[(1, qubit.choi())], env_inp_state=bath))
protocol(iss_tnet_collisional_qfi(wide, 2, 2, 2, 4), lambda s, teeth, L: pre_qfi(in_turn(wide.kron(identity(2)), [density(s), *teeth]), operator(L, "ab").choi(list("ba"))))
protocol(iss_tnet_collisional_qfi(damping, 3, 1, 2, 3, fixed_teeth=[(1, idle)]))
network(input_state_var(list("ac"), "R", sd, 2) * use(wide, "a", "b") * use(qubit, "c", "e") * measure_var(list("be"), "M", sd, 4))
network(ConstTensor(["a"], bath, sd) * use(wide, "a", "b") * cptp_var(["b"], ["c"], "C", sd) * use(qubit, "c", "e") * measure_var(["e"], "M", sd))
network(comb_var([([], ["a"]), (["e"], ["c", "g"])], "C", sd) * use(damping, "a", "e") * use(damping, "c", "f") * measure_var(list("fg"), "M", sd))
network(input_state_var(list("ac"), "R", sd) * use(damping, "a", "e") * use(damping, "c", "f") * measure_var(["e"], "M", sd) * measure_var(["f"], "N", sd))
network(input_state_var(list("ac"), "R", sd) * use(wide, "a", "b") * measure_var(["b"], "M", sd) * input_state_var(["e"], "S", sd) * use(qubit, "e", "f") * measure_var(["f"], "N", sd))
"""

CALLS = {
    "algebra": ALGEBRA.strip().splitlines(),
    "programs": PROGRAMS.strip().splitlines(),
    "searches": SEARCHES.strip().splitlines(),
}


def plain(value: Any) -> Any:
    """JSON data that keeps the kind of each container and the shape of each array."""
    if isinstance(value, np.ndarray):
        parts = [value.real, value.imag] if value.imag.any() else [value.real]
        return {"shape": list(value.shape), "entries": [(p.ravel().round(12) + 0).tolist() for p in parts]}
    if isinstance(value, list | tuple):
        return {"tuple" if isinstance(value, tuple) else "list": [plain(item) for item in value]}
    if isinstance(value, dict):
        return {"dict": [plain(item) for item in sorted(value.items(), key=lambda item: str(item[0]))]}
    if isinstance(value, set):
        return {"set": sorted(map(str, value))}
    if isinstance(value, bool | np.bool_ | str) or value is None:
        return str(value)
    return {"shape": [], "entries": [[complex(value).real], [complex(value).imag]]}


def call(package: str, line: str) -> Any:
    """What one line gives, with `package` imported as a script would."""
    names: dict[str, Any] = {"np": np}
    for module in (".qtools", ".bounds.bounds", ""):
        exec(f"from {package}{module} import *", names)
    exec(SETUP, names)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return plain(eval(line, names))
        except Exception as error:
            return {"raises": "ValueError" if isinstance(error, ValueError) else type(error).__name__}


def _signature(member: Any) -> str:
    """The parameters' names, kinds and defaults."""
    if not inspect.isfunction(member) and not inspect.isclass(member):
        return ""
    listed = []
    for p in inspect.signature(member).parameters.values():
        default = "SpaceDict" if type(p.default).__name__ == "SpaceDict" else repr(p.default)
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**", p.KEYWORD_ONLY: "*, "}.get(p.kind, "")
        listed.append(stars + p.name + ("" if p.default is p.empty else f"={default}"))
    return f"({', '.join(listed)})"


def interface(package: str) -> dict[str, str]:
    """The signature of each public name: those of the star, and those that each module defines."""
    star: dict[str, Any] = {}
    exec(f"from {package} import *", star)
    found = {name: member for name, member in star.items() if name[0] != "_"}
    for path in MODULES.split():
        try:
            module = importlib.import_module(f"{package}.{path}")
        except ModuleNotFoundError:
            continue
        for name, member in vars(module).items():
            home = getattr(member, "__module__", "") if callable(member) else ""
            constant = name.isupper() and len(name) > 1 and path.endswith(("consts", "warnings"))
            own = f"{home}.".startswith(f"{module.__name__}.") or name in getattr(module, "__all__", ())
            if name[0] != "_" and (own or constant):
                found[f"{path}.{name}"] = member
    for name, member in list(found.items()):
        if inspect.isclass(member) and not issubclass(member, Exception) and name.count(".") <= 1:
            found |= {f"{name}.{key}": getattr(member, key) for key in dir(member) if key[0] != "_"}
    return {name: _signature(member) for name, member in sorted(found.items())}


if __name__ == "__main__":
    results = {line: call(sys.argv[1], line) for lines in CALLS.values() for line in lines}
    for line in CALLS["searches"] * 3:  # the peer's search fails from some of its random starts
        if "raises" in results[line]:
            results[line] = call(sys.argv[1], line)
    Path(sys.argv[2]).write_text(json.dumps({"interface": interface(sys.argv[1]), "calls": results}))
