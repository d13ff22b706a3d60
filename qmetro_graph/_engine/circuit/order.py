"""An order of the steps that keeps few qubits in use."""

import networkx as nx

from .steps import Step, width


def narrow_order(steps: list[Step]) -> list[Step]:
    """A step that takes no new qubits runs as soon as it can, and any other as late as it may."""
    maker = {line: k for k, step in enumerate(steps) for line in step.outputs}
    dag = nx.DiGraph()
    dag.add_nodes_from(range(len(steps)))
    dag.add_edges_from((maker[line], k) for k, step in enumerate(steps) for line in step.inputs)
    time = {k: t for t, generation in enumerate(nx.topological_generations(dag)) for k in generation}
    for k in reversed(list(time)):
        time[k] = min((time[later] - 1 for later in dag[k]), default=time[k])

    def urgency(k: int) -> tuple[bool, int]:
        return width(steps[k].outputs) > width(steps[k].inputs), time[k]

    return [steps[k] for k in nx.lexicographical_topological_sort(dag, urgency)]
