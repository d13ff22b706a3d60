"""Upper bounds on the QFI."""

from .bounds import *  # noqa: F403
from .bounds import __all__ as __all__
