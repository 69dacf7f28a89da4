"""How far the cue times that `eegshift record` saves are from the moments at which Chromium showed the cues.

python -m benchmarks.cue_times

An LSL sender plays the amplifier, and one of its channels holds each sample's own time by the wall clock.
That channel's value at a saved cue is compared with the time at which Chromium presented the frame, by its
Element Timing API, which the recorder does not use. A screen's and an amplifier's own delays are left out.
It runs in a network namespace with only loopback, since LSL looks for streams by multicast.
"""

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

from tests.sitting.browser import chromium

LOOPBACK_ONLY = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
SFREQ, CHUNK = 250, 10
CUES = 20  # of each of two classes

# Chromium times an element's first paint only, so each cue's word gets an element of its own.
OBSERVER = """
window.presented = [];
new PerformanceObserver((list) => {
  for (const entry of list.getEntries()) presented.push(Date.now() - performance.now() + entry.renderTime);
}).observe({ type: "element" });
const centre = document.getElementById("centre");
new MutationObserver(() => {
  if (centre.textContent === "+" || centre.children.length) return;
  const word = document.createElement("div");
  word.setAttribute("elementtiming", "cue");
  word.textContent = centre.textContent;
  centre.replaceChildren(word);
}).observe(centre, { childList: true });
"""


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
        browser.value(OBSERVER)
        browser.go_on_from("instructions")
        recorder.communicate()
        presented = np.array(browser.value("presented")) / 1000 - start
    raw = mne.io.read_raw_fif(next(folder.glob("person/*/*.fif")), verbose="error")
    onsets = raw.annotations.onset[np.char.startswith(raw.annotations.description.tolist(), "class/")]
    saved = raw.get_data("C3")[0, np.rint(onsets * SFREQ).astype(int)]
    assert len(saved) == len(presented), "a cue was shown twice"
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
