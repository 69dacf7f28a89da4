import csv
import io
import math
import shutil
import subprocess

import pytest
from markdown_it import MarkdownIt

from eegshift.report.formats import Number, Table, to_csv, to_latex, to_markdown


def test_csv_keeps_numbers_whole_and_formulas_as_text():
    table = Table(
        "t", "Title", ["@name", "a", "b"], [["=1+1", Number(-1.23456), Number(math.nan)]], ["Note."]
    )
    assert list(csv.reader(io.StringIO(to_csv(table)))) == [
        ["'@name", "a", "b", "notes"],
        ["'=1+1", "-1.23456", "", "Title. Note."],
    ]


@pytest.mark.parametrize(
    "name", ["a|b", "*a* _b_ c_d__", "<b>x</b> &amp;", "[a](b) ![c](d)", "`a` ~~b~~ \\* #", "a\\|b"]
)
def test_markdown_renders_names_as_they_are(name):
    source = to_markdown(Table("t", name, [name, "score"], [[name, Number(1)]], [name]))
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(source)
    inline = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for children in inline for child in children} == {"text"}
    shown = ["".join(child.content for child in children) for children in inline]
    assert shown == [name, name, "score", name, "1.0", f"Notes: {name}"]


def test_latex_escapes_names():
    rows = [["[a]_1 & 5%\n\\b{$}", Number(-2)]]
    lines = to_latex(Table("t", "#1", ["<name>", "x^2"], rows, ["~"], [["Mean", Number(-0.01)]])).splitlines()
    assert lines[3] == r"\caption{\#1. \textasciitilde{}}"
    assert lines[7:-2] == [
        r"\begin{tabular}{lr}",
        r"\toprule",
        r"\textless{}name\textgreater{} & x\textasciicircum{}2 \\",
        r"\midrule",
        r"{[}a{]}\_1 \& 5\% \textbackslash{}b\{\$\} & $-$2.0 \\",
        r"\midrule",
        r"Mean & 0.0 \\",
        r"\bottomrule",
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
@pytest.mark.parametrize(("packages", "overflows"), [("booktabs", True), ("booktabs,graphicx", False)])
def test_latex_compiles_and_a_wide_table_fits(tmp_path, packages, overflows):
    rows = [["[é]_1 & 5% *\\{$}~^<|>#", *[Number(-2)] * 20]]
    table = Table("t", "#1", ["name", *["score"] * 20], rows, ["A long note."] * 400)
    page = r"\documentclass{article}\usepackage{%s}\begin{document}" + "\n%s" + r"\end{document}"
    (tmp_path / "t.tex").write_text(page % (packages, to_latex(table)), encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout
    assert ("Overfull \\hbox" in done.stdout) == overflows
