import csv
import re
import shutil
import subprocess
from statistics import fmean, stdev

import pytest
from scipy import stats

from eegshift.report.paper.references import _library
from tests.experiment.sweeping import FRAGILE, compare, records, rows

TABLE = """
data:
  Near & dear: data.shift=0.5 'data.note=It is "made up".'
rows:
  No: method=ra_mdrm
  2020: method=csp_lda
  Ours, 5%: method=dann aligner=mcc
  Ceiling: method=csp_lda protocol=within_subject
reference: 2020
seeds: [0, 1]
common: trainer.max_steps=2 method.n_filters=2 data.n_subjects=4 data.n_trials=16 data.n_channels=4
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return compare(TABLE, tmp_path_factory.mktemp("Zoë's"))


def by_subject(out, method, protocol="loso"):
    own = [row for row in rows(out / "results.csv") if (row["method"], row["protocol"]) == (method, protocol)]
    subjects = sorted({row["target"] for row in own})
    return [
        fmean(100 * float(row["balanced_accuracy"]) for row in own if row["target"] == s) for s in subjects
    ]


def test_the_table_holds_the_means_and_tests_of_results_csv(out):
    with (out / "table.csv").open(encoding="utf-8") as file:
        table = {row["Method"]: row for row in csv.DictReader(file)}
    assert list(table) == ["No", "2020", "Ours, 5%", "Ceiling"]
    scores = {
        "No": by_subject(out, "ra_mdrm"),
        "2020": by_subject(out, "csp_lda"),
        "Ours, 5%": by_subject(out, "dann"),
        "Ceiling": by_subject(out, "csp_lda", "within_subject"),
    }
    for name, own in scores.items():
        assert float(table[name]["Near & dear mean"]) == pytest.approx(fmean(own))
        assert float(table[name]["Near & dear SD"]) == pytest.approx(stdev(own))
    others = [name for name in table if name != "2020"]
    p_values = [float(table[name]["Near & dear p"]) for name in others]
    for name, p in zip(others, p_values, strict=True):
        gaps = [round(a - b, 9) for a, b in zip(scores[name], scores["2020"], strict=True)]
        assert any(
            p == pytest.approx(test.pvalue) for test in (stats.ttest_1samp(gaps, 0), stats.wilcoxon(gaps))
        )
    corrected = [float(table[name]["Near & dear corrected p"]) for name in others]
    assert corrected == pytest.approx(stats.false_discovery_control(p_values))
    best = max(fmean(scores[name]) for name in ("No", "2020", "Ours, 5%"))
    assert f"**{best:.1f} ± " in (out / "table.md").read_text(encoding="utf-8")
    assert f"<strong>{best:.1f} ± " in (out / "report.html").read_text(encoding="utf-8")


def test_a_row_gets_only_the_common_keys_that_it_reads(out):
    given = {
        (run["method"], run["variant"], run["config"].get("trainer", {}).get("max_steps"))
        for run in records(out, "run.json")
    }
    assert given == {
        ("ra_mdrm", "", None),
        ("csp_lda", "method.n_filters=2", None),
        ("dann", "aligner=mcc trainer.max_steps=2", 2),
    }


def test_the_methods_paragraph_states_the_set_up_and_cites_what_was_used(out):
    text, bibtex = ((out / name).read_text(encoding="utf-8") for name in ("methods.tex", "references.bib"))
    for fact in ("4 subjects", "leave-one-subject-out", "8-30 Hz", "2 steps", "seeds 0 and 1", "PyTorch 2"):
        assert fact in text
    cited = {key for keys in re.findall(r"\\cite\{(.*?)\}", text) for key in keys.split(",")}
    assert cited == set(re.findall(r"^@\w+\{(\w+),", bibtex, re.MULTILINE))
    assert {"jin2020mcc", "lawhern2018eegnet", "ramoser2000csp"} < cited
    assert "chen2022msdan" not in cited


@pytest.mark.skipif(not shutil.which("bibtex"), reason="LaTeX is not installed")
def test_the_files_compile_as_a_paper(out, tmp_path):
    for name in ("table.tex", "methods.tex"):
        shutil.copy(out / name, tmp_path)
    every = {reference.bibtex for own in _library().values() for reference in own}
    (tmp_path / "all.bib").write_text("\n".join(every), encoding="utf-8")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{methods}\ref{tab:my-table}"
        r"\input{table}\nocite{*}\bibliographystyle{plain}\bibliography{all}\end{document}"
    )
    latex = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "paper"]
    for command in (latex, ["bibtex", "paper"], latex, latex):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0, done.stdout
    assert "undefined" not in done.stdout


def test_a_changed_table_resumes_and_a_failed_row_costs_no_other(out, tmp_path, capsys):
    shutil.copytree(out, tmp_path / "out")
    folds = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/*/folds/*/fold.json")}
    text = (
        re.sub(r"  (No|Ours|Ceiling).*\n", "", TABLE)
        .replace("[0, 1]", "0")
        .replace("trainer.max_steps=2", "")
    )
    text = text.replace("reference:", f"  Mine: {' '.join(FRAGILE)} +method.fate=raises\nreference:")
    with pytest.raises(SystemExit):
        compare(text, tmp_path, "hydra/launcher=joblib", "hydra.launcher.n_jobs=1")
    assert "1 of 2 jobs failed" in capsys.readouterr().err
    assert folds == {path: path.stat().st_mtime_ns for path in folds}
    assert len(list(tmp_path.glob("out/*/folds/*/fold.json"))) == len(folds) + 3
    latex = (tmp_path / "out" / "table.tex").read_text(encoding="utf-8")
    assert "Mine: 1 of 4 folds failed (S02)." in latex
    assert "ZeroDivisionError" not in latex
    assert "Ceiling" not in latex


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "needs a section rows"),
        ("rows: [", "not valid YAML"),
        ("row: {A: method=dann}", "Did you mean 'rows'"),
        ("rows:\n  A: method=dann\n  A: method=wdan", "'A' stands twice"),
        ("rows: {Ours: method=dann}\nreference: ours", "Did you mean 'Ours'"),
        ("rows: {A: dann}", "not KEY=VALUE"),
        ("rows: {A: method=dann}\nseeds: [a]", "whole numbers"),
        ("rows: {A: 'method=dann,wdan'}", "several values"),
        (
            "rows: {A: method=dann aligner.mcc.weight=0}",
            "row 'A': The job with method=dann has no key aligner.mcc",
        ),
        ("rows: {A: method=csp_lda}\ncommon: trainer.max_step=2", "no row reads trainer.max_step"),
        ("rows: {A: method=damsdaf}\ndata: {X: protocol=loso}", "column 'X': method=damsdaf needs labelled"),
        ("rows: {A: method=csp_lda}\ndata: {X: data=files data.path=nowhere}", "nowhere does not exist"),
        ("rows: {A: method=csp_lda, B: method=csp_lda}", "the same settings"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(text, message, tmp_path, capsys):
    with pytest.raises(SystemExit):
        compare(text, tmp_path)
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
