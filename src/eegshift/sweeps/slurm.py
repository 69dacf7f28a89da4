"""What a sweep needs from Slurm beyond Hydra's submitit launcher."""

import subprocess
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from eegshift.errors import EegshiftError


def is_slurm(launcher: Mapping[Any, Any]) -> bool:
    return launcher["_target_"].endswith("SlurmLauncher")


@contextmanager
def outlasting_failures(logs: Path) -> Iterator[None]:
    """The launcher raises at the first job that Slurm ends. Swallow that, and wait for the others.

    `logs` is where the launcher makes a folder named by each job's id.
    """
    earlier = _arrays_in(logs)
    try:
        yield
    # The base class of submitit's errors, and what it raises where Slurm is not installed.
    except RuntimeError as error:
        submitted = _arrays_in(logs) - earlier
        if not submitted:
            raise EegshiftError(
                f"Slurm did not take the jobs: {str(error).strip()}\n"
                "Run this where sbatch works, and check hydra.launcher.partition and hydra.launcher.account."
            ) from None
        while _any_queued(submitted):
            time.sleep(5)


def _arrays_in(logs: Path) -> set[str]:
    return {path.name.partition("_")[0] for path in logs.glob("[0-9]*") if path.is_dir()}


def _any_queued(arrays: set[str]) -> bool:
    answer = subprocess.run(["squeue", "--me", "--noheader", "--format=%F"], capture_output=True, text=True)
    # A busy controller fails to answer now and then, which says nothing about the jobs.
    return answer.returncode != 0 or not arrays.isdisjoint(answer.stdout.split())
