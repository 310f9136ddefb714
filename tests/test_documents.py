"""Run the examples, and all code in the README and the manual."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from pgmpy_ctbn.cli import main
from tools.notebook_pages import executed
from tools.notebooks import all_notebooks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)


# The NAFLD cohort has fragile edges and tied dates, as the manual says.
pytestmark = pytest.mark.filterwarnings('ignore:.*pass adjust="all"')


def test_the_site_runs_the_examples_and_the_solutions_and_shows_their_output(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path / "site"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    reference = (tmp_path / "site/api/index.html").read_text(encoding="utf-8")
    assert all(name in reference for name in ("add_cims", "plot_graph", "map_query", "to_dbn"))
    for script in ROOT.glob("examples/**/*.py"):
        page = (tmp_path / "site/notebooks" / script.stem / "index.html").read_text("utf-8")
        assert "_files/output" in page or "data-edge" in page
        warned = re.findall(r"\w+Warning: .*", page)
        assert all("pass adjust=" in text or "check of fit" in text for text in warned), warned
        assert ("output/multimorbidity.html" in page) == (script.stem == "multimorbidity")


def test_the_notebooks_are_those_of_the_scripts():
    written = {
        path.relative_to(ROOT): nbformat.read(path, 4) for path in ROOT.glob("notebooks/**/*.ipynb")
    }
    assert written == dict(all_notebooks()), "Run `make notebooks`."


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("notebooks/course/*.ipynb")), ids=lambda path: path.stem
)
def test_a_lesson_runs_without_its_solutions(path):
    sources = [cell.source for cell in executed(path).cells]
    assert sources.count("# Your answer") == (4 if path.stem.startswith("3_") else 3)
    assert not any("assert" in source for source in sources)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_the_code_of_a_page_runs_and_its_links_lead_somewhere(path, capsys):
    """A block with a title is a file. A `text` block is what the block before it prints."""
    text, namespace = path.read_text(encoding="utf-8"), {"__name__": "page"}
    for language, title, body in BLOCK.findall(text):
        if title:
            Path(title).write_text(body, encoding="utf-8")
        elif language == "python":
            capsys.readouterr()
            exec(compile(body, path.name, "exec"), namespace)
        elif language == "text":
            assert capsys.readouterr().out.split() == body.split()
        elif language == "sh":
            for command in re.findall(r"^pgmpy-ctbn (.*)", body, re.MULTILINE):
                assert main(shlex.split(command, comments=True)) == 0
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (path.parent / target).exists()
