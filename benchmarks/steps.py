"""Training steps, timed through the same Lightning path that a run takes."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

from eegshift import aligners, encoders, heads
from eegshift.datamodules import CrossSubjectDataModule
from eegshift.methods import Context, Network
from eegshift.trials import Task
from tests.support import made_up

ALIGNERS = {
    "EEGNet": {},
    "MSDAN": {"class": aligners.ClassMMD, "time": aligners.TimeMMD},
    "WDAN": {"critic": aligners.Wasserstein},
    "DCJNN": {"jdd": aligners.JDD, "mmd": aligners.MMD},
}


class Plain(encoders.Encoder):
    """A reference layer stack in an encoder's place."""

    def __init__(
        self, stack: Callable[..., torch.nn.Module], n_chans: int, n_times: int, sfreq: float
    ) -> None:
        super().__init__(n_chans, n_times, sfreq)
        self.stack = stack(n_chans, n_times, sfreq)
        self.feature_shape = tuple(self.stack(torch.zeros(2, n_chans, n_times)).shape[1:])

    def forward(self, signals: torch.Tensor) -> torch.Tensor:
        return self.stack(signals)


def noise_task(n_chans: int, n_times: int, n_trials: int = 640) -> Task:
    shape = {"n_chans": n_chans, "n_times": n_times, "sfreq": 250.0}
    return Task((made_up(n=n_trials, **shape),), made_up("t", n=32, **shape).without_labels())


def network(name: str, steps: int, stack: Any = None, batch_size: int = 32, **options: Any) -> Network:
    encoder = partial(Plain, stack) if stack else partial(getattr(encoders, name), **options)
    plain = {"subject_norm": False, "electrode_start": False, "scheduler": None}
    return Network(encoder, heads.Linear, ALIGNERS[name], batch_size, trainer={"max_steps": steps}, **plain)


def step_seconds(method: Network, task: Task, device: str = "cpu") -> float:
    """The median over the stretches between progress reports, so that set-up is left out."""
    marks: list[tuple[float, float]] = []

    def mark(fraction: float) -> None:
        if device != "cpu":
            torch.cuda.synchronize(device)  # a card works behind the Python that feeds it
        marks.append((fraction, time.perf_counter()))

    method.fit(task, Context(device=device, progress=mark))
    fractions, seconds = np.diff(marks, axis=0).T
    return float(np.median(seconds / (fractions * method.trainer.steps(1))))


def bare_step_seconds(method: Network, task: Task) -> float:
    """The same step of a fitted method in a plain loop over batches drawn before: no Lightning or logs."""
    module = method._model(n_sources=1).train()
    data = CrossSubjectDataModule(task)
    if not module.uses_target:
        data = data.of_rows(target=np.arange(0))
    batches = list(data.train_dataloader())
    optimiser, seconds = module.configure_optimizers(), []
    for batch in batches * 4:
        started = time.perf_counter()
        optimiser.zero_grad()
        module.training_step(batch, 0).backward()
        optimiser.step()
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds))
