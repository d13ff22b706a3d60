"""Results, strategies and scans in files that NumPy alone can read. The format is in docs/files.md."""

from .objects import load, save

__all__ = ["load", "save"]
