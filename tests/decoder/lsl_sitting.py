"""Records from an amplifier like OpenBCI's GUI, through a drop, then takes commands. test_lsl.py runs it.

usage: python -m tests.decoder.lsl_sitting FOLDER
"""

import faulthandler
import json
import os
import socket
import sys
import threading
import time
from pathlib import Path
from unittest.mock import patch

import numpy as np
from mne_lsl import lsl

from eegshift import Decoder, cli
from eegshift.decoder import lsl as streaming
from eegshift.decoder.amplifier import decoder_of
from eegshift.errors import EegshiftError
from eegshift.sitting.files import Session
from eegshift.sitting.labelled import for_classes
from eegshift.sitting.plan import Cue
from eegshift.sitting.recorder import Recorder
from tests.sitting.support import Viewer

PATIENCE, SFREQ = 120.0, 128
CHANNELS = ["C3", "Cz", "none", "C4"]

# LSL finds streams by multicast, which must never reach a real network.
assert [name for _, name in socket.if_nameindex()] == ["lo"]
streaming._SILENCE = PATIENCE
folder, result, outlets = Path(sys.argv[1]), {}, {}
faulthandler.dump_traceback_later(2 * PATIENCE, exit=True)

# Without multicast, only a search of each port finds several streams at once.
(folder / "lsl.cfg").write_text("[multicast]\nResolveScope = machine\n[lab]\nKnownPeers = {127.0.0.1}\n")
os.environ["LSLAPICFG"] = str(folder / "lsl.cfg")


def switch_on():
    info = lsl.StreamInfo("amp", "ExG", 4, SFREQ, "float32", "board")
    info.set_channel_units("millivolts")
    outlets["amp"] = lsl.StreamOutlet(info)


def send():
    """Five times as fast as life, from a clock of its own."""
    random, stamps = np.random.default_rng(0), 1e6 + np.arange(32) / SFREQ
    while True:
        stamps = stamps + 32 / SFREQ
        if "amp" in outlets:
            outlets["amp"].push_chunk(2 * random.standard_normal((32, 4), np.float32), stamps)
        time.sleep(0.05)


def refusal(action):
    try:
        action()
    except EegshiftError as error:
        return str(error)
    return ""


def connect(channels=None, wait=PATIENCE):
    return streaming.LslAmplifier(streaming.Wanted("amp", channels=channels), wait)


def replace_the_amplifier_once(screen):
    if screen.get("cue") == "rest" and "dropped" not in result:
        result["dropped"] = True
        streaming._SILENCE = 0.2
        del outlets["amp"]
    elif screen["stage"] == "break" and "amp" not in outlets:
        streaming._SILENCE = PATIENCE
        switch_on()


switch_on()
gyroscope = lsl.StreamOutlet(lsl.StreamInfo("amp", "GYRO", 3, 52, "float32", "board"))
threading.Thread(target=send, daemon=True).start()
assert any(len(lsl.resolve_streams(1)) == 2 for _ in range(20))

result["unnamed"] = refusal(lambda: decoder_of(connect(), Decoder.pretrained))
result["too few"] = refusal(lambda: connect(["C3", "C4"]))
with patch.object(lsl.StreamInlet, "open_stream", side_effect=TimeoutError):
    result["handshake"] = refusal(lambda: connect(wait=0.5))
twin = lsl.StreamOutlet(lsl.StreamInfo("amp", "ExG", 4, SFREQ, "float32", "board"))
result["twins"] = refusal(connect)
del twin

plan = [[Cue("left_hand", 1, 2), Cue("rest", 1, 2)]]
Recorder(
    connect(CHANNELS), plan, Viewer(replace_the_amplifier_once), Session.next_in(folder / "ann")
).record()

for_classes(Decoder.pretrained(["C3", "Cz", "C4"]), ["left_hand", "rest", "right_hand"]).save(
    folder / "decoder"
)
words = ["stream", str(folder / "decoder"), "--commands", "--threshold", "0.01", "--port", "0"]
threading.Thread(target=cli.main, args=([*words, "--channels", ",".join(CHANNELS)],), daemon=True).start()
listener = lsl.StreamInlet(lsl.resolve_streams(PATIENCE, name="eegshift-commands")[0])
listener.open_stream(PATIENCE)
result["command"] = listener.pull_sample(PATIENCE)[0][0]

(folder / "result.json").write_text(json.dumps(result))
os._exit(0)  # the command's thread is still inside liblsl
