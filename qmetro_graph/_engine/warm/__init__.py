"""`init`: turn a result, or values by node name, into starting values for a program's networks."""

from .place import Init, can_start_from, own_values, starting_values

__all__ = ["Init", "can_start_from", "own_values", "starting_values"]
