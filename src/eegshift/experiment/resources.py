"""The device, threads and workers that a job may use."""

import ctypes
import os
import platform
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from eegshift.errors import EegshiftError

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def available_cores() -> int:
    from joblib import cpu_count

    allotted = os.environ.get("SLURM_CPUS_PER_TASK")
    return min(cpu_count(), int(allotted)) if allotted else cpu_count()


@dataclass(frozen=True)
class Resources:
    device: str
    threads: int
    workers: int

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "Resources":
        import torch

        for key in ("threads", "workers"):
            if config[key] is not None and not (isinstance(config[key], int) and config[key] >= 1):
                raise EegshiftError(f"{key} must be a whole number of 1 or more, not {config[key]!r}.")
        device, threads = str(config["device"]), config["threads"] or 1
        if device == "auto":
            device = "cuda:0" if torch.cuda.is_available() else "cpu"
        elif device != "cpu":
            match = re.fullmatch(r"cuda(?::(\d+))?", device)
            if not match or int(match[1] or 0) >= torch.cuda.device_count():
                raise EegshiftError(
                    f"device={device} is not available: PyTorch sees {torch.cuda.device_count()} GPUs. "
                    "Use auto, cpu or cuda:N."
                )
            device = f"cuda:{match[1] or 0}"
        workers = config["workers"] or (max(1, available_cores() // threads) if device == "cpu" else 1)
        return cls(device, threads, workers)

    @property
    def can_fork(self) -> bool:
        """Forking spares a worker the imports, but CUDA and OpenMP's thread pool do not survive it."""
        return sys.platform == "linux" and self.device == "cpu" and self.threads == 1

    def claim(self) -> None:
        """Hold this process to its threads, and keep freed tensors' memory for the next step."""
        import torch
        from threadpoolctl import threadpool_limits

        # Libraries that load later read the environment; those already loaded are told directly.
        os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(self.threads)))
        torch.set_num_threads(self.threads)
        threadpool_limits(self.threads)
        if platform.libc_ver()[0] == "glibc":
            # By default each large tensor goes back to the kernel, and is paged in again a step later.
            libc = ctypes.CDLL(None)
            libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
            libc.mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)
