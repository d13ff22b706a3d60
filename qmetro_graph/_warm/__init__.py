"""`init`: turn a result, or values by node name, into starting values for a program's networks."""

from .place import starting_values

__all__ = ["starting_values"]
