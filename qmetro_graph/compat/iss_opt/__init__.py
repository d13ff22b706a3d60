"""The see-saw on a network of one's own."""

from .main import iss_opt

__all__ = ["iss_opt"]
