"""Install the package as a user would, and run the README's first example and the command.

Each source gets a clean environment and a folder outside the checkout. The folder holds a user's own
`solvers.py` and `compiler.py`, which the package must neither import nor hide.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SOURCES = ("wheel", "git", "clone without links")
COMMAND = ("exact", "par_dephasing", "-p", "0.75", "-n", "2", "--json")

AFTER_EXAMPLE = """
import pathlib, sys
import qmetro_graph

package = pathlib.Path(qmetro_graph.__file__).resolve().parent
assert package.is_relative_to(pathlib.Path(sys.prefix).resolve()), f"imported from {package}"
assert (package / "py.typed").is_file(), "py.typed was not installed"
for name in ("solvers", "compiler"):
    assert name not in sys.modules, f"the package imported the user's {name}.py"
    assert not (package.parent / name).exists(), f"the package installed a top-level {name}"
    assert __import__(name).OWNER == "user"
"""


def run(*command: str | Path, folder: Path) -> str:
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)
    print(done.stdout, end="", flush=True)
    if done.returncode:
        sys.exit(f"failed with exit status {done.returncode}: {' '.join(map(str, command))}")
    return done.stdout


def first_example() -> str:
    block = re.search(r"^```python\n(.*?)^```", (ROOT / "README.md").read_text("utf-8"), re.M | re.S)
    if block is None:
        sys.exit("README.md has no python block")
    return block[1]


def check(source: str, folder: Path) -> None:
    example = first_example()
    venv.create(folder / "environment", with_pip=True, symlinks=os.name != "nt")
    programs = folder / "environment" / ("Scripts" if os.name == "nt" else "bin")
    pip = (programs / "python", "-m", "pip")
    if source == "wheel":
        run(*pip, "wheel", "-q", "--no-deps", "--wheel-dir", folder, ROOT, folder=folder)
        (requirement,) = map(str, folder.glob("*.whl"))
    elif source == "git":
        requirement = f"git+{ROOT.as_uri()}"
    else:  # as git clones on Windows
        run("git", "clone", "-q", "-c", "core.symlinks=false", ROOT, "clone", folder=folder)
        requirement = str(folder / "clone")
    run(*pip, "install", "-q", requirement, folder=folder)

    work = folder / "my project"
    work.mkdir()
    for name in ("solvers", "compiler"):
        (work / f"{name}.py").write_text('OWNER = "user"\n')
    (work / "example.py").write_text(example + AFTER_EXAMPLE, "utf-8")
    run(programs / "python", "example.py", folder=work)
    json.loads(run(programs / "qmetro-graph", *COMMAND, folder=work))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=SOURCES, help="all but the wheel install the last commit")
    only = parser.parse_args().only
    for source in [only] if only else SOURCES:
        with tempfile.TemporaryDirectory() as folder:
            check(source, Path(folder))
        print(f"installed from {source}: the example and the command run", flush=True)


if __name__ == "__main__":
    main()
