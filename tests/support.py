"""Small made-up trials, and short ways to use eegshift. They use only what docs/api.md makes public."""

import io
import json
import os
import re
import sys
from contextlib import redirect_stdout
from copy import deepcopy
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
from safetensors import safe_open

from eegshift import Decoder
from eegshift.cli import main
from eegshift.datasets import DataSpec, load_dataset
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.run import run
from eegshift.trials import Dataset, Trials

CONFIG_DIR = Path(__file__).parents[1] / "conf"
MONTAGE = ("C3", "Cz", "C4", "FC3", "FC4", "CP3", "CP4", "Fp1", "Fp2", "Pz")
CLASSES = ("feet", "left_hand", "right_hand", "tongue")


def made_up(subject="a", n=24, n_chans=3, n_times=96, sfreq=80.0, n_classes=2, sessions=2, seed=0, **fields):
    """Noise in which class k doubles the amplitude of channel k."""
    random = np.random.default_rng([seed, *subject.encode()])
    labels = random.permutation(np.arange(n) % n_classes)
    signals = random.standard_normal((n, n_chans, n_times), dtype=np.float32)
    signals[np.arange(n), labels % n_chans] *= 2
    names = MONTAGE[:n_chans] if n_chans <= len(MONTAGE) else tuple(f"E{i}" for i in range(n_chans))
    settings = {
        "session": np.arange(n) * sessions // n,
        "index": np.arange(n),
        "order": np.arange(n),
    } | fields
    trials = Trials(subject=subject, signals=signals, sfreq=sfreq, ch_names=names, tmin=0.0, **settings)
    return trials.with_labels(labels, CLASSES[1:3] if n_classes == 2 else CLASSES[:n_classes])


def made_up_dataset(subjects="abc", **options):
    made = {name: made_up(name, **options) for name in subjects}
    return Dataset(name="made-up", subjects=made, fingerprint=subjects, identity=subjects)


def write_study(folder, subjects="abc", **options):
    folder.mkdir(parents=True, exist_ok=True)
    for name in subjects:
        trials = made_up(name, **options)
        labels = np.array(trials.classes)[trials.labels]
        arrays = {"X": 10 * trials.signals, "y": labels, "sfreq": trials.sfreq, "session": trials.session}
        np.savez(folder / f"{name}.npz", ch_names=trials.ch_names, **arrays)
    return folder


def options(group):
    return sorted(path.stem for path in (CONFIG_DIR / group).glob("*.yaml"))


def command(*words):
    """`eegshift WORDS...` in this process. It raises the error or interruption that the command reports."""
    try:
        with patch.object(sys, "argv", ["eegshift"]), patch.dict(os.environ):
            main([str(word) for word in words])
    except SystemExit as stop:
        if isinstance(stop.__context__, EegshiftError | KeyboardInterrupt):
            raise stop.__context__ from None
        raise


def data_of(settings):
    """The dataset, filtered and cut for the method of these settings."""
    steps = Decoder(settings.recipe).preprocessing
    return load_dataset(DataSpec(**settings.config["data"]), steps.conditioning, steps.window)


def read_arrays(path):
    """A safetensors file's arrays and metadata."""
    with safe_open(path, framework="np") as file:
        return {name: file.get_tensor(name) for name in file.offset_keys()}, file.metadata()


def manifest(folder):
    return json.loads((folder / "run.json").read_text(encoding="utf-8"))


def stored_folds(folder):
    """A finished run's folds, read as docs/runs.md says: `folder`, `scored`, and the keys of fold.json."""
    folds = []
    for planned in manifest(folder)["folds"]:
        assert not planned.get("error"), planned["error"]
        place = folder / "folds" / planned["id"]
        record = json.loads((place / "fold.json").read_text(encoding="utf-8"))
        scored, _ = read_arrays(place / "scored.safetensors")
        folds.append(SimpleNamespace(folder=place, scored=scored, **record))
    return folds


def run_folds(folder, *keys):
    return stored_folds(run(compose(["workers=1", *keys]), folder).folder)


def predict_in_turn(decoder, trials):
    """A copy of the decoder predicts each trial, and only then observes it."""
    decoder, probabilities = deepcopy(decoder), []
    for row in range(len(trials)):
        trial = trials.take(slice(row, row + 1))
        probabilities.append(decoder.predict_proba(trial)[0])
        decoder.observe(trial)
    return np.stack(probabilities)


def export_error(decoder, path, *flags):
    """Export to ONNX, and return how far the command finds the graph's probabilities from the decoder's."""
    stored = path.with_suffix(".exported.safetensors")
    decoder.save(stored)
    with redirect_stdout(io.StringIO()) as said:
        command("export", stored, "-o", path, *flags)
    return float(re.search(r"are within (\S+) of", said.getvalue())[1])
