"""Every python block of the README and the manual runs: a page's blocks in order, in one namespace.

A block that cannot run here has `<!-- not run: reason -->` on the line before it.
The examples in the docstrings of the public API run too, each in an empty namespace.
"""

import doctest
import inspect
import re
import sys
import textwrap
import tomllib
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import qmetro_graph as qg
from qmetro_graph._model.limits import memory_limit, set_memory_limit

ROOT = Path(__file__).resolve().parent.parent
FENCE = re.compile(
    r"(?P<skip><!-- not run: \S.*-->\s*\n)?"
    r"^[ \t]*(?P<fence>`{3,})(?P<language>\w*).*\n(?P<code>(?s:.*?))^[ \t]*(?P=fence)",
    re.MULTILINE,
)


def python_blocks(text):
    """The code of each block, padded so that a traceback shows the line numbers of the page."""
    return [
        "\n" * text.count("\n", 0, block.start("code")) + textwrap.dedent(block["code"])
        for block in FENCE.finditer(text)
        if block["language"] in ("python", "py") and not block["skip"]
    ]


PAGES = [
    str(page.relative_to(ROOT))
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    if python_blocks(page.read_text("utf-8"))
]


def test_blocks_are_found_and_skipped():
    page = (
        "```python\na = 1\n```\n"
        "<!-- not run: needs a cluster -->\n```python\nb = 2\n```\n"
        "```sh\nmake\n```\n"
        "- item\n\n    ```python\n    c = 3\n    ```\n"
    )
    assert python_blocks(page) == ["\na = 1\n", "\n" * 13 + "c = 3\n"]


def test_the_readme_leads_to_every_page():
    """MkDocs checks the manual's own links, but never sees the README."""
    links = re.findall(r"\]\((?!https:)([^)#]+)", (ROOT / "README.md").read_text("utf-8"))
    assert [link for link in links if not (ROOT / link).exists()] == []
    assert {f"docs/{page.name}" for page in (ROOT / "docs").glob("*.md")} - set(links) == {"docs/index.md"}


def test_the_citation_names_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"version: {version}" in (ROOT / "CITATION.cff").read_text("utf-8").splitlines()


@pytest.mark.filterwarnings("ignore:.*non-interactive.*cannot be shown")
@pytest.mark.parametrize("page", PAGES)
def test_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A real module, as a user's script is, so that the functions it defines can be sent to other processes.
    script = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    limit = memory_limit()
    try:
        for code in python_blocks((ROOT / page).read_text("utf-8")):
            exec(compile(code, str(ROOT / page), "exec"), vars(script))
    finally:
        plt.close("all")
        set_memory_limit(limit)


def public(owner, prefix=""):
    """Each public name with its object, through modules and classes."""
    names = owner.__all__ if inspect.ismodule(owner) else [name for name in dir(owner) if name[0] != "_"]
    for name in names:
        member = getattr(owner, name)
        yield prefix + name, member
        if inspect.ismodule(member) or inspect.isclass(member):
            yield from public(member, f"{prefix}{name}.")


EXAMPLES = {
    name: test
    for name, member in public(qg)
    if (test := doctest.DocTestParser().get_doctest(member.__doc__ or "", {}, name, None, None)).examples
}
MAIN = {
    "": "Channel Result Strategy compile evaluate load optimize scan state_qfi",
    "Channel.": "at",
    "Measurement.": "estimate",
    "Result.": "evaluate measurement simulate",
    "Strategy.": "channel comb control measure state",
    "bounds.": "adaptive asymptotic of parallel",
    "channels.": "markov signal",
    "exact.": "adaptive_cost adaptive_qfi channel_qfi comb_qfi parallel_cost parallel_qfi",
    "interop.": "to_circuit",
    "strategies.": " ".join(qg.strategies.__all__),
}


def test_the_main_functions_have_an_example_that_shows_a_number():
    shown = {name for name, test in EXAMPLES.items() if any(re.search(r"\d", e.want) for e in test.examples)}
    assert {prefix + name for prefix, names in MAIN.items() for name in names.split()} - shown == set()


@pytest.mark.parametrize("name", EXAMPLES)
def test_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    report = []
    outcome = doctest.DocTestRunner(verbose=False).run(EXAMPLES[name], out=report.append)
    assert not outcome.failed, "".join(report)
