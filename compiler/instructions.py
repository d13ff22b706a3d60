"""The instruction set of a flat program: what the lowering writes and the executor reads.

An instruction is a row of `WIDTH` integers, (code, target, a, b, rows, columns, inner, flags, weight).
Target, a and b name buffers; binding a program to memory turns them into addresses.
"""

WIDTH = 9
CODE, TARGET, A, B, ROWS, COLUMNS, INNER, FLAGS, WEIGHT = range(WIDTH)

MULTIPLY = 0  # target (+)= weight · op(a) op(b), of shape (rows, inner) times (inner, columns)
GATHER = 1  # target[i] = a[table[i]] for i < rows; the table starts at `columns`

# The others act on the variable at site `rows`.
FORM = 2  # write its tensor
DIFFERENTIATE = 3  # turn its environment into its gradient; with flags = 1, also add the value of the network
SOLVE = 4  # a dense pre-SLD: solve for it, write its tensor and add the value of the network
UPDATE = 5  # replace it by the best one for its environment
SHIFT_RIGHT = 6  # move the centre of its chain to the next site, `columns`
SHIFT_LEFT = 7  # move the centre of its chain to the previous site, `columns`

TRANSPOSE_A, TRANSPOSE_B, ACCUMULATE = 1, 2, 4
