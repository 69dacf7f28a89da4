import pytest

from eegshift.cli import main
from tests.sitting.support import record


@pytest.fixture(scope="session")
def sitting(tmp_path_factory):
    """A simulated person's folder, with two runs of left, right and rest."""
    return record(tmp_path_factory.mktemp("sittings") / "ann", runs=2, cues=5)


@pytest.fixture(scope="session")
def personal(sitting, tmp_path_factory):
    path = tmp_path_factory.mktemp("decoder") / "ann.safetensors"
    main(["adapt", "pretrained", str(sitting), "--use-labels", "-o", str(path)])
    return path
