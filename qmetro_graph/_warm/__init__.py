"""`init`: turn a result, or values by node name, into starting values for a program's networks."""

from .place import own_values, starting_values

__all__ = ["own_values", "starting_values"]
