"""Users' text and proven numbers, made fit to show."""

from decimal import ROUND_CEILING, Context


def printable(text: str) -> str:
    """`text` on one line, with its control characters written as escapes."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def rounded_up(value: float, digits: int = 7) -> str:
    """An upper bound as text. Rounded to the nearest, it could fall below a QFI that is attained."""
    ceiling = Context(prec=digits, rounding=ROUND_CEILING).create_decimal(repr(float(value)))
    return f"{float(ceiling):.{digits}g}"


def rounded_down(value: float, digits: int = 7) -> str:
    """A lower bound as text."""
    return f"{0.0 - float(rounded_up(-value, digits)):.{digits}g}"
