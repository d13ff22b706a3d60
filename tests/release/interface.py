"""The public names as a caller sees them, and the changes to them that would break one."""

import dataclasses
import importlib
import inspect
import pkgutil
from inspect import Parameter

import numpy as np

import qmetro_graph as qg
from qmetro_graph import compat

_NOT_CONSTRUCTED = {"Channel", "Comb", "Evaluation", "Program", "Result", "Scan", "Wire"}
_NOT_CONSTRUCTED |= {"ExactCost", "Simulation", "UnorderedResult"}
_OPERATORS = {"add", "sub", "mul", "matmul", "truediv", "pow"}
_SPECIAL = {f"__{side}{name}__" for name in _OPERATORS for side in ("", "r")} | {
    f"__{name}__"
    for name in ("array", "call", "contains", "float", "getitem", "iter", "len", "neg", "setitem")
}
_POSITIONAL = ("positional", "either")
_KINDS = {
    Parameter.POSITIONAL_ONLY: "positional",
    Parameter.POSITIONAL_OR_KEYWORD: "either",
    Parameter.VAR_POSITIONAL: "*",
    Parameter.KEYWORD_ONLY: "keyword",
    Parameter.VAR_KEYWORD: "**",
}


def _modules():
    names = [f"qmetro_graph.{name}" for name in qg.__all__ if inspect.ismodule(getattr(qg, name))]
    inner = [module.name for module in pkgutil.walk_packages(compat.__path__, "qmetro_graph.compat.")]
    names = ["qmetro_graph", *names, "qmetro_graph.compat", *(name for name in inner if "._" not in name)]
    return {name: importlib.import_module(name) for name in names}


def _instances():
    """An object of each class that may set attributes as it is made."""
    ch, s = qg.channels.par_dephasing(0.75), qg.Strategy()
    result = qg.optimize(qg.strategies.single(ch), seed=0)
    spaces = compat.SpaceDict()
    spaces["a"] = spaces["b"] = 2
    channel = compat.par_dephasing(0.75)
    state = compat.input_state_var(["a"], "state", spaces)
    use = channel.tensor(["a"], ["b"], sdict=spaces, name="use")
    found = [ch, s, s.state(2), s.comb([(2, 2)]), qg.compile(result.strategy), result, result.evaluate()]
    found += [result.measurement(), spaces, channel, state, use, compat.contr(state, use)]
    found += [compat.ConstTensor(["a"], choi=np.eye(2), sdict=spaces)]
    return {type(instance): instance for instance in found}


def _default(value):
    is_plain = isinstance(value, int | float | str | tuple | list | dict | None)
    return repr(value) if is_plain else f"a {type(value).__name__}"


def parameters(function, skip=0):
    """[name, kind] for each parameter, and then its default if it has one."""
    listed = list(inspect.signature(function).parameters.values())[skip:]
    return [
        [p.name, _KINDS[p.kind], *([] if p.default is p.empty else [_default(p.default)])] for p in listed
    ]


def _is_ours(cls):
    return cls.__module__.startswith("qmetro_graph")


def _members(cls, instance):
    own = {name for base in cls.__mro__ if _is_ours(base) for name in vars(base)}
    own |= set(getattr(instance, "__dict__", ()))
    own |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    for name in sorted(name for name in own if name in _SPECIAL or not name.startswith("_")):
        member = inspect.getattr_static(cls, name, None)
        if isinstance(member, classmethod | staticmethod):
            yield name, {"is": ["method", "class method"], "parameters": parameters(getattr(cls, name))}
        elif inspect.isfunction(member):
            listed = parameters(member, skip=1)
            if name in _SPECIAL:
                listed = [[p[0], p[1].replace("either", "positional"), *p[2:]] for p in listed]
            yield name, {"is": ["method"], "parameters": listed}
        else:
            yield name, {"is": ["attribute"] + ["settable"] * bool(getattr(member, "fset", None))}


def _class(cls, public):
    bases = [base.__name__ for base in cls.__mro__[1:-1] if base in public or base.__module__ == "builtins"]
    entry = {"is": ["class", *bases]}
    if hasattr(cls, "_fields"):  # a caller may unpack it
        entry["unpacks to"] = list(cls._fields)
    makers = [vars(base).get(name) for base in cls.__mro__ for name in ("__new__", "__init__")]
    if cls.__name__ not in _NOT_CONSTRUCTED and any(map(inspect.isfunction, makers)):
        entry["parameters"] = parameters(cls)
        entry["is"] += ["dataclass"] * dataclasses.is_dataclass(cls)
    return entry


def python_interface():
    """An entry for each name that a module exports, and for each member of a class under its own name."""
    exported = {
        f"{path}:{name}": getattr(module, name)
        for path, module in _modules().items()
        for name in module.__all__
    }
    public, instances, entries = [v for v in exported.values() if inspect.isclass(v)], _instances(), {}
    for key, value in exported.items():
        if inspect.isclass(value):
            entries[key] = _class(value, public)
            owner = f"{'compat.' * ('.compat' in key)}{key.partition(':')[2]}"
            entries |= {f"{owner}.{name}": entry for name, entry in _members(value, instances.get(value))}
        elif inspect.isroutine(value):
            entries[key] = {"is": ["function"], "parameters": parameters(value)}
        else:
            entries[key] = {"is": ["module" if inspect.ismodule(value) else type(value).__name__]}
    return entries


def _broken_calls(old, new):
    by_name = {p[0]: p for p in new if p[1] in ("either", "keyword")}
    by_place = [p for p in new if p[1] in _POSITIONAL]
    matched = []
    for place, (name, kind, *default) in enumerate(old):
        if kind in ("*", "**"):
            if not any(p[1] == kind for p in new) or (kind == "*" and len(by_place) != place):
                yield f"{kind}{name} no longer gets the same arguments"
            continue
        now = by_name.get(name) if kind != "positional" else next(iter(by_place[place:]), None)
        matched.append(now)
        if now is None:
            yield f"{name} is gone"
        elif kind in _POSITIONAL and by_place[place : place + 1] != [now]:
            yield f"{name} has left its place"
        elif default and now[2:] != default:
            yield f"{name} no longer defaults to {default[0]}"
    yield from (f"{p[0]} is required" for p in new if p not in matched and len(p) == 2 and "*" not in p[1])


def breaks(frozen, current):
    """What a caller who relies on `frozen` misses in `current`. All that an entry `is`, it must stay."""
    found = []
    for key, old in frozen.items():
        if (new := current.get(key)) is None:
            found.append(f"{key} is gone")
            continue
        faults = [f"is no longer {trait}" for trait in old.get("is", ()) if trait not in new.get("is", ())]
        if "parameters" in old:
            faults += _broken_calls(old["parameters"], new.get("parameters", []))
        exact = old.keys() - {"is", "parameters"}
        faults += [
            f"{name} was {old[name]}, is {new.get(name)}" for name in exact if old[name] != new.get(name)
        ]
        found += [f"{key}: {fault}" for fault in faults]
    return found
