"""The errors that the package raises on purpose."""


class QMetroError(Exception):
    """The base of every error that this package raises on purpose."""


class ArgumentError(QMetroError, ValueError):
    """An argument is of the wrong kind or outside its range."""


class CausalityError(QMetroError, ValueError):
    """The graph has a cycle, or uses a comb's teeth out of order."""


class WiringError(QMetroError, ValueError):
    """A wire is used twice or never or has the wrong dimension, or a measurement is missing."""


class InvalidChannelError(QMetroError, ValueError):
    """A value is not a channel, state, comb or POVM."""

    _defect: float | None = None  # its size, if it was too large to mend


class TooLargeError(QMetroError, ValueError):
    """The predicted memory passes the limit; nothing was allocated."""


class SolverError(QMetroError, RuntimeError):
    """A numerical solver is unavailable, or failed to give a number that can be trusted."""


class MissingLibraryError(QMetroError, ImportError):
    """An optional library is not installed."""
