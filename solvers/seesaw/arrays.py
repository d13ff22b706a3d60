"""The arrays that kernels take. A kernel is compiled for the types in its annotations, all in C order."""

from typing import Annotated, TypeAlias

from qmetro_graph._model.arrays import Array

Vector: TypeAlias = Annotated[Array, "float64", 1]
Real: TypeAlias = Annotated[Array, "float64", 2]
Complex: TypeAlias = Annotated[Array, "complex128", 2]
Spare: TypeAlias = Annotated[Array, "complex128", 1]
Table: TypeAlias = Annotated[Array, "int32", 1]
Row: TypeAlias = Annotated[Array, "int64", 1]
Rows: TypeAlias = Annotated[Array, "int64", 2]
