"""The notebooks run, and the outputs stored in them are small, clean and current."""

import re

import nbformat
import pytest

from experiments.notebooks import FOLDER, execute

each_notebook = pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem
)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def text_of(output):
    return output.text if "text" in output else output.data["text/plain"]


def outline(notebook):
    """What each cell shows, less the numbers, whose last digits depend on the machine."""

    def words(output):
        if "image/png" in output.get("data", {}):
            return "a picture"
        return re.sub(r"[-+]?\d[\d.,]*(e[-+]\d+)?", " ", text_of(output)).split()

    return [[words(output) for output in cell.outputs] for cell in code_cells(notebook)]


@each_notebook
def test_it_runs_and_shows_what_is_stored(path):
    stored = nbformat.read(path, as_version=4)
    assert outline(execute(path)) == outline(stored), "Refresh the outputs: make notebooks"


@each_notebook
def test_the_stored_outputs_are_small_and_clean(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    outputs = [output for cell in cells for output in cell.outputs]
    assert path.stat().st_size < 250_000
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", {}) for output in outputs)
    for output in outputs:
        assert output.output_type != "error" and output.get("name") != "stderr"
        assert not re.search(r"(^|[\s'\"])/\w+/|[A-Z]:\\|\r| at 0x", text_of(output))
