"""Plays an amplifier that skips, drops and hangs, to `eegshift stream`. test_lsl.py runs it.

usage: lsl_replay.py DECODER SAMPLES.npz RESULT.json
"""

import json
import logging
import os
import queue
import socket
import sys
import threading
from logging.handlers import QueueHandler
from pathlib import Path

import numpy as np
from mne_lsl import lsl

from eegshift import cli
from eegshift.decoder import lsl as streaming

PATIENCE = 120.0
PER_PIECE = 6


def amplifier():
    info = lsl.StreamInfo("amp", "EEG", len(stored["names"]), float(stored["sfreq"]), "float32", "")
    info.set_channel_names(stored["names"].tolist())
    return lsl.StreamOutlet(info)


def await_message(text):
    while text not in messages.get(timeout=PATIENCE).getMessage():
        pass


def play(outlet, piece, start):
    samples = np.ascontiguousarray(stored["pieces"][piece].T)
    outlet.push_chunk(samples, start + np.arange(len(samples)) / stored["sfreq"])
    for _ in range(PER_PIECE):
        probabilities, stamp = listener.pull_sample(PATIENCE)
        received.append([stamp - start, *probabilities.tolist()])


# LSL finds streams by multicast, which must never reach a real network.
assert [name for _, name in socket.if_nameindex()] == ["lo"]

stored, messages, received = dict(np.load(sys.argv[2])), queue.Queue(), []
logging.getLogger("eegshift").addHandler(QueueHandler(messages))
streaming._SILENCE = PATIENCE  # a busy machine must not look like a silent amplifier

outlet = amplifier()
threading.Thread(target=cli.main, args=(["stream", sys.argv[1], "--step", "1"],), daemon=True).start()
await_message("Decoding 'amp'")
listener = lsl.StreamInlet(lsl.resolve_streams(PATIENCE, name="eegshift")[0])
listener.open_stream(PATIENCE)
classes = listener.get_sinfo(PATIENCE).get_channel_names()

play(outlet, 0, 1000.0)
play(outlet, 1, 1020.0)
await_message("were lost")

del outlet
streaming._SILENCE = 0.2  # liblsl does not always report a closed outlet
await_message("Lost the stream")
streaming._SILENCE = PATIENCE
outlet = amplifier()
await_message("Found 'amp' again")
play(outlet, 2, 1040.0)

streaming._SILENCE = 0.2  # this time the outlet stays open
await_message("Lost the stream")

Path(sys.argv[3]).write_text(json.dumps({"classes": classes, "received": received}))
sys.stdout.flush()
os._exit(0)  # the command's thread is still inside liblsl
