"""Optimal quantum-metrology protocols and proven limits, for any protocol written as a graph."""
