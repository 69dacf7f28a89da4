import json
import os
import re
import shutil
import subprocess
import sys
from html import unescape
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

from eegshift.cli import main
from eegshift.errors import EegshiftError
from eegshift.outputs import MARKS
from eegshift.report import write_report
from eegshift.report.formats import Number, Table

ODD = "_<i>$\\x$ & 猫"


def written(folder):
    return {
        path.relative_to(folder).as_posix()
        for path in folder.rglob("*")
        if path.is_file() and path.parent.name != MARKS
    }


def test_a_quick_report_is_one_repeatable_page_made_without_torch(stored, features, tmp_path):
    run = stored("a", [0.6, 0.7], arrays=features)
    script = "import sys; from eegshift.cli import main; main(sys.argv[1:]);assert 'torch' not in sys.modules"
    subprocess.run(
        [sys.executable, "-c", script, "report", run, "-o", tmp_path / "one", "--quick"], check=True
    )
    with matplotlib.rc_context({"text.usetex": True}):
        page = write_report([run], tmp_path / "two", quick=True)
        assert matplotlib.rcParams["text.usetex"]
    assert written(tmp_path / "one") == {"report.html"}
    assert page.read_bytes() == (tmp_path / "one" / "report.html").read_bytes()


def test_the_command_writes_each_comparison_to_its_own_folder(stored, sweep, tmp_path, capsys):
    stored("a", [0.6, 0.7])
    stored("a", [0.6, 0.7], data={"identity": "b"})
    main(["report", str(sweep), "-o", str(tmp_path / "out"), "--figures", "pdf"])
    assert str(tmp_path / "out" / "report.html") in capsys.readouterr().out
    folders = list(tmp_path.glob("out/toy-study-*"))
    assert len(folders) == 2
    for folder in folders:
        assert written(folder) == {"figures/scores.pdf", "figures/a/confusion.pdf"} | {
            f"tables/{name}.{suffix}"
            for name in ("ranking", "probabilities", "cost", "accuracy", "balanced_accuracy", "kappa")
            for suffix in ("csv", "md", "tex")
        }
        assert (folder / "figures" / "scores.pdf").read_bytes().startswith(b"%PDF")


def test_names_stay_text_in_the_page_the_figures_and_the_paths(stored, tmp_path):
    data = {"name": "../up", "classes": [ODD, "bell\a"], "note": ODD}
    run = stored(ODD, {(ODD, ODD, "Y"): 0.6}, data=data, arrays={"fusion/trace": np.eye(2)})
    page = write_report([run], tmp_path / "out").read_text(encoding="utf-8")
    assert "<i>" not in page
    assert ODD in unescape(page)
    assert {path.name for path in tmp_path.iterdir()} == {"runs", "out"}
    figures = list((tmp_path / "out").rglob("*.svg"))
    assert {path.stem for path in figures} == {"scores", "confusion", "fusion_trace"}
    for path in figures:
        assert ODD in ElementTree.parse(path).getroot().itertext()


def test_a_run_that_finished_nothing_still_gets_its_page(stored, tmp_path):
    page = write_report([stored("a", ["Diverged."])], tmp_path, quick=True).read_text(encoding="utf-8")
    assert "No fold finished" in page
    assert "Diverged." in page


def test_a_damaged_run_leaves_nothing_half_written(stored, sweep, tmp_path):
    stored("a", [0.6])
    next(stored("b", [0.6], protocol="unseen").rglob("scored.safetensors")).write_bytes(b"cut")
    with pytest.raises(EegshiftError, match=r"scored\.safetensors"):
        write_report([sweep], tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_file_in_the_way_is_a_plain_error(stored, tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(EegshiftError, match=r"Cannot write to .*taken"):
        write_report([stored("a", [0.6])], tmp_path / "taken", quick=True)


def test_real_runs_feed_every_diagnostic(tmp_path):
    from eegshift.experiment.config import compose
    from eegshift.experiment.run import run

    tiny = [
        "data.n_subjects=3",
        "data.n_trials=16",
        "trainer.max_steps=2",
        "workers=1",
        "protocol=calibrated",
    ]
    run(compose([*tiny, "method=mtdann", "targets=[1,2]"]), tmp_path / "mtdann")
    run(compose([*tiny, "method=damsdaf", "targets=[1]"]), tmp_path / "damsdaf")
    write_report([tmp_path], tmp_path / "out")
    expected = "scores confusion training features discrepancy js_distance"
    expected += " fusion_weights fusion_trace fusion_scores selection sample_weights patterns"
    assert {path.stem for path in (tmp_path / "out").rglob("*.svg")} == set(expected.split())


_PROBE = """<iframe src="report.html" width="390" onload="
    const page = this.contentDocument;
    const overflow = () => page.documentElement.scrollWidth - page.documentElement.clientWidth;
    const tables = [...page.querySelectorAll('table')];
    tables.forEach(table => table.parentNode.scrollLeft = 1000);
    const seen = {
        headline: page.querySelector('.headline').innerText,
        drawn: [...page.images].every(image => image.naturalWidth > 0),
        scale: Math.min(...[...page.images].map(own => own.getBoundingClientRect().width / own.naturalWidth)),
        fetched: this.contentWindow.performance.getEntriesByType('resource').length,
        overflow: overflow(),
        scrolled: tables.some(table => table.parentNode.scrollLeft > 0),
        names_stay: tables.every(table => table.rows[1].cells[0].getBoundingClientRect().left >= 0),
        subject: tables.find(own => own.rows[0].cells[0].innerText == 'Subject').rows[1].cells[0].innerText,
    };
    for (const rule of page.styleSheets[0].cssRules)
        if (rule.media) rule.media.mediaText = rule.media.mediaText == 'print' ? 'all' : 'not all';
    this.width = 703;  // A4 between its margins
    seen.printed_beyond = Math.max(0, ...tables.map(table => table.getBoundingClientRect().right - 703));
    document.title = JSON.stringify(seen)"></iframe>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
def test_the_page_on_a_phone_and_on_a4(stored, sweep, tmp_path):
    stored("no_adaptation", {ODD: 0.5, "S2": 0.6})
    stored("dann", {ODD: 0.9, "S2": 0.7})
    for number in range(9):
        stored(f"tangent_ensemble_{number}", {ODD: 0.6, "S2": 0.6 + number / 100})
    write_report([sweep], tmp_path, quick=True)
    (tmp_path / "probe.html").write_text(_PROBE)
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    )
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    command = [
        "chromium",
        *flags.split(),
        *["--no-sandbox"] * is_root,
        f"--user-data-dir={tmp_path / 'user'}",
    ]
    command.append((tmp_path / "probe.html").as_uri())
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout
    seen = json.loads(unescape(re.search("<title>(.*)</title>", dom)[1]))
    assert seen.pop("headline").startswith("dann leads with 80.0%")
    assert 12 * seen.pop("scale") > 9  # pixels, of a figure's text
    assert seen == {
        "drawn": True,
        "fetched": 0,
        "overflow": 0,
        "scrolled": True,
        "names_stay": True,
        "subject": ODD,
        "printed_beyond": 0,
    }


def test_a_wide_table_is_shown_in_blocks_that_repeat_the_names():
    figures = [Number(value) for value in range(100, 140)]
    table = Table("t", "T", ["Method", "Against", *map(str, range(40))], [["a", "b", *figures]])
    assert len(table.blocks) > 1
    assert {tuple(block[:2]) for block in table.blocks} == {(0, 1)}
    assert [at for block in table.blocks for at in block[2:]] == list(range(2, 42))


def test_the_page_says_a_warning_and_a_shared_setting_once(stored, sweep, tmp_path):
    for method in "ab":
        stored(method, [0.6, 0.7, "Diverged."], changed={"data.window": [0, 4]})
    page = write_report([sweep], tmp_path / "out", quick=True).read_text(encoding="utf-8")
    assert [page.count(text) for text in ("folds failed", "data.window", "A reduced copy.")] == [1, 1, 1]


def test_the_command_takes_names_and_a_reference(stored, tmp_path, capsys):
    runs = [stored(method, [0.5 + i / 10, 0.7]) for i, method in enumerate("abc")]
    command = ["report", f"w=0={runs[0]}", *map(str, runs[1:]), "-o", str(tmp_path / "out"), "--quick"]
    main([*command, "--name", "Ours=b", "--reference", "Ours"])
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "Ours scores 65.0%" in page
    assert '<th scope="row">w=0</th>' in page
    for mistake, message in (("--reference=d", "Unknown row 'd'"), ("--name=c=b", "stand for 2 rows")):
        with pytest.raises(SystemExit):
            main([*command, mistake])
        assert message in capsys.readouterr().err
