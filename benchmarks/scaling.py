"""Time and memory of three folds on simulated 64-channel data, in a fresh process. Prints one JSON value."""

import gc
import json
import re
import sys
import time
from pathlib import Path

from eegshift import sharing
from eegshift.experiment.config import compose
from eegshift.experiment.fold import run_fold
from eegshift.experiment.job import Job
from eegshift.experiment.resources import Resources


def resident(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0])


def measure(n_subjects: int, n_trials: int) -> dict[str, float]:
    keys = ["method=dann", "trainer.max_epochs=1", "data.n_channels=64", "data.n_sessions=1"]
    Resources().claim()
    warm_up = Job.load(compose([*keys, "data.n_subjects=2", "data.n_trials=32"]))
    run_fold(warm_up, warm_up.folds()[0])
    settings = compose([*keys, f"data.n_subjects={n_subjects}", f"data.n_trials={n_trials}"])
    gc.collect()
    idle = resident("VmRSS")
    Job.load(settings)
    # Simulating a person of many trials takes more memory than a fold does, so the peak starts anew.
    Path("/proc/self/clear_refs").write_text("5")
    started = time.perf_counter()
    job = Job.load(settings)
    cached_load = time.perf_counter() - started
    size = sum(subject.signals.nbytes for subject in job.data.subjects.values())

    seconds = []
    with sharing.between_workers():  # as in a run
        for fold in job.folds()[:3]:
            seconds.append(run_fold(job, fold).result["seconds"])
            gc.collect()
        in_files = sum(path.stat().st_size for path in sharing.workers_folder().glob("*"))
    return {
        "megabytes": size / 1e6,
        "cached_load": cached_load,
        "fold": sorted(seconds)[1],
        "peak": (resident("VmHWM") - idle) / size,
        "files": in_files / size,
    }


if __name__ == "__main__":
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
