import pytest

from eegshift.report import write_report
from eegshift.report.comparison import gather
from eegshift.report.figures.ladder import ladder_chart
from eegshift.report.ladder import ladder_tables, ladders

NO_CONTROL = {"absent": {"control": "the method has no aligner"}}


@pytest.fixture
def laddered(stored):
    """Writes a run whose ladder has these scores for each subject, by rung."""

    def write(method, seed=0, **scores):
        folder = stored(method, scores.pop("full"), seed=seed, ladder=NO_CONTROL)
        (folder / "ladder").mkdir()
        for rung, own in scores.items():
            stored(rung, own, seed=seed).rename(folder / "ladder" / rung)

    return write


def the_ladders(sweep):
    (comparison,), _ = gather([sweep])
    return ladders(comparison)


def test_gains_are_paired_and_skip_a_rung_that_is_absent(laddered, stored, sweep):
    laddered("mine", none=[0.5, 0.7], recentring=[0.6, 0.9], normalisation=[0.6, 0.9], full=[0.65, 0.85])
    stored("plain", [0.5, 0.5])
    (table,) = ladder_tables(the_ladders(sweep))
    # Gains of 10 and 20 points have a standard error of 5, and t is 12.706 at one degree of freedom.
    assert [" ".join(map(str, row)) for row in table.rows] == [
        "none 60.0 n/a n/a n/a 2",
        "recentring 75.0 +15.0 -48.5 +78.5 2",
        "normalisation 75.0 +0.0 +0.0 +0.0 2",
        "control n/a n/a n/a n/a 0",
        "full 75.0 +0.0 -63.5 +63.5 2",
        "full over none 75.0 +15.0 +15.0 +15.0 2",
    ]
    assert "It has no rung control: the method has no aligner." in table.notes

    scores, gains = ladder_chart(the_ladders(sweep)).figure.axes
    assert scores.lines[0].get_xydata().ravel() == pytest.approx([0, 60, 1, 75, 2, 75, 4, 75])
    assert gains.lines[0].get_ydata() == pytest.approx([-48.5, 78.5], abs=0.1)


def test_a_fold_that_one_rung_lacks_is_left_out_of_all(laddered, sweep):
    whole = {"recentring": [0.6, 0.6], "normalisation": [0.6, 0.6]}
    laddered("mine", none=[0.5, 0.5], full=[0.7, 0.7], **whole)
    laddered("mine", seed=1, none=[0.7, None], full=[0.9, 1.0], **whole)
    (ladder,) = the_ladders(sweep)
    assert ladder.scores["full"] == pytest.approx([0.8, 0.7])
    assert ladder.scores["none"] == pytest.approx([0.6, 0.5])
    assert "Some folds (1) are unfinished on one rung" in " ".join(ladder_tables([ladder])[0].notes)


def test_a_ladder_without_a_finished_rung_has_no_figure(laddered, sweep):
    laddered("mine", none=[None], recentring=[0.6], normalisation=[0.6], full=[0.7])
    assert ladder_chart(the_ladders(sweep)) is None
    assert str(ladder_tables(the_ladders(sweep))[0].rows[-1][2]) == "n/a"


def test_the_report_holds_the_table_and_the_figure(laddered, sweep, tmp_path):
    laddered("mine", none=[0.5, 0.7], recentring=[0.6, 0.9], normalisation=[0.6, 0.9], full=[0.65, 0.85])
    page = write_report([sweep], tmp_path / "report", quick=True).read_text(encoding="utf-8")
    for text in ("The ladder of mine", "+78.5", "It has no rung control", "the mean score on each rung"):
        assert text in page
    assert (
        '"headline">mine scores 75.0% balanced accuracy on 2 subjects. Over its ladder, from no adaptation '
        "to the full method, it gains 15.0 points (95% interval +15.0 to +15.0).<"
    ) in page
