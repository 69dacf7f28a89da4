"""Leave-one-subject-out on PhysioNet as one would write it without eegshift: ROOT N_PEOPLE."""

import sys
from pathlib import Path

import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression

mne.set_log_level("error")
X, y = [], []
for folder in sorted(Path(sys.argv[1]).rglob("S[0-9][0-9][0-9]"))[: int(sys.argv[2])]:
    runs = [mne.io.read_raw_edf(folder / f"{folder.name}R{run:02d}.edf", preload=True) for run in (4, 8, 12)]
    raw = mne.concatenate_raws(runs).filter(8, 30, method="iir")
    events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
    epochs = mne.Epochs(raw, events, tmin=0.5, tmax=3.5, baseline=None, preload=True)
    X.append(TangentSpace().fit_transform(Covariances("oas").transform(epochs.get_data())))
    y.append(epochs.events[:, 2])
scores = []
for held in range(len(X)):
    model = LogisticRegression(max_iter=1000)
    model.fit(np.concatenate(X[:held] + X[held + 1 :]), np.concatenate(y[:held] + y[held + 1 :]))
    scores.append(model.score(X[held], y[held]))
print(f"accuracy {np.mean(scores):.3f}")
