"""How long a live decision takes at 64 channels: python benchmarks/stream_latency.py

A decision is timed from the arrival of its last chunk to its probabilities: channel selection, causal
filters, resampling and the method, on one thread. LSL's transport is not included. The re-centring is
updated once a decision is out, as in `eegshift stream`; the last column is the longest such update.
"""

import argparse
import logging
import time

import numpy as np
from threadpoolctl import threadpool_limits

from eegshift import Decoder
from eegshift.datasets import DataSpec, load_dataset
from eegshift.decoder.live import LiveDecoder
from eegshift.experiment.config import compose
from eegshift.trials import Task

CHANNELS, SFREQ, STEP = 64, 500, 0.25
# A network's speed does not depend on how well it is trained.
CASES = {
    "default method": [],
    "EEGNet, re-centred": ["method=source_only", "preprocess.channels=all", "trainer.max_steps=5"],
}


def fitted(keys: list[str]) -> Decoder:
    decoder = Decoder(compose(keys).recipe)
    spec = DataSpec(n_subjects=3, n_sessions=1, n_trials=24, n_channels=CHANNELS, sfreq=250)
    data = load_dataset(spec, decoder.preprocessing.conditioning, decoder.preprocessing.window)
    *sources, person = data.subjects.values()
    decoder.fit(Task(tuple(sources), person.without_labels()))
    return decoder


def milliseconds(decoder: Decoder, count: int) -> np.ndarray:
    """(count, 2) each decision's time and its update's. A chunk is a whole step, so all filtering counts."""
    live = LiveDecoder(decoder, SFREQ, decoder.geometry.ch_names, STEP, unit="uV")
    rng, times = np.random.default_rng(0), []
    while len(times) <= count:
        chunk = 20 * rng.standard_normal((CHANNELS, round(STEP * SFREQ)), np.float32)
        start = time.perf_counter()
        if live.push(chunk):
            decided = time.perf_counter()
            live.catch_up()
            times.append((decided - start, time.perf_counter() - decided))
    return 1000 * np.array(times[1:])  # the first pays for imports


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decisions", type=int, default=500)
    count = parser.parse_args().decisions
    logging.disable(logging.WARNING)
    print(f"{CHANNELS} channels at {SFREQ} Hz, {count} decisions, one thread.")
    print(f"{'ms':20}{'median':>8}{'95%':>8}{'99%':>8}{'worst':>8}{'update':>8}")
    for name, keys in CASES.items():
        decoder = fitted(keys)
        with threadpool_limits(1):
            decisions, updates = milliseconds(decoder, count).T
        figures = [*np.percentile(decisions, [50, 95, 99, 100]), updates.max()]
        print(f"{name:20}" + "".join(f"{value:8.1f}" for value in figures))


if __name__ == "__main__":
    main()
