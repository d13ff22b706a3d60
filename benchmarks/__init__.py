"""Measurements of every speed target, beside QMetro++. Run `make bench ARGS=--help`."""
