"""How far the cue times that `eegshift record` saves are from the moments at which Chromium showed the cues.

python -m benchmarks.cue_times

An LSL sender plays the amplifier, and one of its channels holds each sample's own time by the wall clock.
That channel's value at a saved cue is compared with the time of the first frame of Chromium's screencast
that shows a word. A screen's and an amplifier's own delays are left out.
It runs in a network namespace with only loopback, since LSL looks for streams by multicast.
"""

import base64
import io
import os
import re
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import mne
import numpy as np
from matplotlib.image import imread

from tests.sitting.browser import Browser, chromium

LOOPBACK_ONLY = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
SFREQ, CHUNK = 250, 10
CUES = 20  # of each of two classes


def send(start: float) -> None:
    """Samples in chunks, as an amplifier's app sends them. C3 holds the seconds since `start`."""
    from mne_lsl import lsl

    info = lsl.StreamInfo("amplifier", "EEG", 3, SFREQ, "float32", "clock")
    info.set_channel_names(["C3", "Cz", "C4"])
    info.set_channel_units("volts")
    outlet, random = lsl.StreamOutlet(info), np.random.default_rng(0)
    offset = lsl.local_clock() - time.time()
    moments = time.time() + np.arange(CHUNK) / SFREQ
    while True:
        time.sleep(max(0, moments[-1] - time.time()))
        samples = np.column_stack([moments - start, 1e-5 * random.standard_normal((CHUNK, 2))])
        outlet.push_chunk(samples.astype(np.float32), moments + offset)
        moments = moments + CHUNK / SFREQ


def first_frames_of_words(browser: Browser, recorder: subprocess.Popen) -> np.ndarray:
    """By the wall clock. A word is told from the cross, and from the last screen, by the width of its ink."""
    browser.call("Page.startScreencast", format="png", maxWidth=200)
    times, was_word = [], False
    while recorder.poll() is None:
        time.sleep(0.2)
        browser.value("0")
        while browser.events:
            event = browser.events.pop(0)
            if event.get("method") != "Page.screencastFrame":
                continue
            frame = event["params"]
            browser.call("Page.screencastFrameAck", sessionId=frame["sessionId"])
            is_ink = imread(io.BytesIO(base64.b64decode(frame["data"])))[..., 0] > 0.3
            is_word = 0.05 < is_ink.any(axis=0).mean() < 0.3
            if is_word and not was_word:
                times.append(frame["metadata"]["timestamp"])
            was_word = is_word
    return np.array(times)


def errors_in_ms(folder: Path) -> np.ndarray:
    start = time.time()
    threading.Thread(target=send, args=(start,), daemon=True).start()
    command = [sys.executable, "-m", "eegshift", "record", "-o", str(folder / "person"), "--no-browser"]
    command += ["--classes", "left,right", "--runs", "1", "--cues", str(CUES), "--seconds", "2"]
    with (
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as recorder,
        chromium(folder) as browser,
    ):
        browser.open(re.search(r"http\S+", recorder.stdout.readline())[0])
        browser.go_on_from("signal")
        browser.go_on_from("instructions")
        browser.reach("cross")
        presented = first_frames_of_words(browser, recorder) - start
    raw = mne.io.read_raw_fif(next(folder.glob("person/*/*.fif")), verbose="error")
    onsets = raw.annotations.onset[np.char.startswith(raw.annotations.description.tolist(), "class/")]
    saved = raw.get_data("C3")[0, np.rint(onsets * SFREQ).astype(int)]
    assert len(saved) == len(presented), f"{len(saved)} cues were saved, but {len(presented)} seen"
    return 1000 * (saved - presented)


def main() -> None:
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        os.execvp("unshare", [*LOOPBACK_ONLY, sys.executable, "-m", "benchmarks.cue_times"])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        errors = errors_in_ms(Path(folder))
    print(f"{len(errors)} cues. Saved less presented: median {np.median(errors):.0f} ms.")
    print(
        f"95% are within {np.quantile(abs(errors), 0.95):.0f} ms, and all within {abs(errors).max():.0f} ms."
    )
    sys.stdout.flush()
    os._exit(0)  # the sender's thread is still inside liblsl


if __name__ == "__main__":
    main()
