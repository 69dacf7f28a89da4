import queue
import re
from concurrent.futures import Future
from threading import Thread

import pytest

from eegshift import Decoder
from eegshift.cli import main
from eegshift.sitting.server import PageServer
from tests.sitting.browser import IS_INSTALLED, PATIENCE, chromium

ODD = "<img src=x>"
OFF_CENTRE = """(() => {
    const box = document.getElementById("centre").getBoundingClientRect();
    return Math.hypot(box.left + box.right - innerWidth, box.top + box.bottom - innerHeight);
})()"""
PRESS = """() => /signal|instructions/.test(document.body.dataset.stage)
    && document.getElementById("next").click()"""
GAP_ABOVE_THE_BAR = """(() => {
    document.getElementById("centre").innerHTML = "two<br>lines";
    const [word, bar] = ["centre", "filled"].map((id) => document.getElementById(id).getBoundingClientRect());
    return bar.top - word.bottom;
})()"""
BARS = "[...document.querySelectorAll('#evidence span')].map((label) => label.textContent).join()"


@pytest.fixture
def start(monkeypatch):
    """Runs a command beside the test. Returns its page's address, and a future of its end."""
    urls, enter = queue.Queue(), PageServer.__enter__
    monkeypatch.setattr(PageServer, "__enter__", lambda page: urls.put(page.url) or enter(page))

    def started(*words):
        finished = Future()
        Thread(target=lambda: finished.set_result(main(list(map(str, words)))), daemon=True).start()
        return urls.get(timeout=PATIENCE), finished

    return started


@pytest.mark.skipif(not IS_INSTALLED, reason="chromium is not on PATH")
def test_from_a_simulated_person_to_a_ball_that_moves(start, tmp_path, capsys):
    folder, decoder = tmp_path / "ann", tmp_path / "ann.safetensors"
    design = ["--runs", 2, "--cues", 3, "--seed", 0, "--classes", f"left,right,rest,{ODD}"]
    design += ["--decoder", "pretrained"]
    url, finished = start("record", "-o", folder, "--simulate", "--speed", 200, "--no-browser", *design)
    with chromium(tmp_path / "profile") as browser:
        browser.open(url)
        browser.wait_for("document.getElementById('electrodes').textContent.includes('C3: good')")
        browser.wait_for("!document.getElementById('next').disabled")
        # The second press comes as soon as the instructions are shown.
        browser.value(
            f"new MutationObserver({PRESS}).observe(document.body, {{attributes: true}}); ({PRESS})()"
        )
        browser.reach("instructions")
        assert browser.value("document.getElementById('next').disabled")
        assert (
            ODD in browser.value("document.body.innerText") and browser.value("document.images.length") == 0
        )
        browser.go_on_from("instructions")
        assert browser.wait_for(f"document.body.dataset.stage == 'cue' && 1 + {OFF_CENTRE}") < 3
        assert browser.wait_for(f"document.body.dataset.stage == 'cue' && {GAP_ABOVE_THE_BAR}") > 0

        browser.close_page()
        browser.open(url)
        while browser.wait_for("/break|done/.exec(document.body.dataset.stage)?.[0]") == "break":
            browser.value("document.getElementById('next').click()")
        finished.result(PATIENCE)
        assert re.search(
            r"Saved 24 cues.*got \d+ of 2\d cues", browser.value("document.body.innerText"), re.S
        )

        main(["adapt", "pretrained", str(folder), "--use-labels", "-o", str(decoder)])
        assert "Saved 24 cues" in capsys.readouterr().out
        assert Decoder.load(decoder).geometry.classes == (ODD, "left_hand", "rest", "right_hand")

        options = ["--commands", "--port", 0, "--speed", 50, "--duration", 150, "--step", 0.5]
        url, finished = start("stream", decoder, "--replay", folder, *options)
        browser.open(url)
        browser.wait_for("document.getElementById('ball').style.left")
        assert browser.value(BARS) == f"{ODD},left hand,right hand"
        finished.result(PATIENCE)
