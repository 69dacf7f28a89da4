"""eegshift beside its peers: `make bench`. Prints the tables of docs/performance.md. Use an idle machine."""

import argparse
import compileall
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks import steps, studies, waits
from eegshift.decoder import Decoder
from eegshift.experiment.config import compose
from eegshift.experiment.resources import Resources, available_cores
from eegshift.experiment.store import StoredRun
from eegshift.methods import Context
from eegshift.models.sample_weights import normalised_mutual_information
from eegshift.preprocessing.wavelets import FREQUENCIES, PRECISION, WAVELET, scalograms, wavelet_images
from eegshift.trials import Task
from tests.reference import layers
from tests.support import made_up

EEGNET_SHAPES = [(118, 300), (64, 480), (22, 1000), (3, 1000)]
_IMPORTS = "import gc, os; gc.disable(); import eegshift.cli.train, eegshift.methods.network; os._exit(0)"


def timed(action: Callable[[], Any], repeats: int = 1) -> float:
    def once() -> float:
        started = time.perf_counter()
        action()
        return time.perf_counter() - started

    return statistics.median(once() for _ in range(repeats))


def output_of(*command: object, threads: int = 1) -> str:
    """Each command starts with an empty cache."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"EEGSHIFT_CACHE": cache, "OMP_NUM_THREADS": str(threads)}
        done = subprocess.run(list(map(str, command)), env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def row(work: str, against: str, theirs: float, ours: float) -> None:
    times = [f"{1e3 * seconds:.1f} ms" if seconds < 2 else f"{seconds:.1f} s" for seconds in (theirs, ours)]
    print(f"| {work} | {against} | {' | '.join(times)} | {theirs / ours:.1f}x |", flush=True)


def eegnet(options: argparse.Namespace) -> None:
    def one_round() -> list[tuple[float, ...]]:
        found = []
        peers = output_of(options.peers, "benchmarks/peers.py", "steps", json.dumps(EEGNET_SHAPES))
        for shape, theirs in zip(EEGNET_SHAPES, json.loads(peers), strict=True):
            task, method = steps.noise_task(*shape), steps.network("EEGNet", 200, kernel=64)
            found.append((theirs, steps.step_seconds(method, task), steps.bare_step_seconds(method, task)))
        return found

    medians = np.median([one_round() for _ in range(options.rounds)], axis=0)
    for shape, (theirs, ours, bare) in zip(EEGNET_SHAPES, medians, strict=True):
        work = f"EEGNet step, 32 x {shape[0]} x {shape[1]} ({1 - bare / ours:.0%} overhead)"
        row(work, "braindecode", theirs, ours)


def plain(options: argparse.Namespace) -> None:
    for name, shape, as_in_paper in (("MSDAN", (118, 400), {}), ("WDAN", (22, 1000), {"normalise": False})):
        task = steps.noise_task(*shape, n_trials=128)
        theirs = steps.step_seconds(steps.network(name, 6, getattr(layers, name.lower())), task)
        ours = steps.step_seconds(steps.network(name, 100, **as_in_paper), task)
        row(f"{name} step, 32 + 32 x {shape[0]} x {shape[1]}", "plain layers", theirs, ours)


def dcjnn(options: argparse.Namespace) -> None:
    """The paper's network on long trials, then `method=dcjnn`'s, which has no temporal dropout."""
    for batch, n_chans, n_times, temporal_dropout, n_steps in (
        (32, 22, 1000, True, 6),
        (16, 21, 224, False, 20),
        (16, 3, 224, False, 20),
    ):
        task = steps.noise_task(n_chans, n_times, n_trials=128)
        stack = partial(layers.dcjnn, temporal_dropout=temporal_dropout)
        slow = steps.network("DCJNN", n_steps, stack, batch)
        fast = steps.network("DCJNN", 2 * n_steps, batch_size=batch, temporal_dropout=temporal_dropout)
        rounds = [[steps.step_seconds(each, task) for each in (slow, fast)] for _ in range(options.rounds)]
        row(
            f"DCJNN step, {batch} + {batch} x {n_chans} x {n_times}",
            "plain layers",
            *np.median(rounds, axis=0),
        )


def mtdann(options: argparse.Namespace) -> None:
    recipe = compose(["method=mtdann", "regime=plain", "trainer.max_steps=30"]).recipe
    for n_chans, n_times in (21, 320), (3, 1000):
        person = partial(made_up, n=96, n_chans=n_chans, n_times=n_times, sfreq=n_times / 4)
        task = Task(tuple(map(person, "abcdefgh")), person("t").without_labels())
        fast, slow = Decoder(recipe).method, Decoder(recipe).method
        slow._arguments["encoder"] = partial(steps.Plain, layers.eegnet)
        fits = [partial(method.fit, task, Context()) for method in (slow, fast)]
        theirs, ours = np.median([[*map(timed, fits)] for _ in range(options.rounds)], axis=0)
        row(f"MTDANN, 8 sources, 30 steps of 16 + 16 x {n_chans} x {n_times}", "8 plain DANNs", theirs, ours)


def images(options: argparse.Namespace) -> None:
    import pywt
    from sklearn.metrics import normalized_mutual_info_score

    signals, scales = made_up(n=48, n_times=1000).signals, 3 * 250 / FREQUENCIES
    theirs = timed(
        lambda: [
            np.abs(pywt.cwt(trial, scales, WAVELET, method="fft", precision=PRECISION)[0])
            for trial in signals
        ],
        3,
    )
    row(
        "Wavelet transform, 48 x 3 x 1000",
        "PyWavelets",
        theirs,
        timed(lambda: scalograms(torch.tensor(signals), 250.0), 3),
    )
    grey = wavelet_images(torch.tensor(signals), 250.0)
    levels = grey.flatten(1).numpy() // 32
    theirs = timed(lambda: [normalized_mutual_info_score(a, b) for a in levels[:24] for b in levels[24:]])
    ours = timed(lambda: normalised_mutual_information(grey[:24], grey[24:], 8), 3)
    row("Mutual information, 24 x 24 images of 224 x 224", "scikit-learn", theirs, ours)


def whole(options: argparse.Namespace) -> None:
    folders = sorted(options.physionet.glob("S[0-9][0-9][0-9]"))[:30]
    task = {"folders": list(map(str, folders)), "n_targets": 8, "epochs": 8}
    command, started = [options.peers, "benchmarks/peers.py", "whole", json.dumps(task)], time.perf_counter()
    peer = json.loads(output_of(*command, threads=available_cores()))
    theirs = time.perf_counter() - started
    keys = [*studies.files(options.physionet, len(folders)), "method=dann", "report=false"]
    keys += [
        f"targets=[{','.join(folder.name for folder in folders[:8])}]",
        f"trainer.max_steps={peer['steps']}",
    ]
    with tempfile.TemporaryDirectory() as folder:
        ours = timed(lambda: output_of(sys.executable, "train.py", *keys, f"output_dir={folder}"))
        results = [fold.result for fold in StoredRun(Path(folder)).folds]
    accuracy = statistics.fmean(result["balanced_accuracy"] for result in results)
    work = f"DANN study, 8 of {len(folders)} people scored, {peer['steps']} steps a fold ({accuracy:.1%})"
    row(work, f"skada and braindecode ({peer['accuracy']:.1%})", theirs, ours)

    imports = timed(lambda: output_of(sys.executable, "-c", _IMPORTS))
    training = sum(result["seconds"] for result in results) / min(available_cores(), len(results))
    row("Its imports and folds alone, without reading", "the same", theirs, imports + training)


def script(options: argparse.Namespace) -> None:
    methods = ["tangent_lr", "tangent_ensemble", "tangent_ensemble data.quality=true"]
    studies.against_the_script(options.physionet, 60, options.rounds, methods)


def iva(options: argparse.Namespace) -> None:
    waits.on_iva(options.before, options.rows)


def commands(options: argparse.Namespace) -> None:
    waits.on_two_sizes(options.rows)


def people(options: argparse.Namespace) -> None:
    studies.with_more_people(60, 600)


def workers(options: argparse.Namespace) -> None:
    studies.on_two_workers(600)


def scaling(options: argparse.Namespace) -> None:
    print(
        "\n| Subjects x trials | Data | Cached load | One epoch | Peak memory / data | Mapped files / data |"
    )
    print("|---|---:|---:|---:|---:|---:|")
    for size in ((10, 450), (100, 45)):
        found = json.loads(output_of(sys.executable, "benchmarks/scaling.py", *size))
        cells = "{megabytes:.0f} MB | {cached_load:.2f} s | {fold:.1f} s | {peak:.1f} | {files:.1f}"
        print(f"| {size[0]} x {size[1]} | {cells.format(**found)} |", flush=True)


if __name__ == "__main__":
    against_peers = (eegnet, plain, dcjnn, mtdann, images, whole)
    parts = {
        part.__name__: part for part in (*against_peers, script, iva, commands, people, workers, scaling)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--rounds", type=int, default=1, help="how often close contenders take turns")
    parser.add_argument("--rows", nargs="+", default=[""], help="iva, commands: the rows with these words")
    parser.add_argument("--before", metavar="PYTHON", help="iva: the Python of another version, to compare")
    parser.add_argument("--peers", default=".venv-peers/bin/python")
    parser.add_argument(
        "--physionet",
        type=lambda text: Path(text).expanduser().resolve(),
        help="the folder that holds S001 to S060, with runs 4, 8 and 12",
    )
    chosen = parser.parse_args()
    # Neither side should spend its time compiling Python.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    compileall.compile_dir("src", quiet=1)
    Resources().claim()
    print("| Work | Against | Theirs | Ours | Ratio |\n|---|---|---:|---:|---:|")
    for name in chosen.only:
        if chosen.physionet is None and parts[name] in (whole, script):
            print(f"Skipped {name}, as PHYSIONET names no folder of EDF files.", file=sys.stderr)
        else:
            seconds = timed(partial(parts[name], chosen))
            print(f"({name} took {seconds:.0f} s)", file=sys.stderr)
