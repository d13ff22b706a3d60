"""A fixed state's or comb's derivatives by several parameters, each read as a single one is."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._model.channel_forms import Form
from .._model.gauge import in_one_gauge
from .._model.inputs import is_mapping
from .._model.parameters import THETA, for_each, named


class Held(NamedTuple):
    """These fields of a node."""

    value: Any
    dvalue: Any = None
    parameter: str | None = None


def read_named(dvalue: Any, read: Callable[[Any], tuple[Any, Any]], d_in: int, where: str) -> Held:
    """`read` takes one derivative, and gives the exact value, a matrix or sites, with that derivative."""
    if not is_mapping(dvalue):
        return Held(*read(dvalue))
    found = for_each(named(dvalue, f"{where}: dvalue"), read)
    value = next(iter(found.values()))[0]
    zero: Any = tuple(0 * site for site in value) if isinstance(value, tuple) else 0 * value
    slopes = {name: zero if slope is None else slope for name, (_, slope) in found.items()}
    if isinstance(value, np.ndarray):
        forms = [Form(found[name][0], slope) for name, slope in slopes.items()]
        forms = in_one_gauge(forms, (d_in, len(value) // d_in))
        value, slopes = (
            forms[0].value,
            {name: form.derivative for name, form in zip(slopes, forms, strict=True)},
        )
    if len(slopes) > 1:
        return Held(value, slopes)
    ((name, slope),) = slopes.items()
    return Held(value, slope, None if name == THETA else name)
