"""Graphs, solutions and tables in files that NumPy alone can read. The format is in docs/files.md."""
