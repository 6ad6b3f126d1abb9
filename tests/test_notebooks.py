"""The notebooks run offline from top to bottom, and are stored fit to be browsed."""

import json
import re
import shutil
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
FOLDER = ROOT / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)

# The kernel is another process, beyond conftest's guard. Its own channels are not Python sockets.
OFFLINE = """
import sys

def _refuse_connections(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo"):
        raise OSError("a notebook must run offline")

sys.addaudithook(_refuse_connections)
"""


def read(path):
    return nbformat.read(path, as_version=4)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def pictures(cell):
    return sum("image/png" in output.get("data", {}) for output in cell.outputs)


@pytest.fixture
def kernel(tmp_path, monkeypatch):
    """The name of a kernel that is this interpreter, without the user's own settings."""
    spec = tmp_path / "jupyter/kernels/under-test/kernel.json"
    spec.parent.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec.write_text(json.dumps({"argv": command, "display_name": "Test", "language": "python"}))
    for name in ("JUPYTER_PATH", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"):
        monkeypatch.setenv(name, str(tmp_path / "jupyter"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    return spec.parent.name


@each_notebook
def test_a_notebook_runs_offline_and_draws_its_stored_pictures(path, kernel, tmp_path):
    for folder in ("notebooks", "solvers"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("run"))
    notebook = read(path)
    stored = [pictures(cell) for cell in code_cells(notebook)]
    notebook.cells.insert(0, nbformat.v4.new_code_cell(OFFLINE))

    NotebookClient(notebook, kernel_name=kernel).execute(cwd=tmp_path / "notebooks")

    assert [pictures(cell) for cell in code_cells(notebook)[1:]] == stored


@each_notebook
def test_a_stored_notebook_was_run_in_order_with_pictures_and_no_errors(path):
    notebook = read(path)
    nbformat.validate(notebook)
    cells = code_cells(notebook)

    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any(map(pictures, cells))
    for cell in cells:
        assert pictures(cell) >= cell.source.count("plt.subplots("), cell.source
        for output in cell.outputs:
            assert output.output_type != "error", cell.source
            assert output.get("name") != "stderr", output.text


@each_notebook
def test_a_stored_notebook_is_small_static_and_free_of_its_machine(path):
    assert path.stat().st_size < 1_000_000
    for cell in code_cells(read(path)):
        assert "execution" not in cell.metadata
        for output in cell.outputs:
            data = output.get("data", {})
            assert set(data) <= {"text/plain", "text/html", "image/png"}
            text = output.get("text", "") + data.get("text/plain", "") + data.get("text/html", "")
            assert not re.search(r"<script| at 0x|(?<![\w<])/\w+/\w|[A-Z]:\\", text), text


@each_notebook
def test_a_notebooks_links_lead_to_files_and_headings(path):
    prose = "\n".join(cell.source for cell in read(path).cells if cell.cell_type == "markdown")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", prose):
        headings = re.findall(r"^#+ (.*)", (FOLDER / target).read_text("utf-8"), re.MULTILINE)
        slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
        assert not anchor or anchor in slugs, target


def test_the_readme_lists_every_notebook():
    listed = re.findall(r"\]\((\w+\.ipynb)\)", (FOLDER / "README.md").read_text("utf-8"))
    assert listed
    assert listed == [path.name for path in NOTEBOOKS]
