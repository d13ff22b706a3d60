"""Upper bounds on the QFI. Each is evaluated at a feasible point, whatever the solver's accuracy."""
