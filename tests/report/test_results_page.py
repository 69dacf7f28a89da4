import json

import pytest

from benchmarks.pages import DOCS, Page
from benchmarks.results.__main__ import MEASURES
from benchmarks.results.plan import FILES
from benchmarks.results.tables import RUNGS, rewrite
from eegshift.errors import EegshiftError
from eegshift.experiment.table_record import Cell, TableRecord
from eegshift.sweeps.table_file import TableFile


@pytest.fixture
def rewritten(sweep, tmp_path):
    """Stores (row, run folder) pairs as the table iv2b/toy, and returns the page of these sections."""

    def write(rows, *sections, reference=None):
        TableRecord([Cell(folder.name, row, "") for row, folder in rows], reference).write(sweep)
        (tmp_path / "iv2b").mkdir()
        sweep.rename(tmp_path / "iv2b" / "toy")
        path = tmp_path / "results.md"
        path.write_text(
            "".join(f"<!-- generated: {name} -->\nStale.\n<!-- /generated -->\n" for name in sections)
        )
        rewrite(Page(path), tmp_path)
        return path.read_text(encoding="utf-8")

    return write


def test_a_table_has_the_gain_over_weight_0_and_the_steps_taken(stored, rewritten, tmp_path):
    rows = [
        ("DANN", stored("dann", [0.4, 0.7], history=[{"step": 10}, {"step": 45}])),
        ("DANN", stored("dann", [0.6, 0.7], seed=1, history=[{"step": 60}])),
        ("DANN, weight 0", stored("dann", [0.4, 0.5], changed={"aligner.adversarial.weight": 0})),
        ("CSP", stored("csp_lda", [0.6, 0.7])),
    ]
    text = rewritten(rows, "headline iv2b/toy", "scores iv2b/absent")
    # Gains of 10 and 20 points have a standard error of 5, and t is 12.706 at one degree of freedom.
    assert (
        "| DANN | 60.0 ± 14.1 | +15.0 (-48.5 to +78.5) | 45 to 60 | 2 |\n| CSP | 65.0 ± 7.1 |  |  | 1 |"
        in text
    )
    assert text.count("Stale") == 1
    assert ">CSP<" in (tmp_path / "results.svg").read_text(encoding="utf-8")


def test_a_ladder_has_each_rungs_gain_over_the_one_before(stored, rewritten):
    scores = [0.5, 0.6, 0.58, 0.61]
    rows = [(name, stored(name, [score] * 2)) for name, score in zip(RUNGS, scores, strict=True)]
    lines = rewritten(rows, "ladder iv2b/toy").splitlines()[4:8]
    assert [line.split(" | ")[1].split()[0] for line in lines] == ["+10.0", "-2.0", "+3.0", "+11.0"]


def test_a_measure_gives_its_stored_rows(stored, rewritten, tmp_path):
    (tmp_path / "live.json").write_text(json.dumps({"rows": [{"Cues": "All", "Right": "75.0"}]}))
    assert "| All | 75.0 |" in rewritten([("CSP", stored("csp_lda", [0.6]))], "measured live")


def test_an_unfinished_row_is_refused(stored, rewritten):
    rows = [("DANN", stored("dann", [0.5, 0.7])), ("DANN", stored("dann", [0.5, None], seed=1))]
    with pytest.raises(EegshiftError, match=r"'DANN' .* is unfinished"):
        rewritten(rows, "scores iv2b/toy")


def test_the_page_shows_all_that_the_command_runs_and_nothing_else():
    shown = {name for section in Page(DOCS / "results.md").names for name in section.split()[1:]}
    assert shown == {*FILES, *MEASURES}
    assert all(TableFile.read(path).seeds for path in FILES.values())
