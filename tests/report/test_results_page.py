import shutil

import pytest

from benchmarks.results_page import regenerate
from eegshift.errors import EegshiftError

UNWEIGHTED = {"aligner.adversarial.weight": 0}
SECTIONS = ["toy loso", "toy calibrated", "claims", "ladders few"]


@pytest.fixture
def page(tmp_path):
    path = tmp_path / "results.md"
    sections = [f"## {name}\n<!-- generated: {name} -->\nStale.\n<!-- /generated -->\n" for name in SECTIONS]
    path.write_text("".join(["Before.\n", *sections, "After.\n"]))
    return path


@pytest.fixture(autouse=True)
def one_claim(monkeypatch, tmp_path):
    """Composing every preset takes seconds."""
    (tmp_path / "conf" / "experiment").mkdir(parents=True)
    (tmp_path / "conf" / "experiment" / "msdan_iva.yaml").touch()
    monkeypatch.setattr("benchmarks.results_page.CONFIG_DIR", tmp_path / "conf")


def sections(page):
    return dict(zip(SECTIONS, page.read_text(encoding="utf-8").split("## ")[1:], strict=True))


def test_only_the_sections_of_the_runs_are_rewritten(stored, page, tmp_path, capsys):
    stored("dann", [0.5, 0.7], data={"note": "A copy, see C:\\1."})
    stored("dann", [0.5, None], seed=1)
    stored("dann", [0.4, 0.5], changed=UNWEIGHTED)
    stored("csp_lda", [0.7, 0.9], changed={"preprocess.channels": "motor"})
    stored("csp_lda", [0.6, 0.7], changed={"data.quality": False})
    stored("damsdaf", [0.9, 0.9], protocol="calibrated")
    regenerate(tmp_path, page)
    text, svg = page.read_text(encoding="utf-8"), (tmp_path / "results.svg").read_text(encoding="utf-8")
    assert text.startswith("Before.\n")
    assert text.endswith("Stale.\n<!-- /generated -->\nAfter.\n")
    assert text.count("Stale") == 1

    label_free, calibrated, claims, _ = sections(page).values()
    # Gains of 10 and 20 points have a standard error of 5, and t is 12.706 at one degree of freedom.
    assert "| dann | 60.0 ± 14.1 | 1 to 2 | 2.0 |  | +15.0 (-48.5 to +78.5) |" in label_free
    assert "| csp_lda | 65.0 ± 7.1 | 1 | 2.0 | 80.0 |  |" in label_free
    assert "A reduced copy." in label_free
    assert "folds missing" not in text
    assert "1 of 4 folds missing" in capsys.readouterr().out
    assert "| damsdaf | 90.0 ± 0.0 | 1 | 2.0 |\n" in calibrated
    assert "82.61% accuracy" in claims
    assert "| `msdan_iva` |" in claims
    assert "dann" in svg
    assert "weight" not in svg.replace("font-weight", "")
    assert "damsdaf" not in svg

    regenerate(tmp_path, page)
    assert page.read_text(encoding="utf-8") == text


def test_a_method_is_run_again_without_the_others(stored, sweep, page, tmp_path):
    stored("dann", [0.5, 0.7])
    stored("dann", [0.4, 0.5], changed=UNWEIGHTED)
    stored("csp_lda", [0.9, 0.9])
    regenerate(tmp_path, page)

    shutil.rmtree(sweep)
    stored("csp_lda", [0.5, 0.5])
    regenerate(tmp_path, page)
    assert "| dann | 60.0 ± 14.1 | 1 | 2.0 | +15.0 (-48.5 to +78.5) |\n| csp_lda | 50.0" in page.read_text(
        "utf-8"
    )
    svg = (tmp_path / "results.svg").read_text(encoding="utf-8")
    assert all(f">{text}<" in svg for text in ("dann", "60.0", "csp_lda", "50.0"))
    assert ">90.0<" not in svg

    # Scores of other subjects do not stand beside the earlier ones.
    shutil.rmtree(sweep)
    stored("csp_lda", [0.5, 0.5, 0.5])
    regenerate(tmp_path, page)
    assert "dann" not in sections(page)["toy loso"]


def test_grouped_runs_have_their_own_table_and_stay_out_of_the_figure(stored, page, tmp_path):
    page.write_text(page.read_text() + "<!-- generated: toy grouped -->\n<!-- /generated -->\n")
    config = {"protocol": {"name": "grouped", "groups": 5}}
    for seed in range(3):
        stored("dann", [0.5, 0.7], seed=seed, protocol="grouped", config=config)
    regenerate(tmp_path, page)
    assert "| dann | 60.0 ± 14.1 | 3 | 2.0 |" in page.read_text(encoding="utf-8").partition("toy grouped")[2]
    assert not (tmp_path / "results.svg").exists()


def test_a_sweep_of_ladders_has_a_table_and_a_figure(stored, sweep, page, tmp_path):
    config = {"protocol": {"name": "loso"}, "trainer": {"max_steps": 30}}
    folder = stored(
        "mine", [0.7, 0.9], ladder={"absent": {"normalisation": "", "control": ""}}, config=config
    )
    (folder / "ladder").mkdir()
    stored("none", [0.5, 0.7]).rename(folder / "ladder" / "none")
    (tmp_path / "ladders").mkdir()
    folder = sweep.rename(tmp_path / "ladders" / "few") / folder.name
    with pytest.raises(EegshiftError, match="unfinished"):
        regenerate(tmp_path, page)

    stored("recentring", [0.6, 0.9]).rename(folder / "ladder" / "recentring")
    regenerate(tmp_path, page)
    gains = "+15.0 (-48.5 to +78.5) | no such rung | no such rung | +5.0 (-58.5 to +68.5)"
    assert (
        f"| mine | 2 | 30 | 60.0 | {gains} | 80.0 | +20.0 (+20.0 to +20.0) |" in sections(page)["ladders few"]
    )
    assert "mine" in (tmp_path / "ladders_few.svg").read_text(encoding="utf-8")


def test_without_runs_or_markers_the_page_is_left_alone(stored, page, tmp_path):
    with pytest.raises(EegshiftError, match="holds no finished run"):
        regenerate(tmp_path, page)
    stored("dann", [0.5])
    stored("dann", [0.5], protocol="online")
    with pytest.raises(EegshiftError, match="needs a line <!-- generated: toy online -->"):
        regenerate(tmp_path, page)
    assert page.read_text().count("Stale") == len(SECTIONS)
