"""The tutorial runs in a real kernel, where results, figures and the progress bar show properly."""

import base64
import json
from pathlib import Path

import pytest

TUTORIAL = Path(__file__).parents[1] / "examples" / "tutorial.ipynb"
EXTRA_CELLS = {
    "progress": "_ = simulate(harq, ebn0_db=[9, 10], max_frames=10, progress=True)",
    "label": "attrs.evolve(results, label='<script>1</script> & co')",
    "table": "from harqflow.analysis import one_shot_table\none_shot_table(code, [9], precision=1)",
    "dataset": "from harqflow.predictors import Dataset\nDataset(np.ones((20, 8)), [1, 2] * 10)",
}


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    """The cells after a run, by their id, and every message that showed or changed an output."""
    nbclient, nbformat, _ = map(pytest.importorskip, ("nbclient", "nbformat", "ipykernel"))
    notebook, shown = nbformat.read(TUTORIAL, as_version=4), []
    notebook.cells += [nbformat.v4.new_code_cell(code, id=id) for id, code in EXTRA_CELLS.items()]

    class Client(nbclient.NotebookClient):
        def process_message(self, message, cell, index):
            shown.append((cell.id, message["content"].get("data")))
            return super().process_message(message, cell, index)

    folder = tmp_path_factory.mktemp("notebook")
    with pytest.MonkeyPatch.context() as patch:
        for name in "IPYTHONDIR", "JUPYTER_DATA_DIR":  # so that no settings of the user's count
            patch.setenv(name, str(folder))
        Client(notebook, timeout=None, resources={"metadata": {"path": folder}}).execute()
    return {cell.id: cell for cell in notebook.cells if cell.cell_type == "code"}, shown


def result_of(cell):
    return cell.outputs[-1]["data"]


def test_the_committed_notebook_has_no_outputs():
    cells = json.loads(TUTORIAL.read_text("utf-8"))["cells"]
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


def test_the_tutorial_shows_what_it_says(session):
    # One test, so that parallel workers do not each start a kernel.
    cells, shown = session
    outputs = [output for cell in cells.values() for output in cell.outputs]
    assert [output for output in outputs if output.output_type == "stream"] == []

    plots = [cell for cell in cells.values() if ".plot" in cell.source]
    assert "pyplot" not in plots[0].source
    for cell in plots:
        (picture,) = (each.data["image/png"] for each in cell.outputs if "image/png" in each.data)
        assert base64.b64decode(picture).startswith(b"\x89PNG")

    for name, heading in ("label", "round 1 BLER"), ("table", "best MCS"), ("dataset", "train"):
        assert heading in result_of(cells[name])["text/plain"]
        assert f"<th>{heading}</th>" in result_of(cells[name])["text/html"]
    assert "&lt;script&gt;1&lt;/script&gt; &amp; co" in result_of(cells["label"])["text/html"]

    bar, *_, cleared = (data for name, data in shown if name == "progress" and data)
    assert bar["text/plain"].startswith("50% Eb/N0 9 dB")
    assert (bar["text/html"].count("<progress"), cleared["text/html"]) == (1, "")
