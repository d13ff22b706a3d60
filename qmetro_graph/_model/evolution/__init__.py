"""Lindblad equations, constant or driven: reading their terms, and solving them at any θ."""
