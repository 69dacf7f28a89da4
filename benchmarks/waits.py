"""What a user waits for: the CPU seconds of every command and each way in from Python, on one core.

All data is simulated. Within a table the commands run in order, in one folder and with one cache, as a
user's would. This is a part of `make bench`.
"""

import shlex
import shutil
import sys
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import mne
import numpy as np

from benchmarks import iva_standin
from benchmarks.studies import HERE, cost_of
from eegshift.datasets import DataSpec, load_dataset

TRAIN = "-m eegshift train workers=1 device=cpu"
FILES = "data=files data.path={study}"
ONE_FOLD = f"{TRAIN} {FILES} targets=[S01] report=false"
IVA = f"{TRAIN} data=iva data.root={{study}} data.download=false"
SCRIPT = shlex.quote(str(HERE.resolve() / "from_python.py"))
SEARCH = (
    "-m sweep=custom hydra.sweeper.n_trials=12 trainer.max_steps=200 "
    "aligner.class_mmd.weight=tag(log,interval(0.01,10.0)) data.window=[0,3.5],[0.5,3.5],[0.5,2.5]"
)

COLD = ", with an empty cache"
MISTYPED = "A mistyped key, with `method=msdan`"
ONE_TRIAL = "`Decoder.predict_proba` on one trial"

ON_IVA = {
    f"`train method=msdan`{COLD}": f"{IVA} method=msdan output_dir=msdan",
    "The same again, with every fold finished": f"{IVA} method=msdan output_dir=msdan",
    f"`train`, the default method{COLD}": f"{IVA} output_dir=default",
    MISTYPED: f"{IVA} method=msdan trainer.max_step=5",
    "`report` on those two runs": "-m eegshift report msdan default -o both",
    "A search of 12 trials of MSDAN, at 200 steps": f"{IVA} method=msdan output_dir=search {SEARCH}",
    "`experiment=msdan_iva`, 4 of its 20 folds, for 4 of its 400 epochs": (
        f"{IVA} experiment=msdan_iva targets=[aa] trainer.max_epochs=4"
    ),
}

ON_A_STUDY = {
    f"`inspect`{COLD}": "-m eegshift inspect {study}",
    f"`train`, the default method{COLD}": f"{TRAIN} {FILES} output_dir=default",
    "`report`": "-m eegshift report default -o report",
    "`compare`, three classical rows": "-m eegshift compare table.yaml -o paper workers=1",
    "`calibration`": f"-m eegshift calibration {FILES} workers=1",
    "`fit`": f"-m eegshift fit {FILES} -o base.safetensors",
    "`adapt`": "-m eegshift adapt base.safetensors {person} -o person.safetensors",
    "`predict`": "-m eegshift predict person.safetensors {person}",
    "`predict pretrained`": "-m eegshift predict pretrained {person}",
    "`check`, with its page": "-m eegshift check {person} -o check.html",
    "`export`": "-m eegshift export person.safetensors -o model.onnx",
    "`stream --replay`, a minute": "-m eegshift stream person.safetensors --replay {person} --duration 60",
    "One fold of DANN, 200 steps": f"{ONE_FOLD} method=dann trainer.max_steps=200",
    "The same with three augmentations": (
        f"{ONE_FOLD} method=dann trainer.max_steps=200 augment=[time_shift,noise,channel_dropout]"
    ),
    "One fold of MSDAN with the Conformer, 5 steps": (
        f"{ONE_FOLD} method=msdan encoder=conformer trainer.max_steps=5"
    ),
    "One fold of DAMSDAF with ResNet-50, one source, 1 step": (
        f"{ONE_FOLD} experiment=damsdaf_iv2b encoder.checkpoint=null data.subjects=[1,2] "
        "protocol.runs=1 trainer.max_steps=1"
    ),
    "`evaluate` on Epochs": f"{SCRIPT} evaluate {{study}}",
    "The estimator's `fit` and `predict`": f"{SCRIPT} estimator {{study}}",
    "MSDAN under your own Trainer, 200 steps": f"{SCRIPT} trainer {{study}}",
    ONE_TRIAL: f"{SCRIPT} one_trial {{study}}",
}

TABLE = """
data: {{Study: "data=files data.path={study}"}}
rows: {{Default: method=tangent_ensemble, CSP: method=ea_csp_lda, Tangent: method=tangent_lr}}
"""

SIZES = {
    "3 people, 40 trials, 8 channels, 128 Hz": {"n_subjects": 3, "n_trials": 40, "n_channels": 8},
    "10 people, 200 trials, 32 channels, 250 Hz": {
        "n_subjects": 10,
        "n_trials": 200,
        "n_channels": 32,
        "sfreq": 250,
    },
}


def write_study(folder: Path, **size: int) -> None:
    """A recording for each person, with their trials end to end."""
    folder.mkdir()
    dataset = load_dataset(DataSpec("simulated", n_sessions=1, seed=7, window=(-0.5, 4.0), **size))
    for name, trials in dataset.subjects.items():
        info = mne.create_info(list(trials.ch_names), trials.sfreq, "eeg")
        raw = mne.io.RawArray(1e-6 * np.hstack(trials.signals), info, verbose="error")
        cues = np.arange(len(trials)) * trials.signals.shape[2] / trials.sfreq - trials.tmin
        raw.set_annotations(mne.Annotations(cues, 4.0, np.array(trials.classes)[trials.labels]))
        raw.save(folder / f"{name}_raw.fif", verbose="error")


def wait(name: str, command: str, python: str, study: Path, folder: Path) -> float:
    places = {"study": study, "person": study / "S01_raw.fif"}
    words = [word.format(**places) for word in shlex.split(command)]
    cache = folder / "cache"
    if name.endswith(COLD):
        shutil.rmtree(cache, ignore_errors=True)
    cost = cost_of(*words, cache=str(cache), folder=folder, python=python, fails=name == MISTYPED)
    if name == ONE_TRIAL:
        return float(cost.output.split()[-1])
    return cost.seconds


def table(title: str, commands: Mapping[str, str], columns: Mapping[str, tuple[str, Path]]) -> None:
    """Each column is an interpreter and a study. They take turns at a row, as a machine's speed drifts."""
    print(f"\n| {title} | {' | '.join(columns)} |\n|---|{'---:|' * len(columns)}")
    with tempfile.TemporaryDirectory() as root:
        folders = [Path(root, str(number)) for number in range(len(columns))]
        for folder, (_, study) in zip(folders, columns.values(), strict=True):
            folder.mkdir()
            (folder / "table.yaml").write_text(TABLE.format(study=study))
        for name, command in commands.items():
            places = zip(columns.values(), folders, strict=True)
            waits = [wait(name, command, *column, folder) for column, folder in places]
            cells = [f"{1e3 * each:.1f} ms" if name == ONE_TRIAL else f"{each:.1f}" for each in waits]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


def matching(commands: Mapping[str, str], words: Iterable[str]) -> dict[str, str]:
    return {name: command for name, command in commands.items() if any(word in name for word in words)}


def on_iva(before: str | None, rows: Iterable[str]) -> None:
    with tempfile.TemporaryDirectory() as root:
        iva_standin.write(Path(root))
        columns = {"CPU seconds": (sys.executable, Path(root))}
        if before:
            columns["Before"] = before, Path(root)
        table("On data of IVa's size", matching(ON_IVA, rows), columns)


def on_two_sizes(rows: Iterable[str]) -> None:
    with tempfile.TemporaryDirectory() as root:
        columns = {}
        for number, (name, size) in enumerate(SIZES.items()):
            study = Path(root, f"study{number}")
            write_study(study, **size)
            columns[name] = sys.executable, study
        table("CPU seconds", matching(ON_A_STUDY, rows), columns)
