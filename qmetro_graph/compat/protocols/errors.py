"""Errors of the standard protocols."""

from typing import Any

from qmetro_graph import WiringError

__all__ = ["EnvDimsError", "UnitalDimsError"]


class EnvDimsError(WiringError):
    """A channel cannot be repeated, because it leaves an environment of another size than it takes."""

    def __init__(self, env_inp_dim: int, env_out_dim: int, *args: Any, **kwargs: Any) -> None:
        super().__init__(env_inp_dim, env_out_dim, *args)
        self.env_inp_dim, self.env_out_dim = env_inp_dim, env_out_dim

    def __str__(self) -> str:
        return (
            f"The channel takes an environment of size {self.env_inp_dim} and leaves one of size "
            f"{self.env_out_dim}, so it cannot follow itself. Use it once, or make the sizes equal."
        )


class UnitalDimsError(WiringError):
    """A control cannot be unital, because it changes the dimension."""

    def __init__(self, inp_dims: list[int], out_dims: list[int], *args: Any, **kwargs: Any) -> None:
        super().__init__(inp_dims, out_dims, *args)
        self.inp_dims, self.out_dims = inp_dims, out_dims

    def __str__(self) -> str:
        return (
            f"A channel with inputs {self.inp_dims} and outputs {self.out_dims} needs controls that change "
            "the dimension, and those cannot be unital. Leave unital_teeth out."
        )
