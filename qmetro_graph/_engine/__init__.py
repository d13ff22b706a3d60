"""What the public calls do, as functions of a `Graph` and a `Solution`."""
