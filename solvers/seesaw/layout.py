"""The arrays that bind a flat program to memory, and the meaning of their columns."""

from typing import NamedTuple

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler.network import Trait

ISOMETRY, CONTROL, UNITAL = int(Trait.ISOMETRY), int(Trait.CONTROL), int(Trait.UNITAL)
MEASURES, CLASSICAL = int(Trait.MEASURES), int(Trait.CLASSICAL)

# A row of `variables`. An isometry has shape (FIRST, SECOND, THIRD) = (input, output, Kraus index); an MPO
# site has (left, physical, right). SIDE is the side of its Gram matrix, and STEPS the gradient steps in an
# update of a control. The other pairs are ranges.
TRAITS, FIRST, SECOND, THIRD, SIDE, STEPS, START, STOP, MIXING, MIXING_STOP, VIEW, VIEW_STOP = range(12)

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
