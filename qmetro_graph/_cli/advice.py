"""The library's advice, in words that can be typed on the command line."""

import re
from argparse import Namespace

_WORDS = {
    r"qmetro_graph\.set_memory_limit\(bytes\)": "--memory-limit GB",
    r"qmetro_graph\.optimize and qmetro_graph\.bounds": "`qmetro-graph optimize` and `qmetro-graph bound`",
    r"a smaller block_size": "a smaller --block-size",
    r"pass repair=": "pass --repair ",
    r"optimize\(\.\.\., shots=N\)": "--shots N",
    r"Give the measurement, or the ready-made strategy, outcomes=m": "Add --outcomes m",
    r"; or fix one, with povm=": "",
    r"exact\.parallel_cost and adaptive_cost, with a weight": "exact, with --weight",
    r"A result's cost_bound is the limit for them all\. ": "",
    r"leave prior out": "leave --prior out",
    r", or cut it as scipy\.stats\.truncnorm does": ", or use uniform:LOW,HIGH",
    r"; for heavy tails, cut them, as scipy\.stats\.truncnorm does": "",
    r"(Channel\.from_function\(lambda theta: \w+\(theta\), theta0\))": r"\1 and optimise it in Python",
    r"Use n=1,": "Use -n 1,",
    r"Use (adaptive|superposition)_qfi": r"Use --strategy \1",
    r" Another solver= may tighten it\.|; another (method|solver|method or solver) may bring them closer": "",
    r"another method or solver, or (a prior with shorter tails),": r"\1",
}
# Cures for a graph that is too large. They fit a saved strategy, whose author can change its nodes.
_SMALLER_GRAPH = (
    r"(Give (the state|the measurement|its states and its measurement) a bond_dim.*?"
    r'|Use a smaller bond_dim, or "auto"'
    r"|Use fewer or smaller wires|Give the comb a smaller memory_dim)(?=, or raise)"
)


def in_options(message: str, args: Namespace | None = None) -> str:
    """`message` with the command's options in place of Python's arguments. `args` may be incomplete."""
    for pattern, words in _WORDS.items():
        message = re.sub(pattern, words, message)
    strategy = getattr(args, "strategy", None)
    if strategy in ("parallel", "collisional"):
        cure = "Use --mps-bond-dim auto --sld-bond-dim auto, and a small --ancilla-dim"
    elif strategy is not None or getattr(args, "n", None) is not None:
        cure = "Use a smaller --ancilla-dim or a smaller channel"
    else:
        return message
    return re.sub(_SMALLER_GRAPH, cure, message)
