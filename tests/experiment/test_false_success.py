"""A run that did not finish says so, and one that meets trouble names the true cause."""

import errno
import json
import signal
from pathlib import Path

import pytest
import torch
from pytorch_lightning import Callback

from eegshift import Decoder
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.run import run
from tests.experiment.sweeping import rows, train
from tests.support import command, manifest

SMALL = ["data.n_subjects=3", "data.n_trials=16", "workers=1"]
NETWORK = [*SMALL, "method=source_only", "trainer.max_steps=3"]
TERMINATING = f"+callbacks.stop._target_={__name__}.Terminating"


class Terminating(Callback):
    """Sends its own process SIGTERM, while Lightning's handler is in place."""

    spared = 0

    def __init__(self, late=False):
        self.late = late

    def on_train_start(self, trainer, module):
        if not self.late:
            self.send()

    def on_train_end(self, trainer, module):
        self.send()

    def send(self):
        Terminating.spared -= 1
        if Terminating.spared < 0:
            signal.raise_signal(signal.SIGTERM)


@pytest.mark.parametrize(("late", "spared"), [("false", 2), ("true", 1)])
def test_sigterm_is_no_success_and_keeps_the_finished_rows(tmp_path, monkeypatch, caplog, late, spared):
    monkeypatch.setattr(Terminating, "spared", spared)
    with pytest.raises(SystemExit) as stop:
        run(compose([*NETWORK, TERMINATING, f"+callbacks.stop.late={late}"]), tmp_path)
    assert (stop.value.code, "SIGTERM" in caplog.text) == (143, True)
    assert [row["target"] for row in rows(tmp_path / "results.csv")] == ["S01"]


@pytest.mark.parametrize("keys", [["-m", "targets=[S01]"], ["targets=[S01,S02]", "workers=2"]])
def test_sigterm_to_a_job_or_a_worker_fails_it_by_that_name(tmp_path, keys):
    with pytest.raises(EegshiftError, match="stopped by SIGTERM"):
        train(*NETWORK, TERMINATING, *keys, f"output_dir={tmp_path}")


def test_a_second_run_in_the_same_folder_is_refused_until_the_first_ends(tmp_path, monkeypatch):
    second, refusals, fit = compose([*SMALL, "method=tangent_lr"]), [], Decoder.fit

    def intrude_and_fit(*arguments):
        monkeypatch.undo()
        with pytest.raises(EegshiftError, match="Another run is using") as refusal:
            run(second, tmp_path)
        refusals.append(refusal)
        return fit(*arguments)

    monkeypatch.setattr(Decoder, "fit", intrude_and_fit)
    first = run(compose([*SMALL, "method=csp_lda"]), tmp_path)
    assert (len(refusals), {fold.result["method"] for fold in first.folds}) == (1, {"csp_lda"})
    assert manifest(run(second, tmp_path).folder)["method"] == "tangent_lr"


@pytest.mark.parametrize("damage", ['{"format": 1, "met', json.dumps({"format": 1})])
def test_a_damaged_manifest_loses_no_fold(tmp_path, damage):
    settings = compose([*SMALL, "method=csp_lda"])
    before = [fold.result for fold in run(settings, tmp_path).folds]
    (tmp_path / "run.json").write_text(damage)
    with pytest.raises(EegshiftError, match=r"damaged.*Repeat the run's command"):
        command("train", "--from", tmp_path)
    assert [fold.result for fold in run(settings, tmp_path).folds] == before  # their seconds too


def full_disk(*arguments, **keys):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_training_outlives_a_checkpoint_that_cannot_be_written(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(torch, "save", full_disk)
    stored = run(compose([*NETWORK, "checkpoint_minutes=0", "targets=[S01]"]), tmp_path)
    assert (len(stored.folds), stored.errors) == (1, [])
    assert caplog.text.count("Cannot write the checkpoint") == 1


def test_a_fold_that_cannot_be_written_fails_without_a_traceback(tmp_path, monkeypatch):
    monkeypatch.setattr(Decoder, "save", full_disk)
    (error,) = run(compose([*SMALL, "method=csp_lda", "targets=[S01]"]), tmp_path).errors
    assert error.startswith(f"Cannot write to {Path(tmp_path, 'folds')}: No space left")
