"""`python -m qmetro_graph` is the `qmetro-graph` command."""

from ._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
