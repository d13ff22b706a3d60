"""The arguments and the result of the exact optima."""
