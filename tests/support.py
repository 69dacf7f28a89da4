"""Small made-up trials for tests that need no dataset."""

import numpy as np

from eegshift.trials import Dataset, Trials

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
