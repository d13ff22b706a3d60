"""The see-saw: one executor for flat programs, its local updates, and the search around it."""
