"""How long whole leave-one-subject-out studies take: parts of `make bench`.

Each runs as a command of its own on one core, from the files and with an empty cache. Times are CPU
seconds, imports included.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eegshift.experiment.store import StoredRun

HERE = Path(__file__).parent
ROUNDS = 3
"""A shared machine's speed drifts, so close contenders take turns, and their medians are compared."""


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int
    data_bytes: int
    """Of the trials as the method is given them."""


# Linux starts a child's peak memory at its parent's, so a small process stands between the two.
_MEASURING = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
"""


def cost_of(*command: str | Path) -> Cost:
    with tempfile.TemporaryDirectory() as folder:
        settings = {"EEGSHIFT_CACHE": folder, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        measured = [sys.executable, "-c", _MEASURING, sys.executable, *command]
        done = subprocess.run(measured, cwd=folder, env=os.environ | settings, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(done.stderr)
        data = sum(path.stat().st_size for path in Path(folder).glob("datasets/trials/*/*.npy"))
    seconds, peak = done.stdout.split()
    return Cost(float(seconds), int(peak), data)


def study(*keys: str) -> Cost:
    return cost_of("-m", "eegshift", "train", "workers=1", "device=cpu", "report=false", *keys)


def count_people(folder: Path) -> int:
    return min(60, len(list(folder.glob("S[0-9][0-9][0-9]"))))


def files(folder: Path, n_people: int) -> list[str]:
    """The keys for the first people in a folder of PhysioNet's files."""
    subjects = f"data.subjects={list(range(1, n_people + 1))}"
    # The peers do not search for faulty electrodes, so neither do we.
    events, quality = "data.events={T1:left_hand,T2:right_hand}", "data.quality=false"
    return ["data=files", f"data.path={folder}", events, quality, subjects]


def against_the_script(folder: Path) -> None:
    n_people = count_people(folder)
    contenders = {
        "plain_study.py": partial(cost_of, HERE.resolve() / "plain_study.py", folder, str(n_people))
    }
    for method in "tangent_lr", "tangent_ensemble":
        contenders[method] = partial(study, f"method={method}", *files(folder, n_people))
    rounds = np.array([[cost().seconds for cost in contenders.values()] for _ in range(ROUNDS)])
    print(f"\n| {n_people} PhysioNet people | CPU seconds | Times the script's | Each round |")
    print("|---|---:|---:|---:|")
    for name, seconds in zip(contenders, rounds.T, strict=True):
        median, each = np.median(seconds), ", ".join(f"{one:.0f}" for one in seconds)
        print(f"| {name} | {median:.0f} | {median / np.median(rounds[:, 0]):.2f} | {each} |", flush=True)


def against_source_only(folder: Path) -> None:
    n_people, seconds = count_people(folder), []
    print(f"\n| One fold of {n_people} PhysioNet people | Seconds | Times source_only's |\n|---|---:|---:|")
    for method in "source_only", "dann", "msdan", "wdan", "dcjnn", "mtdann", "damsdaf":
        with tempfile.TemporaryDirectory() as run:
            study(f"method={method}", *files(folder, n_people), "targets=[S001]", f"output_dir={run}")
            seconds.append(StoredRun(Path(run)).folds[0].result["seconds"])
        print(f"| {method} | {seconds[-1]:.0f} | {seconds[-1] / seconds[0]:.1f} |", flush=True)


def with_more_people(few: int, many: int) -> None:
    print("\n| tangent_ensemble, simulated people | CPU seconds | Times the first | Peak memory / data |")
    print("|---|---:|---:|---:|")
    costs = []
    for n_people in few, many:
        costs.append(cost := study(f"data.n_subjects={n_people}"))
        memory = f"{cost.peak_bytes / 1e6:.0f} MB / {cost.data_bytes / 1e6:.0f} MB"
        figures = f"{cost.seconds:.0f} | {cost.seconds / costs[0].seconds:.1f}"
        print(f"| {n_people} | {figures} | {memory} = {cost.peak_bytes / cost.data_bytes:.1f} |", flush=True)
