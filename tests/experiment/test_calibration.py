import csv

import numpy as np
import pytest

from eegshift import Decoder
from eegshift.cli import main
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from tests.support import command, data_of

KEYS = ["data.n_subjects=4", "data.n_trials=60", "data.n_channels=3", "targets=[S01,S02]"]


def test_the_command_draws_the_curves_and_says_how_many_trials_are_saved(tmp_path, capsys):
    main(["calibration", *KEYS, "-o", str(tmp_path)])
    with (tmp_path / "calibration.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["target"] == "S01"]
    assert [(row["n_labelled"], row["n_test"]) for row in rows] == [
        (str(count), "15") for count in (0, 5, 10, 20, 40, 45)
    ]
    assert float(rows[0]["alone"]) == 0.5
    assert min(float(rows[0]["transfer"]), float(rows[-1]["alone"])) > 0.7
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text(encoding="utf-8")):
        assert "data replaces" in text
        assert "Simulated data" in text


def test_each_model_gets_the_first_trials_and_no_other_label_of_the_target(monkeypatch, tmp_path):
    tasks, fit = [], Decoder.fit
    monkeypatch.setattr(Decoder, "fit", lambda self, task, how: tasks.append(task) or fit(self, task, how))
    keys = [*KEYS[:3], "targets=[S01]", "method=csp_lda"]
    command("calibration", *keys, "--trials", "35", "-o", tmp_path)
    own, (none, both, alone) = data_of(compose(keys)).subjects["S01"], tasks
    assert [[part.subject for part in task.labelled] for task in tasks] == [
        ["S02", "S03", "S04"],
        ["S02", "S03", "S04", "S01"],
        ["S01"],
    ]
    for given in (both.calibration, alone.sources[0]):
        np.testing.assert_array_equal(given.signals, own.signals[:35])
        np.testing.assert_array_equal(given.labels, own.labels[:35])
    for task in (none, both, alone):
        np.testing.assert_array_equal(task.target.signals, own.signals[45:])


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["protocol=loso"], "grants no labelled trials"),
        (["method=damsdaf"], "cannot run without the target's labels"),
        (["--trials", "46"], "from 0 to 45"),
    ],
)
def test_what_cannot_give_a_curve_is_refused(more, message, tmp_path):
    with pytest.raises(EegshiftError, match=message):
        command("calibration", *KEYS, *more, "-o", tmp_path)
