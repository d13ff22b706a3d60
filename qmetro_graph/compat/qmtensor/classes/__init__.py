"""The tensor classes."""

from .tensors import *  # noqa: F403
from .tensors import __all__ as __all__
