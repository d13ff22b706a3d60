"""Exact optima by minimisation over purifications: an attained value below, a proven one above."""
