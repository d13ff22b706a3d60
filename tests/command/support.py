import shlex

import numpy as np

from qmetro_graph._cli import sources
from qmetro_graph._cli.parser import make_parser


def assert_reads(line, ch):
    """The file and options of `line` give the channel `ch`."""
    read = sources.channel(make_parser().parse_args(["exact", *shlex.split(line)]))
    assert read.dims == ch.dims
    np.testing.assert_allclose([read.choi, read.dchoi], [ch.choi, ch.dchoi], atol=1e-6)


def one_line(run, line, status, message):
    assert run(line, status) == ""
    assert run.err.startswith("qmetro-graph: error: ") and run.err.count("\n") == 1 and message in run.err
