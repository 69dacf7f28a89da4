import re
import shutil
from html import unescape
from pathlib import Path

import numpy as np
import optuna
import pytest
import yaml
from optuna.distributions import CategoricalDistribution, FloatDistribution
from scipy.stats import ttest_rel

from eegshift.cli import main
from eegshift.errors import EegshiftError
from eegshift.report import write_report
from eegshift.report.figures.search import pair_charts, setting_charts
from eegshift.report.search import Search
from eegshift.storage import write_json

RANGES = {
    "aligner.mmd.weight": FloatDistribution(0.01, 10, log=True),
    "data.window": CategoricalDistribution(["[0,2]", "[1,3]", "<b>"]),
}
TRIALS = [
    (0.01, "[1,3]", [0.6, 0.7, 0.8]),
    (5.0, "<b>", None),
    (0.1, "[0,2]", [0.7, 0.9, 0.8]),
    (10.0, "[1,3]", [0.5, 0.69, 0.61]),
    (0.11, "[0,2]", [0.8, 0.8, 0.8]),
]


@pytest.fixture
def searched(sweep):
    """Writes a search's folder from (weight, window, scores) for each trial. One without scores failed."""

    def write(trials, **best):
        sweep.mkdir(exist_ok=True)
        study = optuna.create_study(
            storage=f"sqlite:///{sweep / 'study.db'}", study_name="eegshift", direction="maximize"
        )
        for number, (*values, scores) in enumerate(trials):
            stored = {"folder": f"job{number}", "scores": dict(zip("ABC", scores or [], strict=False))}
            trial = optuna.trial.create_trial(
                state=optuna.trial.TrialState.COMPLETE if scores else optuna.trial.TrialState.FAIL,
                value=round(np.mean(scores), 9) if scores else None,
                params=dict(zip(RANGES, values, strict=True)),
                distributions=RANGES,
                user_attrs=stored,
            )
            study.add_trial(trial)
        if best:
            (sweep / "best.yaml").write_text(yaml.safe_dump({"overrides": ["method=mine"], **best}))
        return sweep

    return write


def text_of(page):
    body = page.read_text(encoding="utf-8").partition("<body>")[2]
    return " ".join(unescape(re.sub("<[^>]*>", " ", body)).split())


def test_the_page_leads_with_the_trial_in_best_yaml_and_pairs_the_others_with_it(searched, stored, tmp_path):
    stored("mine", [0.8])
    by_others = [{"targets": ["A", "C"], "trial": 2}, {"targets": ["B"], "trial": 4}]
    folder = searched(TRIALS, trial=4, search={"by_others": by_others})
    write_json(folder / "job1" / "job.json", {"format": 1, "error": "Diverged.", "objective": None})
    text = text_of(write_report([folder], tmp_path / "out"))
    assert "Trial 4 was chosen, out of 5 trials, with 80.0% balanced accuracy on 3 subjects." in text
    assert "tells it from 0 of the 3 other trials" in text
    assert "Trial 1 failed, with aligner.mmd.weight=5.0 data.window=<b>. Diverged." in text
    assert "A reduced copy." in text
    low, high = 100 * np.array(ttest_rel(TRIALS[0][2], TRIALS[4][2]).confidence_interval())
    assert "4 (chosen) 80.0 0.0 n/a n/a 0.11 [0,2] 2 80.0 0.0 -24.8 24.8 0.1 [0,2]" in text
    assert "trial 2 for A and C; trial 4 for B." in text
    assert f"0 70.0 -10.0 {low:.1f} {high:.1f} 0.01 [1,3]" in text
    assert (tmp_path / "out" / "figures" / "setting-data.window.svg").exists()
    assert (tmp_path / "out" / "tables" / "trials.tex").exists()


def test_a_steady_gap_tells_a_trial_from_the_chosen_one(searched, stored):
    stored("mine", [0.8])
    folder = searched(TRIALS, trial=2)
    assert "tells it from 1 of the 3 other trials" in text_of(write_report([folder], folder, quick=True))


def test_each_setting_is_drawn_once_with_the_chosen_trial_marked(searched, stored):
    stored("mine", [0.8])
    search = Search.read(searched(TRIALS, trial=2))
    weight, window, history = (chart.figure.axes[0] for chart in setting_charts(search))
    for axes, place in ((weight, 0.1), (window, 0), (history, 2)):
        (star,) = (line for line in axes.lines if line.get_marker() == "*")
        assert star.get_xydata().ravel() == pytest.approx([place, 80])
    assert weight.get_xscale() == "log"
    assert not {0.1, 0.11} <= set(weight.get_xticks())
    assert [tick.get_text() for tick in window.get_xticklabels()] == ["[0,2]", "[1,3]"]
    # Trial 3 is 20, 21 and 19 points behind: a standard error of 0.577, times t = 4.303.
    bar = window.collections[0].get_segments()[-1]
    np.testing.assert_allclose(bar, [[1, 57.52], [1, 62.48]], atol=0.01)
    (pair,) = pair_charts(search)
    dots = pair.figure.axes[0].collections[0]
    assert (dots.get_offsets()[0].tolist(), dots.get_array()[0]) == ([10, 1], pytest.approx(60))


def test_the_setting_that_decides_is_the_important_one(searched):
    weights = np.geomspace(0.01, 10, 20)
    trials = [(float(w), ["[0,2]", "[1,3]"][i % 2], [0.5 + i / 50] * 3) for i, w in enumerate(weights)]
    assert Search.read(searched(trials, trial=19)).importance["aligner.mmd.weight"] > 0.8


def test_a_search_for_information_has_a_page_before_it_ends(searched):
    folder = searched([(1.0, "[0,2]", [0.1, 1.9, 0.1]), (2.0, "[0,2]", [1.5, 0.2, 1.6])])
    text = text_of(write_report([folder], folder, quick=True))
    assert "Trial 1 leads so far, out of 2 trials, with 1.100 bits of information" in text
    low, high = ttest_rel([0.1, 1.9, 0.1], [1.5, 0.2, 1.6]).confidence_interval()
    assert f"0 0.700 -0.400 {low:.3f} {high:.3f}" in text


def test_the_command_writes_the_page_with_the_terminals_trial_and_the_datas_note(tmp_path, capsys):
    keys = "-m sweep=custom method=csp_lda method.n_filters=2,4 hydra/sweeper/sampler=grid workers=1"
    small = "data.n_subjects=3 data.n_trials=24 data.n_channels=6 targets=S01 sweep.objective=information"
    main(["train", *keys.split(), *small.split(), f"output_dir={tmp_path}"])
    number, objective = re.search(r"Best: trial (\d), objective ([\d.]+)", capsys.readouterr().out).groups()
    text = text_of(tmp_path / "report.html")
    shown = re.search(rf"Trial {number} was chosen, out of 2 trials, with ([\d.]+) bits", text)
    assert float(shown[1]) == pytest.approx(float(objective), abs=1e-3)
    assert "Simulated data" in text


def test_a_released_search_gets_its_page_and_is_left_unchanged(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored/folders/study", tmp_path / "a?b%20 #c")
    before = (folder / "study.db").read_bytes()
    text = text_of(write_report([folder], tmp_path / "out", quick=True))
    assert "Trial 0 was chosen, out of 2 trials, with 100.0% balanced accuracy." in text
    assert "Its settings are data.window=[0.2,1.2]" in text
    assert (folder / "study.db").read_bytes() == before


@pytest.mark.parametrize("content", [b"", b"not a database, though long enough to have a header"])
def test_a_damaged_study_is_a_plain_error(tmp_path, content):
    (tmp_path / "study.db").write_bytes(content)
    with pytest.raises(EegshiftError, match=r"Cannot read .*study\.db"):
        write_report([tmp_path], tmp_path / "out")
