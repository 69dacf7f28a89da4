import csv
import html
import logging
from dataclasses import replace

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score

from eegshift import Decoder
from eegshift.analyses.control_scores import Score, read_controls, write_controls_table
from eegshift.cli.terminal import print_scores
from eegshift.errors import EegshiftError
from eegshift.experiment.admission import EYES_NOTICE, admitted
from eegshift.experiment.config import compose
from eegshift.experiment.patterns import pattern
from eegshift.experiment.run import run
from eegshift.report import write_report
from eegshift.report.comparison import gather
from eegshift.report.controls import controls_table, doubts
from eegshift.sweeps.folder import merge
from tests.datasets.studies import Run, write_fif
from tests.support import made_up_dataset, read_arrays

CHANNELS = ("C3", "Cz", "C4", "F7", "F8", "O1", "O2")
DENSE = (*(f"{row}{n}" for row in ("FC", "C", "CP", "P") for n in range(1, 7)), "Fp1", "O1")
WIDE = ["preprocess.steps.bandpass.low=0.5", "data.window=[-1,2]"]


def simulated(number, planted, channels=CHANNELS, tmin=-1.0, n=40):
    """(trials, channels, times) at 100 Hz and labels: strong imagery from the cue on, and any confound."""
    random = np.random.default_rng(number)
    times, labels = np.arange(100 * tmin, 200) / 100, random.permutation(np.arange(n) % 2)
    signals, each = 10 * random.standard_normal((n, len(channels), len(times))), np.arange(n)

    def rhythm(first, second, when, amplitude):
        rows = np.where(labels, channels.index(first), channels.index(second))
        signals[each, rows] += amplitude * when * np.sin(20 * np.pi * times + random.uniform(0, 7, (n, 1)))

    rhythm("C4", "C3", times >= 0, 100)
    if planted == "eyes":
        signals[:, 3] += 20 * (2 * labels[:, None] - 1) * ((times > 0.3) & (times < 1))
    elif planted == "occipital":
        rhythm("O1", "O2", times >= 0, 10)
    elif planted == "before_cue":
        rhythm("C3", "C4", times < 0, 10)
    return signals, labels


def study(folder, planted=None, channels=CHANNELS, tmin=-1.0):
    folder.mkdir()
    for number, name in enumerate("abc"):
        X, labels = simulated(number, planted, channels, tmin)
        y = np.array(["left_hand", "right_hand"])[labels]
        np.savez(folder / f"{name}.npz", X=X, y=y, sfreq=100, ch_names=channels, tmin=tmin, unit="uV")
    return ["data=files", f"data.path={folder}", "method=csp_lda", "workers=1"]


def table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def findings(*folders):
    (comparison,) = gather(folders)[0]
    return {row[0]: row[-2] for row in controls_table(comparison).rows}, doubts(comparison)


@pytest.mark.parametrize("planted", [None, "eyes", "occipital", "before_cue"])
def test_a_control_finds_its_own_confound_and_not_the_imagery(tmp_path, planted):
    stored = run(compose([*study(tmp_path / "data", planted), *WIDE, "controls=true"]), tmp_path / "run")
    found, sentences = findings(stored.folder)
    assert list(found) == ["eyes", "occipital", "before_cue"]
    assert found == {name: "above chance" if name == planted else "not above chance" for name in found}
    assert [f"the {planted} control" in sentence for sentence in sentences] == [True] * bool(planted)
    rows = table(stored.folder / "controls.csv")
    assert " ".join(rows[0]) == "control target balanced_accuracy n_test"
    assert [(row["target"], row["n_test"]) for row in rows] == [(name, "40") for name in "abc"] * 3
    assert all(float(row["balanced_accuracy"]) > 0.9 for row in rows if row["control"] == planted)


def test_the_sentence_names_only_the_method_that_lets_the_confound_in(tmp_path, caplog):
    keys = study(tmp_path / "data", "eyes")
    motor = run(compose([*keys, "data.channels=[C3,C4]", "controls=true"]), tmp_path / "sweep" / "motor")
    found, sentences = findings(motor.folder)
    assert (found["eyes"], sentences) == ("above chance", [])
    assert EYES_NOTICE not in caplog.text

    run(compose([*keys, WIDE[0]]), tmp_path / "sweep" / "wide")
    assert caplog.text.count(EYES_NOTICE) == 1
    (sentence,) = findings(tmp_path / "sweep")[1]
    assert "csp_lda bandpass.low=0.5 can pick it up" in sentence
    page = write_report([tmp_path / "sweep"], tmp_path / "report", quick=True).read_text(encoding="utf-8")
    assert sentence in html.unescape(page.split("<section")[0])
    assert "Scalp patterns" in page

    write_controls_table(tmp_path / "sweep", merge(tmp_path / "sweep"))
    assert table(tmp_path / "sweep" / "controls.csv") == table(motor.folder / "controls.csv")
    run(compose([*keys, "protocol=loso_official", "controls=true"]), tmp_path / "sweep" / "other")
    write_controls_table(tmp_path / "sweep", merge(tmp_path / "sweep"))
    rows = table(tmp_path / "sweep" / "controls.csv")
    assert {(row["protocol"], row["n_test"]) for row in rows} == {("loso", "40"), ("loso_official", "20")}


def test_controls_join_a_finished_run_and_leave_with_its_folds(tmp_path):
    keys, folder = study(tmp_path / "data"), tmp_path / "run"

    def stamps():
        return {path: path.stat().st_mtime_ns for path in folder.glob("folds/*/fold.json")}

    run(compose(keys), folder)
    before, results = stamps(), table(folder / "results.csv")
    assert not (folder / "controls.csv").exists()
    for more in (["controls=true"], []):
        run(compose([*keys, *more]), folder)
        assert (stamps(), table(folder / "results.csv")) == (before, results)
        assert len(table(folder / "controls.csv")) == 9
    assert read_controls(run(compose([*keys, "data.subjects=[a,b]"]), folder)) == []
    assert not (folder / "controls.csv").exists()
    with pytest.raises(EegshiftError, match="controls must be true or false"):
        run(compose([*keys, "controls=eyes"]), folder)


def test_what_the_data_cannot_support_is_named(tmp_path, capsys):
    keys = study(tmp_path / "data", channels=CHANNELS[:3], tmin=0)
    stored = run(compose([*keys, "controls=true"]), tmp_path / "run")
    assert set(findings(stored.folder)[0].values()) == {"not run"}
    assert table(stored.folder / "controls.csv") == []
    print_scores(stored)
    output = capsys.readouterr().out
    for reason in ("no EOG or frontal channel", "no occipital channel", "under 0.25 s before the cue"):
        assert reason in output


def test_eog_is_preferred_and_trials_are_matched_when_a_probe_loses_one(tmp_path, caplog):
    caplog.set_level(logging.WARNING)
    (tmp_path / "data").mkdir()
    names = ("C3", "Cz", "C4", "HEOG", "Fp1")
    for number in range(2):
        X, labels = simulated(number, "eyes", names)
        # The recording starts at the first cue, so that trial has nothing before it.
        recording = Run(np.hstack(list(X))[:, 100:], 300 * np.arange(len(X)), labels, 100, names)
        write_fif(tmp_path / "data" / f"S{number}_raw.fif", recording)
    keys = ["data=files", f"data.path={tmp_path / 'data'}", "method=csp_lda", "data.window=[0,1]"]
    eyes, _, before_cue = read_controls(run(compose([*keys, "workers=1", "controls=true"]), tmp_path / "run"))
    assert eyes.channels == ["HEOG"]
    assert [score.balanced_accuracy > 0.9 for score in eyes.scores.values()] == [True, True]
    assert [score.n_test for score in before_cue.scores.values()] == [39, 39]
    assert "Dropped" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "channels", "expected"),
    [
        ([], CHANNELS, ["occipital"]),
        (["preprocess.steps.bandpass.low=0.5"], CHANNELS, ["occipital"]),  # its own bands start at 8 Hz
        (["method.channel_sets=[sensorimotor]"], CHANNELS, []),
        (["method=csp_lda", "preprocess.steps.bandpass=null"], CHANNELS, ["eyes", "occipital"]),
        (["method=csp_lda", "preprocess.steps.bandpass.low=4"], CHANNELS, ["occipital"]),
        (["method=csp_lda", WIDE[0], "preprocess.steps.bandpass.high=4"], CHANNELS, ["eyes"]),
        (["method=csp_lda", WIDE[0], "+preprocess.channels=motor"], DENSE, []),
        (["method=csp_lda", WIDE[0]], ("C3", "C4", "EOG1"), ["eyes"]),
    ],
)
def test_what_a_method_lets_in(keys, channels, expected):
    data = made_up_dataset("a", n_chans=len(channels))
    data = replace(data, subjects={"a": replace(data.subjects["a"], ch_names=channels)})
    assert admitted(Decoder(compose(keys).recipe), data) == expected


def test_a_score_counts_unequal_classes_as_fewer_trials():
    labels, predicted = np.array([0] * 2 + [1] * 8), np.array([0, 1, 1, 1, 1, 1, 1, 1, 0, 0])
    assert Score.of(labels, predicted) == Score(balanced_accuracy_score(labels, predicted), 10, 6.4)


def test_a_pattern_is_a_correlation_that_ignores_session_offsets():
    random = np.random.default_rng(0)
    power, probabilities = random.normal(size=(20, 1, 3)), random.dirichlet([1, 1], 20)
    expected = np.corrcoef(probabilities.T, power[:, 0].T)[:2, 2:]
    twice = np.concatenate([power, power + 5]), np.tile(probabilities, (2, 1)), np.repeat([0, 1], 20)
    np.testing.assert_allclose(pattern(*twice)[0], expected)


def test_the_defaults_pattern_lies_over_the_opposite_motor_cortex(tmp_path):
    stored = run(compose(["data.n_subjects=3", "data.n_trials=40", "workers=1"]), tmp_path)
    left_hand, right_hand = read_arrays(tmp_path / "patterns.safetensors")[0]["patterns"].mean(axis=0)[0]
    names = stored.manifest["data"]["ch_names"]
    assert (names[left_hand.argmin()], names[right_hand.argmin()]) == ("C4", "C3")
