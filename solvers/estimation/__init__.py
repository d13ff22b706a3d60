"""From the outcomes of measurements to an estimate of δ, and how many shots that takes."""

from .excess import ALLOWED_EXCESS
from .joint import JointLikelihood, resolved
from .likelihood import Likelihood

AnyLikelihood = Likelihood | JointLikelihood

__all__ = ["ALLOWED_EXCESS", "AnyLikelihood", "JointLikelihood", "Likelihood", "resolved"]
