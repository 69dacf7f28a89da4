import logging

import pytest

from eegshift.experiment.config import compose
from eegshift.experiment.forecast import Board, Forecast, Workload, estimate
from eegshift.experiment.run import run
from eegshift.experiment.wording import duration
from eegshift.sweeps.counting import count_folds
from tests.experiment.sweeping import SMALL, compare


def network(method, n_folds, **more):
    return Workload(method, method, True, n_folds, **more)


def test_each_job_takes_the_time_of_those_most_like_it():
    workloads = [
        network("dann", 10, n_starts=4, fold_seconds=[9.0, 2.0, 2.0], start_seconds=7.0),
        network("dann", 20, n_starts=5),
        network("msdan", 0, fold_seconds=[6.0, 6.0, 6.0, 6.0]),
        network("wdan", 2),
        Workload("csp", "csp", False, 30),
    ]
    found = estimate(workloads, n_workers=1)
    assert found.seconds == (10 * 2 + 4 * 7) + (20 * 2 + 5 * 7) + 2 * 6
    assert (found.n_folds, found.n_guessed, found.n_untimed) == (62, 2, 30)
    assert "at least 2 minutes. That leaves out 30" in found.sentence("The sweep")
    assert estimate(workloads, n_workers=2, n_jobs=3).seconds == found.seconds / 6


@pytest.mark.parametrize(("seconds", "words"), [(0.2, "1 second"), (100, "2 minutes"), (9000, "2.5 hours")])
def test_durations(seconds, words):
    assert duration(seconds) == words


def test_a_sweeps_estimate_is_given_once_and_again_only_if_it_was_far_off(tmp_path, caplog):
    caplog.set_level(logging.INFO, "eegshift")
    jobs = {name: [network(name, 100)] for name in ("dann", "msdan", "wdan")}
    Board(tmp_path).open(jobs, "The table", n_jobs=1)
    for name, seconds in (("dann", 6.0), ("msdan", 6.5), ("wdan", 60.0)):
        Forecast([network(name, 99, fold_seconds=[seconds])], 1, tmp_path / name, tmp_path).update()
        (tmp_path / name).mkdir()
        (tmp_path / name / "job.json").touch()
    assert caplog.messages == [
        "The table has 299 folds left, which will take about 30 minutes. "
        "For 200 of them, that assumes the speed of another method.",
        "The table has 99 folds left, which will take about 1.6 hours.",
    ]


def test_folds_are_counted_with_their_rungs_and_shared_starts_and_less_the_finished(tmp_path, caplog):
    caplog.set_level(logging.INFO, "eegshift")
    grouped = ["protocol=grouped", "protocol.groups=2"]
    keys = {
        "begun": ["method=csp_lda"],
        "ladder": ["method=dann", "ladder=true", *grouped],
        "sharing": ["method=source_only", *grouped],
        "broken": ["method=csp_lda", "targets=[nobody]"],
    }
    run(compose([*SMALL, "method=csp_lda", "targets=[S01,S02]"]), tmp_path / "begun")
    assert "This run has 1 fold left, which will take about" in caplog.text

    count = count_folds({tmp_path / name: compose([*SMALL, *own]) for name, own in keys.items()})
    assert count.sentence("It") == (
        "It has 4 jobs with 21 folds in all. 2 of the folds are finished already. "
        "That leaves out 1 job whose data or settings do not work."
    )
    assert [each.n_starts for each in count.workloads["ladder"]] == [2, 2, 2, 0, 0]
    assert count.workloads["sharing"][0].n_starts == 0


def test_a_table_is_counted_and_timed_as_a_whole(tmp_path, capfd):
    table = """
    data: {Few: data.n_subjects=2, More: data.n_subjects=3}
    rows: {CSP: method=csp_lda}
    common: data.n_trials=24
    """
    folder = compare(table, tmp_path)
    said = capfd.readouterr().err
    assert "The table has 2 jobs with 5 folds in all." in said
    assert "The table has 4 folds left, which will take about" in said
    assert not (folder / ".forecast").exists()
