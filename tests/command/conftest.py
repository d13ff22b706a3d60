import json
import shlex

import pytest

from qmetro_graph._cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in an empty folder; return stdout, parsed if it is JSON. None is any failure."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        code = main(shlex.split(line))
        out, run.err = capsys.readouterr()
        assert code != 0 if status is None else code == status, run.err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in line else out

    return run
