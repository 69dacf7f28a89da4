"""What the sweep tests share: a quick command, and a method that misbehaves on request."""

import csv
import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest.mock import patch

from eegshift import cli
from eegshift.baselines import CspLda
from tests.support import command

SMALL = ["data.n_subjects=3", "data.n_trials=24", "data.n_channels=6", "workers=1", "report=false"]
FRAGILE = ["method=csp_lda", f"method._target_={__name__}.Fragile"]


def train(*arguments):
    """`python train.py ...` in this process. An argument replaces that of SMALL for the same key."""
    keys = {argument.partition("=")[0] for argument in arguments}
    small = [item for item in SMALL if item.partition("=")[0] not in keys and "data=files" not in arguments]
    command("train", *small, *arguments)


def compare(text, folder, *arguments):
    """`eegshift compare` on a table with this text, in this process. Returns its folder."""
    (folder / "my table.yaml").write_text(text, encoding="utf-8")
    with patch.object(sys, "argv", ["eegshift"]), patch.dict(os.environ):
        cli.main(
            ["compare", str(folder / "my table.yaml"), "-o", str(folder / "out"), "workers=1", *arguments]
        )
    return folder / "out"


def rows(path):
    """A table without the one column that differs from run to run."""
    with path.open(encoding="utf-8") as file:
        return [{key: row[key] for key in row if key != "seconds"} for row in csv.DictReader(file)]


def records(root, name):
    return [json.loads(path.read_text()) for path in sorted(root.glob(f"*/{name}"))]


class Fragile(CspLda):
    """Meets its `fate` on target S02; with a `marker` file, only the first time. Logs each fit beside it."""

    def __init__(self, n_filters=6, fate="none", marker=None):
        super().__init__(n_filters)
        self.fate, self.marker = fate, marker and Path(marker)

    def fit(self, task, context):
        if self.marker:
            with self.marker.with_suffix(".log").open("a") as log:
                log.write(f"{self.fate} {task.target.subject}\n")
        met = self.marker and self.marker.with_suffix(f".{self.fate}")
        if task.target.subject == "S02" and self.fate != "none" and not (met and met.exists()):
            if met:
                met.touch()
            self._meet_fate()
        return super().fit(task, context)

    def _meet_fate(self):
        match self.fate:
            case "raises":
                raise ZeroDivisionError("a bug in the method")
            case "out_of_memory":
                raise MemoryError
            case "killed":
                os.kill(os.getpid(), signal.SIGKILL)
            case "terminated":
                os.kill(os.getpid(), signal.SIGTERM)
            case "full_disk":
                raise OSError(errno.ENOSPC, "No space left on device")
            case "preempted":
                subprocess.run(["scancel", "--signal=USR2", _own_slurm_job()], check=True)
            case "cancelled":
                subprocess.run(["scancel", "--signal=KILL", _own_slurm_job()], check=True)
        time.sleep(600)


def _own_slurm_job():
    return "{SLURM_ARRAY_JOB_ID}_{SLURM_ARRAY_TASK_ID}".format_map(os.environ)


class InCompany(CspLda):
    """Goes on only once two processes have begun a fold."""

    def __init__(self, n_filters=6, log_dir=None):
        super().__init__(n_filters)
        self.folder = Path(log_dir)

    def fit(self, task, context):
        (self.folder / str(os.getpid())).touch()
        deadline = time.monotonic() + 120
        while len(list(self.folder.iterdir())) < 2:
            assert time.monotonic() < deadline, "the folds did not run side by side"
            time.sleep(0.01)
        return super().fit(task, context)
