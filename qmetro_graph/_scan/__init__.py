"""Optimising a family of strategies over a grid of parameters."""

from .table import Scan, ScanRow

__all__ = ["Scan", "ScanRow"]
