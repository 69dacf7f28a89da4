"""Run folders as each released format wrote them. They are never regenerated: a new format adds its own."""

import json
from pathlib import Path

import numpy as np
import pytest

from eegshift import Decoder
from eegshift.decoder.live import predict_online
from eegshift.experiment.store import StoredRun
from eegshift.report import write_report

STORED = Path(__file__).parent / "stored"
PERSON = dict(np.load(STORED / "simulated_person.npz"))
every_stored_run = pytest.mark.parametrize(
    "folder", sorted(STORED.glob("format*/*/")), ids=lambda path: f"{path.parent.name}-{path.name}"
)


def trials_for(decoder, signals):
    return decoder.trials(signals, float(PERSON["sfreq"]), PERSON["ch_names"].tolist(), tmin=0.0)


@every_stored_run
def test_a_stored_decoder_predicts_the_same(folder):
    (fold,) = StoredRun(folder).folds
    decoder = Decoder.load(fold.folder)
    probabilities = decoder.predict_proba(trials_for(decoder, PERSON["X"]))[fold.scored["trial"]]
    np.testing.assert_allclose(probabilities, fold.scored["probabilities"], atol=1e-3)


@every_stored_run
def test_a_stored_decoder_follows_a_drift_as_it_did(folder):
    """More trials than any live memory holds, so that the memory's length shows."""
    decoder = Decoder.load(StoredRun(folder).folds[0].folder)
    signals = np.concatenate([PERSON["X"] * gain for gain in np.linspace(1, 3, 14)])
    signals[:, 0] *= np.linspace(1, 2, len(signals))[:, None].astype(signals.dtype)
    expected = json.loads((folder.parent / "live.json").read_text())[folder.name]
    last = predict_online(decoder, trials_for(decoder, signals))[-len(expected) :, 0]
    np.testing.assert_allclose(last, expected, atol=1e-3)


def test_the_stored_runs_make_a_report(tmp_path):
    folders = sorted(STORED.glob("format*/*/"))
    page = write_report(folders, tmp_path, quick=True).read_text(encoding="utf-8")
    assert [folder.name for folder in folders if folder.name not in page] == []
