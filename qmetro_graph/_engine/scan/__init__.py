"""Optimising a family of strategies over a grid of parameters."""
