"""The arrays that bind a flat program to memory, and the meaning of their columns."""

from typing import NamedTuple

import numpy as np

from qmetro_graph._model.arrays import Array
from qmetro_graph.compiler.network import Trait

from .arrays import Row, Rows, Table, Vector

ISOMETRY, CONTROL, UNITAL = int(Trait.ISOMETRY), int(Trait.CONTROL), int(Trait.UNITAL)
MEASURES, CLASSICAL, CHAIN = int(Trait.MEASURES), int(Trait.CLASSICAL), int(Trait.CHAIN)

# A row of `variables`. An isometry has shape (FIRST, SECOND, THIRD) = (input, output, Kraus index); an MPO
# site has (left, physical, right). SIDE is the side of its Gram matrix. An update takes STEPS steps, or is
# EXACT where its environment is formed. A factored site has W at the address FACTOR and keeps what its
# environments make of W at PULLED; both are −1 otherwise. The other pairs are ranges: the views of the first
# tensor begin at VIEW, and those of the second at VIEW + 1.
TRAITS, FIRST, SECOND, THIRD, SIDE, STEPS, EXACT, FACTOR, PULLED, START, STOP, MIXING, MIXING_STOP = range(13)
VIEW, VIEW_STOP = 13, 15

# A row of `views`: one index order in which the network wants one of a variable's two tensors.
TENSOR, ENVIRONMENT, TABLE = range(3)


class Layout(NamedTuple):
    """Everything but the instructions and the values that the executor needs.

    Environments are sums that the instructions add to; whatever reads one sets it back to zero. `tally`
    counts the multiplications of the matrix products and factorisations.
    """

    variables: Rows
    views: Rows
    tables: Table
    memory: Vector
    tally: Row


class Places(NamedTuple):
    """The address of each buffer. Memory ends in working space: for `environments`, and then `scratch`."""

    addresses: Array
    environments: int
    scratch: int
    stop: int


def new_memory(size: int) -> Array:
    """Zeros that begin at a cache line."""
    memory = np.zeros(size + 8)
    return memory[-memory.ctypes.data // 8 % 8 :]
