"""What the tests hold the package to: a plain dense simulation, and random protocols to run it on."""

from .dense import dense_chain, fisher_information, pre_qfi, simulate, sld_qfi
from .graphs import FEATURES, random_strategy, shuffled
from .values import (
    random_channel,
    random_density,
    random_isometry,
    random_kraus,
    random_povm,
    random_tensors,
)

__all__ = [
    "FEATURES",
    "dense_chain",
    "fisher_information",
    "pre_qfi",
    "random_channel",
    "random_density",
    "random_isometry",
    "random_kraus",
    "random_povm",
    "random_strategy",
    "random_tensors",
    "shuffled",
    "simulate",
    "sld_qfi",
]
