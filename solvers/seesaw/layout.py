"""The arrays that bind a flat program to memory, and the meaning of their columns."""

from typing import NamedTuple

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler.network import Role

UNITAL, STATE, MPS, MPO, SLD, SCORE = (
    int(Role[name]) for name in ["UNITAL", "STATE", "MPS", "MPO", "SLD", "SCORE"]
)

# A row of `variables`. An isometry has shape (FIRST, SECOND, THIRD) = (input, output, Kraus index); an MPO
# site has (left, physical, right). SIDE is the side of its Gram matrix; the other pairs are ranges.
VARIABLE_WIDTH = 12
(ROLE, FIRST, SECOND, THIRD, SIDE, IS_TIED, START, STOP, MIXING, MIXING_STOP, VIEW, VIEW_STOP) = range(
    VARIABLE_WIDTH
)

# A row of `views`: one index order in which the network wants a variable. Each entry is followed by its twin
# for the variable's second tensor.
TENSOR, ENVIRONMENT, TABLE = 0, 2, 4


class Layout(NamedTuple):
    """Everything but the instructions and the values that the executor needs.

    Environments are sums that the instructions add to; whatever reads one sets it back to zero.
    """

    variables: Array
    views: Array
    tables: Array
    memory: Array
