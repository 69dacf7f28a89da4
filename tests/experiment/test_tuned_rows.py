"""From a search to a paper's table, and from a table's folder back to its rows."""

import html
import json

import numpy as np
import pytest
import yaml

from eegshift.baselines import CspLda
from eegshift.cli import main
from tests.experiment.sweeping import compare, records, rows, train
from tests.support import write_study


class Partial(CspLda):
    """Is right for the subjects that it `suits`, and wrong for the others."""

    def __init__(self, n_filters=6, suits="abcd"):
        super().__init__(n_filters)
        self.suits = suits

    def predict_proba(self, trials):
        return super().predict_proba(trials)[:, :: 1 if trials.subject in self.suits else -1]


def table_of(study, protocol, rows):
    return (
        f"data:\n  Mine: data=files data.path={study} protocol={protocol}\nrows:\n{rows}\nreference: Plain\n"
        "seeds: [0, 1]\ncommon: hydra/sweeper/sampler=grid sweep.max_targets=4"
    )


TUNED = f"  Tuned: sweep=custom method=csp_lda method._target_={__name__}.Partial +method.suits=ab,cd"
PLAIN = "  Plain: method=csp_lda"


@pytest.fixture(scope="module")
def official(tmp_path_factory):
    folder = tmp_path_factory.mktemp("official")
    study = write_study(folder / "study", "abcd", n=32)
    text = table_of(study, "loso_official", f"{PLAIN}\n{TUNED}")
    return compare(text, folder), text


def test_each_target_gets_the_settings_that_are_best_on_the_others(official):
    # Its own labels would choose the settings that suit it, and the others' choose those that do not.
    tuned = [row for row in rows(official[0] / "results.csv") if row["row"] == "Tuned"]
    found = sorted((row["target"], row["seed"], row["method.suits"], row["accuracy"]) for row in tuned)
    chosen = {"a": "cd", "b": "cd", "c": "ab", "d": "ab"}
    assert found == [(target, seed, chosen[target], "0.0") for target in "abcd" for seed in "01"]
    assert [row["Mine subjects"] for row in rows(official[0] / "table.csv")] == ["4", "4"]


def test_the_record_the_table_and_the_methods_text_say_how_it_was_tuned(official):
    out = official[0]
    tuned = [run for run in records(out, "run.json") if run["tuning"]]
    assert [(run["uses_target_labels"], run["tuning"]["ranges"]) for run in tuned] == [
        (False, {"method.suits": "ab,cd"})
    ] * 4
    for name in ("table.tex", "methods.tex", "report.html"):
        text = html.unescape((out / name).read_text())
        for words in (
            "A search of 2 trials tuned method.suits",
            "train split of 4 subjects",
            "other subjects",
        ):
            assert words in text


def test_one_winner_for_all_is_recorded_as_using_the_targets_labels(official, tmp_path):
    (best,) = official[0].glob("searches/*/best.yaml")
    train(
        "--from",
        str(best),
        "data=files",
        f"data.path={official[0].parent / 'study'}",
        f"output_dir={tmp_path}",
    )
    assert json.loads((tmp_path / "run.json").read_text())["uses_target_labels"]
    assert "not label-free" in rows(tmp_path / "results.csv")[0]["caveats"]


def test_it_resumes_and_lists_only_the_rows_of_the_file(official, tmp_path):
    out, text = official
    written = {path: path.stat().st_mtime_ns for path in out.rglob("fold.json")}
    before = rows(out / "predictions.csv")
    compare(
        f"{text.replace(TUNED, '  Other: method=csp_lda method.n_filters=2').split('common')[0]}", out.parent
    )
    assert {(row["row"], row["method.n_filters"]) for row in rows(out / "predictions.csv")} == {
        ("Plain", "6"),
        ("Other", "2"),
    }
    compare(text, out.parent)
    assert rows(out / "predictions.csv") == before
    assert written.items() < {path: path.stat().st_mtime_ns for path in out.rglob("fold.json")}.items()

    main(["report", str(out), "-o", str(tmp_path)])
    (tests,) = tmp_path.glob("Mine*/tables/tests.csv")
    assert [list(row.values())[:2] for row in rows(tests)] == [["Tuned", "Plain"]]


def test_under_loso_the_subjects_that_tuned_it_are_not_tested(tmp_path):
    study = write_study(tmp_path / "study", "abcd")
    out = compare(table_of(study, "loso", f"{PLAIN}\n{TUNED}").replace("[0, 1]", "[0]"), tmp_path)
    assert yaml.safe_load(next(out.glob("searches/*/best.yaml")).read_text())["search"]["by_others"] == []
    tuned = [row for row in rows(out / "results.csv") if row["row"] == "Tuned"]
    assert [(row["target"], row["method.suits"]) for row in tuned] == [("a", "cd"), ("b", "cd")]
    np.testing.assert_array_equal([float(row["Mine mean"]) for row in rows(out / "table.csv")], [100, 0])


def test_a_budget_without_a_tuned_row_is_a_mistake(tmp_path, capsys):
    with pytest.raises(SystemExit):
        compare(f"rows:\n{PLAIN}\ncommon: hydra.sweeper.n_trials=5", tmp_path)
    assert "none has sweep=" in capsys.readouterr().err


def test_a_range_is_given_in_words(tmp_path):
    search = [
        "sweep=custom",
        "method=tangent_lr",
        "method.c=tag(log,interval(0.1,10.0))",
        "hydra.sweeper.n_trials=1",
    ]
    train("-m", *search, f"output_dir={tmp_path / 'search'}")
    train("--from", str(tmp_path / "search/best.yaml"), f"output_dir={tmp_path / 'run'}")
    assert "method.c from 0.1 to 10.0 on a log scale" in rows(tmp_path / "run/results.csv")[0]["caveats"]
