"""The peers' side of the benchmark. Runs in their own environment and prints one JSON value."""

import json
import statistics
import sys
import time
from pathlib import Path

import numpy as np
import torch
from braindecode.models import EEGNet


def step_seconds(n_chans: int, n_times: int) -> float:
    model = EEGNet(n_chans=n_chans, n_outputs=2, n_times=n_times)
    optimiser = torch.optim.Adam(model.parameters())
    signals, labels, seconds = torch.randn(32, n_chans, n_times), torch.arange(32) % 2, []
    for _ in range(16):
        started = time.perf_counter()
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(model(signals), labels).backward()
        optimiser.step()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds[3:])


def read_subject(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """The input that eegshift's networks get: the motor rows at 80 Hz, re-centred."""
    import mne
    from scipy.linalg import fractional_matrix_power

    signals, labels = [], []
    for path in sorted(folder.glob("*.edf")):
        raw = mne.io.read_raw_edf(path, preload=True, verbose="error").pick(range(21))
        raw.filter(8, 30, method="iir", verbose="error")
        events, _ = mne.events_from_annotations(raw, {"T1": 0, "T2": 1}, verbose="error")
        epochs = mne.Epochs(raw, events, tmin=0, tmax=4 - 1 / 160, baseline=None, verbose="error")
        signals.append(epochs.get_data(verbose="error")[..., ::2])
        labels.append(epochs.events[:, 2])
    trials = np.concatenate(signals)
    whitening = fractional_matrix_power(np.cov(np.hstack(trials)), -0.5)
    return (whitening @ trials).astype(np.float32), np.concatenate(labels)


class ForSkada(torch.nn.Module):
    """skada passes every module a sample_weight."""

    def __init__(self) -> None:
        super().__init__()
        self.net = EEGNet(n_chans=21, n_outputs=2, n_times=320, kernel_length=32)

    def forward(self, signals: torch.Tensor, sample_weight: None = None) -> torch.Tensor:
        return self.net(signals)


def whole_run(folders: list[str], n_targets: int, epochs: int) -> dict[str, float]:
    """Leave-one-subject-out DANN, with skada on braindecode's EEGNet, at eegshift's rate and weight."""
    from skada.deep import DANN
    from sklearn.metrics import balanced_accuracy_score

    subjects, scores = [read_subject(Path(folder)) for folder in folders], []
    for number, (target, answers) in enumerate(subjects[:n_targets]):
        torch.manual_seed(number)
        sources, labels = map(np.concatenate, zip(*subjects[:number], *subjects[number + 1 :], strict=True))
        options = {"batch_size": 32, "max_epochs": epochs, "train_split": None, "verbose": 0}
        model = DANN(
            ForSkada(),
            "net.drop_2",
            reg=0.1,
            num_features=160,
            optimizer=torch.optim.Adam,
            lr=3e-3,
            **options,
        )
        model.fit(
            np.concatenate([sources, target]),
            np.concatenate([labels, np.full(len(target), -1)]),
            sample_domain=np.repeat([1, -1], [len(sources), len(target)]),
        )
        predicted = model.predict(target, sample_domain=np.full(len(target), -1))
        scores.append(balanced_accuracy_score(answers, predicted))
    return {
        "accuracy": float(np.mean(scores)),
        "steps": sum(len(epoch["batches"]) for epoch in model.history),
    }


if __name__ == "__main__":
    task, argument = sys.argv[1], json.loads(sys.argv[2])
    if task == "steps":
        print(json.dumps([step_seconds(*shape) for shape in argument]))
    else:
        print(json.dumps(whole_run(**argument)))
