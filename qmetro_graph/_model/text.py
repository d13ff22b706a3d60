"""Users' text, made fit to show."""


def printable(text: str) -> str:
    """`text` on one line, with its control characters written as escapes."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
