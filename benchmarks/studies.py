"""How long whole leave-one-subject-out studies take: parts of `make bench`.

Each runs as a command of its own on one core, from the files and with an empty cache. Times are CPU
seconds, imports included.
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

HERE = Path(__file__).parent


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int
    data_bytes: int
    """Of the trials as the method is given them."""
    output: str


# Linux starts a child's peak memory at its parent's, so a small process stands between the two.
_MEASURING = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(status)
"""


def cost_of(
    *command: str | Path,
    cache: str | None = None,
    folder: Path | None = None,
    python: str = sys.executable,
    fails: bool = False,
) -> Cost:
    """Of a Python command. It has an empty cache and an empty working folder, unless these are given."""
    with tempfile.TemporaryDirectory() as empty:
        cache = cache or empty
        settings = {"EEGSHIFT_CACHE": cache, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        measured = [sys.executable, "-c", _MEASURING, python, *command]
        done = subprocess.run(
            measured, cwd=folder or empty, env=os.environ | settings, capture_output=True, text=True
        )
        if bool(done.returncode) != fails:
            raise SystemExit(done.stderr)
        data = sum(path.stat().st_size for path in Path(cache).glob("datasets/trials/*/*.npy"))
    seconds, peak = done.stdout.split()
    return Cost(float(seconds), int(peak), data, done.stderr)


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


def against_the_script(folder: Path, n_people: int, n_rounds: int, methods: Sequence[str]) -> None:
    """A method's name may be followed by more keys. They take turns, as a machine's speed drifts."""
    n_people = min(n_people, count_people(folder))
    contenders = {
        "plain_study.py": partial(cost_of, HERE.resolve() / "plain_study.py", folder, str(n_people))
    }
    for method in methods:
        contenders[method] = partial(study, *files(folder, n_people), *f"method={method}".split())
    rounds = np.array([[cost().seconds for cost in contenders.values()] for _ in range(n_rounds)])
    print(f"\n| {n_people} PhysioNet people | CPU seconds | Times the script's | Each round |")
    print("|---|---:|---:|---:|")
    for name, seconds in zip(contenders, rounds.T, strict=True):
        median, each = np.median(seconds), ", ".join(f"{one:.0f}" for one in seconds)
        print(f"| {name} | {median:.0f} | {median / np.median(rounds[:, 0]):.2f} | {each} |", flush=True)


def with_more_people(few: int, many: int) -> None:
    print("\n| tangent_ensemble, simulated people | CPU seconds | Times the first | Peak memory / data |")
    print("|---|---:|---:|---:|")
    costs = []
    for n_people in few, many:
        costs.append(cost := study(f"data.n_subjects={n_people}"))
        memory = f"{cost.peak_bytes / 1e6:.0f} MB / {cost.data_bytes / 1e6:.0f} MB"
        figures = f"{cost.seconds:.0f} | {cost.seconds / costs[0].seconds:.1f}"
        print(f"| {n_people} | {figures} | {memory} = {cost.peak_bytes / cost.data_bytes:.1f} |", flush=True)


def _summed_memory(pid: int) -> np.ndarray:
    """Of a process and its descendants: PSS, where a shared page counts once, and what is in no file."""
    total = np.zeros(2)
    with suppress(OSError, IndexError):  # it has just ended
        text = Path(f"/proc/{pid}/smaps_rollup").read_text()
        total += [1024 * int(re.findall(rf"^{name}: +(\d+)", text, re.M)[0]) for name in ("Pss", "Pss_Anon")]
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            total += _summed_memory(int(child))
    return total


def _size_of(folder: Path, pattern: str) -> int:
    with suppress(OSError):  # the run is removing them
        return sum(path.stat().st_size for path in folder.glob(pattern))
    return 0


def on_two_workers(n_people: int) -> None:
    keys = [f"data.n_subjects={n_people}", "targets=[S01,S02,S03,S04]", "trainer.max_steps=150"]
    command = [sys.executable, "-m", "eegshift", "train", "method=dann", "workers=2", "report=false", *keys]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"EEGSHIFT_CACHE": folder}
        peaks = np.zeros(3)
        with subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL) as process:
            while process.poll() is None:
                in_files = _size_of(Path(folder), "mapped/*/*")
                peaks = np.maximum(peaks, [*_summed_memory(process.pid), in_files])
                time.sleep(0.5)
        if process.returncode:
            raise SystemExit("The study failed.")
        data = _size_of(Path(folder), "datasets/trials/*/*.npy")
    print(
        "\n| DANN on two workers, simulated people | Data | Summed PSS | Of it, in no file | Mapped files |"
    )
    print("|---|---:|---:|---:|---:|")
    print(f"| {n_people} |", *(f"{size / 1e6:.0f} MB |" for size in (data, *peaks)), flush=True)
