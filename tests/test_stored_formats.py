"""Run folders as each released format wrote them. They are never regenerated: a new format adds its own."""

from pathlib import Path

import numpy as np
import pytest

from eegshift import Decoder
from eegshift.experiment.store import StoredRun
from eegshift.report import write_report

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize(
    "folder", sorted(STORED.glob("format*/*/")), ids=lambda path: f"{path.parent.name}-{path.name}"
)
def test_a_stored_run_opens_and_its_decoder_predicts_the_same(folder, tmp_path):
    (fold,) = StoredRun(folder).folds
    person = np.load(STORED / "simulated_person.npz")
    decoder = Decoder.load(fold.folder)
    trials = decoder.trials(person["X"], float(person["sfreq"]), person["ch_names"].tolist(), tmin=0.0)
    np.testing.assert_allclose(decoder.predict_proba(trials), fold.scored["probabilities"], atol=1e-3)
    assert fold.result["method"] in write_report([folder], tmp_path, quick=True).read_text(encoding="utf-8")
