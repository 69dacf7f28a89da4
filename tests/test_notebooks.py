"""Each notebook runs from top to bottom, with its parameters cell replaced by a tiny budget."""

from pathlib import Path

import nbformat
import pytest
from jupyter_client import KernelManager
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
TINY = """
SETTINGS = ["data.n_subjects=2", "data.n_trials=16", "trainer.max_steps=2", "workers=1"]
N_PEOPLE, N_TRIALS = 3, 24
"""
SHOWS = {
    "1_first_comparison": "subjects harmed",
    "2_own_recordings": "Decoded 24 trials",
    "3_new_aligner": "loss/moments",
    "4_own_method": "gain",
}


@pytest.fixture
def kernel():
    """One for all the notebooks, since importing the libraries takes longer than running them."""
    manager = KernelManager(client_class="jupyter_client.asynchronous.AsyncKernelClient")
    manager.start_kernel()
    yield manager
    manager.shutdown_kernel()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_is_stored_without_output(path):
    cells = nbformat.read(path, as_version=4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


def test_all_run(kernel, tmp_path):
    """As one test, so that parallel workers do not each start a kernel."""
    for path in NOTEBOOKS:
        (tmp_path / path.stem).mkdir()
        assert SHOWS[path.stem] in outputs_of(path, kernel, tmp_path / path.stem), path.name


def outputs_of(path, kernel, folder):
    notebook = nbformat.read(path, as_version=4)
    (parameters,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    parameters.source = TINY
    if path.stem == "1_first_comparison":  # its data are Epochs, and not the simulator's keys
        parameters.source += 'SETTINGS = [key for key in SETTINGS if not key.startswith("data.")]'
    afresh = f"import os; os.chdir({str(folder)!r})\n%reset -f"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(afresh))
    client = NotebookClient(notebook, km=kernel, timeout=600, startup_timeout=300)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    return str([cell.get("outputs") for cell in notebook.cells])
