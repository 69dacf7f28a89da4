import numpy as np
import pytest

from benchmarks.pages import DOCS, Page
from benchmarks.replication.page import claims, section, verdict
from benchmarks.replication.plan import papers
from benchmarks.replication.scores import Arm
from eegshift.experiment.config import compose
from eegshift.experiment.run import run
from eegshift.experiment.store import StoredRun
from tests.support import write_study


@pytest.mark.parametrize(
    ("base", "gain", "claimed", "expected"),
    [
        (0.7, 0.05, 5, "holds"),
        (0.7, 0.05, None, "holds"),
        (0.7, 0.05, 8, "holds, but smaller"),
        (0.7, 0.01, 8, "does not hold"),
        (0.7, 0.01, 2, "cannot be told"),
        (0.7, 0.01, None, "cannot be told"),
        (0.7, -0.05, None, "does not hold"),
    ],
)
def test_a_verdict_follows_from_the_interval(base, gain, claimed, expected):
    # These gains have an interval of 1.84 points to either side.
    others = np.full(4, base)
    assert verdict(others + gain + np.array([-0.01, 0.01, -0.01, 0.01]), others, claimed) == expected


def test_every_arm_is_compared_and_every_effect_has_its_arms():
    for paper in papers():
        compared = [arm for effect in (*paper.effects, paper.chosen_on_test) for arm in effect.arms]
        assert set(compared) == set(paper.arms)


@pytest.fixture
def arm(stored):
    def make(scores, learnt=0.9, **more):
        history = [{"step": 800, "accuracy/source": 0.5}, {"step": 1000, "accuracy/source": learnt}]
        return Arm(StoredRun(stored("msdan", scores, history=history, **more)), "accuracy")

    return make


def paper(key):
    return next(own for own in papers() if own.key == key)


def test_a_papers_table_pairs_its_arms_and_names_what_was_not_run(arm):
    full = arm([0.8, 0.81], result={"oracle_accuracy": 0.85})
    caption, table, choosing = section(
        paper("msdan"), {"full": full, "no_loss": arm({"S2": 0.71, "S1": 0.7}, 0.7)}
    )
    assert "took 1,000 steps" in caption
    assert "got 70 to 90%" in caption
    assert "| +8.9 | +10.0 (+10.0 to +10.0) | 80.5, 70.5 | holds |" in table
    assert table.count("not run") == 2
    assert "adds +4.5 (-1.9 to +10.9) points" in choosing


@pytest.mark.parametrize(
    ("scores", "learnt", "weights", "expected"),
    [
        ([0.7, 0.71], 0.9, [0.1, 0.5], "holds"),
        ([0.7, 0.71], 0.55, [0.1, 0.5], "cannot be told: an arm has not learnt its sources"),
        ([0.5, 0.51], 0.9, [0.1, 0.5], "cannot be told: an arm may be at chance"),
        ([0.7, 0.71], 0.9, [0.1, 0.14], "cannot be told: weights span 0.10 to 0.14, not 0.08 to 0.60"),
    ],
)
def test_one_arm_that_tests_nothing_takes_the_verdict_away(arm, scores, learnt, weights, expected):
    by_source = np.add.outer([-0.1, 0, 0.4], weights).ravel()  # differences between sources do not count
    arrays = {"sample_weights": by_source, "sample_weights/domain": np.repeat([0, 1, 2], 2)}
    full = arm([0.8, 0.81], arrays=arrays)
    _, table = section(paper("damsdaf"), {"full": full, "no_weights": arm(scores, learnt)})
    header, _, *lines = [line[2:-2].split(" | ") for line in table.splitlines() if line.startswith("| ")]
    rows = [dict(zip(header, line, strict=True)) for line in lines]
    assert [row["Verdict"] for row in rows if row["Scores"]] == [expected]


def test_the_page_quotes_the_presets_claims():
    assert Page(DOCS / "replication.md").section("claims") == claims()


def test_fusing_stored_networks_again_equals_a_run_with_that_fusion(tmp_path):
    study = write_study(tmp_path / "study", "abcde", n=60)
    keys = ["data=files", f"data.path={study}", "method=mtdann", "trainer.max_steps=2"]
    keys.append("method.source_epochs=null")

    def arm(fusion):
        settings = compose([*keys, "targets=[a]", "workers=1", f"method.fusion={fusion}"])
        return Arm(run(settings, tmp_path / fusion), "accuracy")

    iterative, vote = arm("iterative"), arm("vote")
    assert iterative.by_subject("vote") == vote.by_subject() != iterative.by_subject()
    (fold,) = iterative.run.folds
    first, *_, last = fold.scored["round_predictions"]
    assert first.tolist() == fold.scored["votes"].mean(0).argmax(1).tolist()
    assert last.tolist() == fold.scored["probabilities"].argmax(1).tolist() != first.tolist()
