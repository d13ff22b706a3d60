"""From the outcomes of measurements to an estimate of δ, and how many shots that takes."""

from .excess import ALLOWED_EXCESS
from .likelihood import Likelihood

__all__ = ["ALLOWED_EXCESS", "Likelihood"]
