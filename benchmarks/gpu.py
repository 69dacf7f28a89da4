"""`make gpu`: checks every network on this machine's GPUs against the CPU, and times them.

All data is simulated, and nothing is downloaded. It prints tables for docs/performance.md, and exits with
status 1 if a check fails. `--device cpu --small` goes through the same steps without a card.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import numpy as np
import torch

from benchmarks.steps import network, noise_task, step_seconds
from eegshift import Decoder, encoders
from eegshift.errors import EegshiftError
from eegshift.experiment.cards import working_cards
from eegshift.experiment.config import compose, options
from eegshift.experiment.fold import run_fold
from eegshift.experiment.job import Job
from eegshift.experiment.resources import Resources, available_cores
from eegshift.experiment.store import StoredRun
from eegshift.notices import quietly
from eegshift.report.formats import Table, markdown_grid
from tests.reference import layers

ENCODERS = {"EEGNet": layers.eegnet, "MSDAN": layers.msdan, "WDAN": layers.wdan, "DCJNN": layers.dcjnn}
RESNET = "method=damsdaf encoder=resnet50 encoder.checkpoint=null encoder.image_size=64 trainer.max_steps=2"

# Cards multiply float32 in convolutions with ten bits of mantissa, and mixed precision has ten or seven.
MOST_RELATIVE_ERROR = {"float32": 0.02, "mixed": 0.25}
MOST_PROBABILITY_ERROR = 0.02
# A card draws other dropout masks, so its training can only end near the CPU's.
MOST_LOSS_GAP = 0.25

Row = list[str]
FAILED = "FAILED"


@dataclass(frozen=True)
class Sizes:
    n_steps: int = 100
    study_steps: int = 300
    study: str = "data.n_subjects=5 data.n_trials=280 data.n_channels=118 protocol.runs=2"
    step_shape: tuple[int, int] = (22, 1000)
    folds_per_card: Sequence[int] = (1, 2, 4, 8)


SMALL = Sizes(12, 2, "data.n_subjects=2 data.n_trials=16", (3, 256), (1, 2))


def verdict(value: float, most: float) -> str:
    """NaN fails too."""
    return f"{value:.1e}" if value <= most else f"{FAILED} {value:.1e}"


def guarded(name: str, cells: Callable[[], Row], n_cells: int) -> Row:
    """One network's crash must not hide the state of the others."""
    try:
        return [name, *cells()]
    except Exception as error:
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:120]
        return [name, f"{FAILED} {reason}", *[""] * (n_cells - 1)]


def gradient_errors(encoder: torch.nn.Module, signals: torch.Tensor, device: str) -> Row:
    """The relative errors of the features and of all gradients together, in float32 and mixed precision."""

    def features_and_gradients(place: str, is_mixed: bool) -> list[torch.Tensor]:
        own = deepcopy(encoder).to(place).train()
        with torch.autocast(torch.device(place).type, enabled=is_mixed):
            features = own(signals.to(place)).float()
        direction = torch.randn(features.shape, generator=torch.Generator().manual_seed(0))
        (features * direction.to(place)).mean().backward()
        gradients = [weight.grad.flatten() for weight in own.parameters() if weight.grad is not None]
        return [features.detach().cpu(), torch.cat(gradients).cpu()]

    expected = features_and_gradients("cpu", False)
    cells = []
    for precision, most in MOST_RELATIVE_ERROR.items():
        for found, wanted in zip(features_and_gradients(device, precision == "mixed"), expected, strict=True):
            cells.append(verdict(float((found - wanted).norm() / wanted.norm()), most))
    return cells


def encoder_rows(device: str, sizes: Sizes) -> Iterator[Row]:
    torch.manual_seed(0)
    signals = torch.randn(16, *sizes.step_shape)
    for name in ENCODERS:
        encoder = getattr(encoders, name)(*sizes.step_shape, 250.0, dropout=0.0)
        yield guarded(name, lambda encoder=encoder: gradient_errors(encoder, signals, device), 4)


def networks() -> list[str]:
    """The keys of every method that trains a network of ours."""
    names = [name for name in options("method") if name != "custom"]
    return [
        *(f"method={name}" for name in names if "trainer" in compose([f"method={name}"]).recipe["method"]),
        RESNET,
    ]


def trained(keys: Sequence[str], device: str) -> tuple[float, float]:
    """A fold's last loss, and how far its probabilities are from those that its weights give on the CPU."""
    with quietly():
        job = Job.load(compose(keys))
        fold = job.planned[0]
        outcome = run_fold(job, fold, device)
    with tempfile.TemporaryDirectory() as folder:
        outcome.decoder.save(Path(folder, "decoder.safetensors"))
        on_cpu = Decoder.load(Path(folder, "decoder.safetensors")).predict_proba(job.cut(fold).scored)
    losses = [point.get("cross_entropy/source") for point in outcome.diagnostics.history]
    losses = [loss for loss in losses if loss is not None]
    last_loss = fmean(losses[-max(1, len(losses) // 5) :])
    return last_loss, float(np.abs(on_cpu - outcome.scored["probabilities"]).max())


def training_cells(keys: Sequence[str], device: str) -> Row:
    mixed = "bf16-mixed" if device == "cpu" else "16-mixed"
    expected, _ = trained(keys, "cpu")
    cells = []
    for more in ([], [f"trainer.precision={mixed}"]):
        loss, error = trained([*keys, *more], device)
        cells += [verdict(abs(loss - expected), MOST_LOSS_GAP), verdict(error, MOST_PROBABILITY_ERROR)]
    return cells


def training_rows(methods: Iterable[str], device: str, sizes: Sizes) -> Iterator[Row]:
    common = ["data.n_subjects=3", "data.n_trials=48", "targets=[S01]", f"trainer.max_steps={sizes.n_steps}"]
    for method in methods:
        keys = [*common, *method.split()]
        yield guarded(" ".join(method.split()[:2]), lambda keys=keys: training_cells(keys, device), 4)


def step_rows(device: str, sizes: Sizes) -> Iterator[Row]:
    task = noise_task(*sizes.step_shape)

    def cells(name: str) -> Row:
        ours, plain = (
            step_seconds(network(name, sizes.n_steps, stack), task, device)
            for stack in (None, ENCODERS[name])
        )
        return [f"{1000 * ours:.1f}", f"{1000 * plain:.1f}", f"{plain / ours:.1f}"]

    for name in ENCODERS:
        yield guarded(name, lambda name=name: cells(name), 3)


def command_seconds(keys: Sequence[str], folder: Path) -> float:
    started = time.perf_counter()
    command = [sys.executable, "-m", "eegshift", "train", *keys, "report=false", f"output_dir={folder}"]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise EegshiftError(done.stderr.strip().splitlines()[-1])
    return time.perf_counter() - started


def study_rows(device: str, sizes: Sizes, scratch: Path) -> Iterator[Row]:
    keys = ["method=msdan", *sizes.study.split(), f"trainer.max_steps={sizes.study_steps}"]
    with quietly():
        Job.load(compose(keys))  # into the cache, so that no row pays for simulating
    places = {
        f"{device}, {count} at a time": [f"device={device}", f"workers={count}"]
        for count in sizes.folds_per_card
    }
    places[f"{available_cores()} cores"] = ["device=cpu"]
    times: list[float] = []

    def cells(where: Sequence[str]) -> Row:
        times.append(command_seconds([*keys, *where], Path(tempfile.mkdtemp(dir=scratch))))
        return [f"{times[-1]:.1f}", f"{times[0] / times[-1]:.1f}"]

    for name, where in places.items():
        yield guarded(name, lambda where=where: cells(where), 2)


def sweep_rows(device: str, sizes: Sizes, scratch: Path) -> Iterator[Row]:
    n_jobs = max(2, 2 * torch.cuda.device_count())
    keys = [
        "-m",
        "method=dann",
        f"seed=range({n_jobs})",
        "data.n_subjects=3",
        f"trainer.max_steps={sizes.n_steps}",
    ]

    def cells() -> Row:
        seconds = command_seconds(
            [*keys, "device=cpu" if device == "cpu" else "device=auto"], scratch / "sweep"
        )
        runs = [StoredRun(path.parent) for path in scratch.glob("sweep/*/run.json")]
        return [f"{seconds:.1f}", str(sum(len(run.folds) for run in runs)), runs[0].manifest["device"]]

    yield guarded(f"{n_jobs} jobs of DANN", cells, 3)


def show(title: str, columns: Sequence[str], rows: Iterable[Row]) -> bool:
    """Print the table, and return whether every check in it passed."""
    table = Table("gpu", title, columns, list(rows))
    print(f"\n{title}\n\n{markdown_grid(table)}", end="", flush=True)
    return not any(FAILED in str(cell) for row in table.rows for cell in row)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda:0", help="the card to check and time (default: cuda:0)")
    parser.add_argument("--small", action="store_true", help="tiny sizes, whose times mean nothing")
    parser.add_argument("--methods", nargs="+", help="check only these, as in method=dann")
    given = parser.parse_args(argv)
    device = given.device
    sizes = SMALL if given.small else Sizes()
    name = "the CPU"
    if device != "cpu":
        try:
            name = working_cards([device], for_this_process=True)[0].name
        except EegshiftError as error:
            print(f"Error: {error} docs/training.md says how to use a GPU.", file=sys.stderr)
            return 1
    Resources().claim()
    print(f"{name}, PyTorch {torch.__version__}, {available_cores()} cores. All data is simulated.")

    with tempfile.TemporaryDirectory() as scratch:
        passed = [
            show(
                "Each encoder's relative error against the CPU",
                ["Encoder", "Features", "Gradients", "Features, mixed", "Gradients, mixed"],
                encoder_rows(device, sizes),
            ),
            show(
                "Each network's last loss and probabilities, as their distance from the CPU's",
                ["Method", "Loss", "Probabilities", "Loss, mixed", "Probabilities, mixed"],
                training_rows(given.methods or networks(), device, sizes),
            ),
            show(
                f"A training step on {sizes.step_shape[0]} channels and {sizes.step_shape[1]} samples",
                ["Encoder", "Ours (ms)", "Plain layers (ms)", "Times as fast"],
                step_rows(device, sizes),
            ),
            show(
                f"A study of MSDAN: {sizes.study} trainer.max_steps={sizes.study_steps}",
                ["Where", "Seconds", "Times as fast as the first"],
                study_rows(device, sizes, Path(scratch)),
            ),
            show(
                "A sweep over all cards",
                ["Sweep", "Seconds", "Folds", "Devices"],
                sweep_rows(device, sizes, Path(scratch)),
            ),
        ]
    print("\nEvery check passed." if all(passed) else "\nSome checks failed.")
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
