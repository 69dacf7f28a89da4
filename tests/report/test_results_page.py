import pytest

from benchmarks.results_page import regenerate
from eegshift.errors import EegshiftError

UNWEIGHTED = {"aligner.adversarial.weight": 0}


@pytest.fixture
def page(tmp_path):
    path = tmp_path / "results.md"
    path.write_text("Before.\n<!-- generated -->\nStale.\n<!-- /generated -->\nAfter.\n")
    return path


def test_only_the_marked_part_is_rewritten(stored, page, tmp_path):
    stored("dann", [0.5, 0.7], data={"note": "A copy, see C:\\1."})
    stored("dann", [0.5, None], seed=1)
    stored("dann", [0.4, 0.5], changed=UNWEIGHTED)
    stored("csp_lda", [0.7, 0.9], changed={"preprocess.channels": "motor"})
    stored("csp_lda", [0.6, 0.7])
    stored("damsdaf", [0.9, 0.9], protocol="calibrated")
    regenerate(tmp_path, page)
    text, svg = page.read_text(encoding="utf-8"), (tmp_path / "results.svg").read_text(encoding="utf-8")
    assert text.startswith("Before.\n<!-- generated -->\n")
    assert text.endswith("<!-- /generated -->\nAfter.\n")
    assert "Stale" not in text

    _, label_free, calibrated, claims = text.split("### ")
    # Gains of 10 and 20 points have a standard error of 5, and t is 12.706 at one degree of freedom.
    assert "| dann | 60.0 ± 14.1 | 1 to 2 | 2.0 |  | +15.0 (-48.5 to +78.5) |" in label_free
    assert "| csp_lda | 65.0 ± 7.1 | 1 | 2.0 | 80.0 |  |" in label_free
    assert "A reduced copy." in label_free
    assert "1 of 4 folds missing" in label_free
    assert "| damsdaf | 90.0 ± 0.0 | 1 | 2.0 |\n" in calibrated
    assert "82.61% accuracy" in claims
    assert "| `msdan_iva` |" in claims
    assert "dann" in svg
    assert "weight" not in svg.replace("font-weight", "")
    assert "damsdaf" not in svg

    regenerate(tmp_path, page)
    assert page.read_text(encoding="utf-8") == text


def test_without_runs_or_markers_the_page_is_left_alone(stored, page, tmp_path):
    with pytest.raises(EegshiftError, match="holds no finished run"):
        regenerate(tmp_path, page)
    assert "Stale" in page.read_text()
    stored("dann", [0.5])
    page.write_text("Prose.")
    with pytest.raises(EegshiftError, match="needs a line <!-- generated -->"):
        regenerate(tmp_path, page)
