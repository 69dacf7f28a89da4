"""Each way in from Python, as a user's script: from_python.py WAY STUDY.

STUDY is a folder that `waits.py` wrote.
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import eegshift


def epochs_of(path: Path) -> Any:
    import mne

    raw = mne.io.read_raw_fif(path, verbose="error")
    return mne.Epochs(raw, tmin=-0.5, tmax=3.99, baseline=None, preload=True, verbose="error")


def evaluate(study: Path) -> None:
    people = {path.name[:3]: epochs_of(path) for path in sorted(study.glob("*.fif"))}
    eegshift.evaluate(people, "workers=1")


def estimator(study: Path) -> None:
    target, *sources = map(epochs_of, sorted(study.glob("*.fif")))
    model = eegshift.CrossSubjectClassifier(sfreq=target.info["sfreq"], ch_names=target.ch_names, tmin=-0.5)
    names = {code: name for name, code in target.event_id.items()}
    model.fit(
        np.concatenate([person.get_data(units="uV") for person in sources]),
        np.array([names[code] for person in sources for code in person.events[:, 2]]),
        subjects=np.repeat(np.arange(len(sources)), [len(person) for person in sources]),
        X_target_unlabeled=target.get_data(units="uV"),
    )
    model.predict(target.get_data(units="uV"))


def trainer(study: Path) -> None:
    from pytorch_lightning import Trainer

    from eegshift.datamodules import CrossSubjectDataModule
    from eegshift.datasets import DataSpec
    from eegshift.models import MSDAN

    data = CrossSubjectDataModule(DataSpec("files", path=str(study)), target="S01", protocol="loso")
    model = MSDAN(**data.shapes)
    fitter = Trainer(max_steps=200, accelerator="cpu")
    fitter.fit(model, data)
    fitter.test(model, data)


def one_trial(study: Path) -> None:
    """Prints the median seconds from an array of one trial to its probabilities."""
    decoder = eegshift.Decoder.load("person.safetensors")
    epochs = epochs_of(min(study.glob("*.fif")))
    described = {"sfreq": epochs.info["sfreq"], "ch_names": epochs.ch_names, "tmin": epochs.tmin}
    seconds = []
    for trial in epochs.get_data(units="uV"):
        started = time.process_time()
        decoder.predict_proba(decoder.trials(trial[None], **described))
        seconds.append(time.process_time() - started)
    print(np.median(seconds))


if __name__ == "__main__":
    ways = {way.__name__: way for way in (evaluate, estimator, trainer, one_trial)}
    ways[sys.argv[1]](Path(sys.argv[2]))
