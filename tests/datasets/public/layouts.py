"""Files in the layouts of the public sets, as `{path on the server: bytes}`.

Each holds noise of about 10 microvolts and, on its first channel, a spike of 200 one second after each cue.
"""

import io
import zipfile

import numpy as np
from scipy.io import savemat

from tests.datasets.public.servers import serve

SPIKE = 200
IVA_SUBJECTS = ("aa", "al", "av", "aw", "ay")
IVA_CHANNELS = ("C3", "Cz", "C4", "FAF5", "CFC3", "PCP1")


def labels(n_trials, n_classes=2):
    return np.resize([1, 2, 2, 1, 2, 1, 1, 2] if n_classes == 2 else np.arange(1, n_classes + 1), n_trials)


def mat(**variables):
    file = io.BytesIO()
    savemat(file, variables)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


def cells(*items):
    return np.array(items, dtype=object)


def marked(seed, n_times, n_chans, cues, sfreq):
    """(times, channels) microvolts."""
    signal = np.random.default_rng(seed).normal(0, 10, (n_times, n_chans))
    signal[cues + sfreq, 0] = SPIKE
    return signal


def _berlin(seed, y, channels, mrk, nfo):
    cues = 200 + 550 * np.arange(len(y))
    places = np.linspace(-1, 1, len(channels))
    return mat(
        cnt=np.rint(10 * marked(seed, cues[-1] + 600, len(channels), cues, 100)).astype(np.int16),
        mrk={"pos": cues + 1, "y": y, **mrk},
        nfo={"fs": 100, "clab": cells(*channels), "xpos": places[:, None], "ypos": -places[:, None], **nfo},
    )


def iva_files(n_trials=16, channels=IVA_CHANNELS):
    """The last quarter of the trials are test trials."""
    files = {}
    true_y, n_train = labels(n_trials), n_trials * 3 // 4
    y = np.where(np.arange(n_trials) < n_train, true_y, np.nan)
    for seed, name in enumerate(IVA_SUBJECTS):
        data = _berlin(seed, y, channels, {"className": cells("right", "foot")}, {})
        remote = f"download/competition_iii/berlin/100Hz/data_set_IVa_{name}_mat.zip"
        files[remote] = zipped({f"100Hz/data_set_IVa_{name}.mat": data})
        test_idx = np.arange(n_train, n_trials) + 1
        files[f"iii/results/berlin_IVa/true_labels_{name}.mat"] = mat(true_y=true_y, test_idx=test_idx)
    return files


def iva_server(**options):
    """A context manager; pass its `url` as `data.url`."""
    return serve(iva_files(**options))


def iv1_files():
    classes = {"a": ("left", "foot"), "b": ("left", "right"), "g": ("left", "right")}
    members = {
        f"BCICIV_calib_ds1{name}.mat": _berlin(
            seed, 2 * labels(8) - 3, IVA_CHANNELS, {}, {"classes": cells(*pair)}
        )
        for seed, (name, pair) in enumerate(classes.items())
    }
    return {"download/competition_iv/BCICIV_1_mat.zip": zipped(members)}


def ii3_files():
    x = np.stack([marked(seed, 1152, 3, np.array([384]), 128) / 1000 for seed in range(16)], axis=2)
    return {
        "dataset_BCIcomp1.mat": mat(x_train=x[..., :8], x_test=x[..., 8:], y_train=labels(8)[:, None]),
        "labels_data_set_iii.mat": mat(y_test=3 - labels(8)[:, None]),
    }


def bnci_file(seed, n_runs, n_chans, classes, cue_after, sfreq=250):
    """Graz's layout: `trial` holds each trial's first sample, counted from 1."""
    starts = sfreq * (1 + 9 * np.arange(4))
    runs = [
        {
            "X": marked([seed, run], starts[-1] + 9 * sfreq, n_chans, starts + cue_after * sfreq, sfreq),
            "trial": starts[:, None] + 1,
            "y": labels(4, len(classes))[:, None],
            "fs": sfreq,
            "classes": cells(*classes),
            "artifacts": np.zeros((4, 1)),
            "gender": "female",
            "age": 22,
        }
        for run in range(n_runs)
    ]
    return mat(data=cells(*runs))


def cho2017_file(n_per_class=6):
    """Trials of 7 s end to end, with the cue at sample 1023; the classes differ in their offset."""
    cues = 1023 + 3584 * np.arange(n_per_class)
    left, right = (marked(seed, 3584 * n_per_class, 68, cues, 512).T for seed in (0, 1))
    event = np.zeros(left.shape[1])
    event[cues] = 1
    left[:, :3584] += 90
    signals = {"imagery_left": left.astype(np.float32), "imagery_right": right.astype(np.float32)}
    return mat(eeg={**signals, "imagery_event": event, "srate": 512})
