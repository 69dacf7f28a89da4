"""The device, threads and workers that a job may use."""

import ctypes
import logging
import multiprocessing
import os
import platform
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from eegshift.decoder.recipe import locate
from eegshift.errors import EegshiftError

log = logging.getLogger(__name__)

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def available_cores() -> int:
    from joblib import cpu_count

    allotted = os.environ.get("SLURM_CPUS_PER_TASK")
    return min(cpu_count(), int(allotted)) if allotted else cpu_count()


def may_fork() -> bool:
    """Forking spares a child the imports, but only Linux does it safely, and CUDA does not survive it."""
    chosen = os.environ.get("EEGSHIFT_START_METHOD") or "fork"
    if chosen not in ("fork", "spawn"):
        raise EegshiftError(f"EEGSHIFT_START_METHOD must be fork or spawn, not '{chosen}'.")
    has_fork = sys.platform == "linux" and "fork" in multiprocessing.get_all_start_methods()
    torch = sys.modules.get("torch")  # a classical method never imports it
    has_started_cuda = torch is not None and torch.cuda.is_initialized()
    return chosen == "fork" and has_fork and not has_started_cuda


def uses_device(config: Mapping[str, Any]) -> bool:
    """Whether the job's method can use a GPU at all. A stored decoder's is not in the config, and may."""
    if "method" not in config:
        return True
    return bool(getattr(locate(config["method"]["_target_"], "method"), "uses_device", False))


def say_if_on_cpu(config: Mapping[str, Any], device: str) -> None:
    """A user with a GPU that PyTorch cannot use would otherwise only find the training slow."""
    if device != "cpu" or config["device"] != "auto" or not uses_device(config):
        return
    _say_why_on_cpu()


@cache  # once for all the jobs of a sweep
def _say_why_on_cpu() -> None:
    import torch

    if torch.version.cuda is None:
        reason = f"PyTorch {torch.__version__} was built without CUDA"
    else:
        reason = "PyTorch finds no GPU that it can use"
    log.info("Training on the CPU: %s. docs/training.md says how to use a GPU.", reason)


def _failure_of(device: str) -> str | None:
    """Why a card that is listed cannot compute: an old driver, or a card that is taken or too old."""
    import torch

    try:
        torch.ones(1, device=device).add_(1).item()
    except (RuntimeError, AssertionError) as error:
        return str(error).strip().splitlines()[0].rstrip(".")
    return None


def working_or_cpu(device: str) -> str:
    """For a device that the user left to `auto`."""
    if failure := _failure_of(device):
        log.warning("%s is listed but cannot start (%s), so the CPU is used.", device, failure)
    return "cpu" if failure else device


def _device(config: Mapping[str, Any]) -> str:
    asked = str(config["device"])
    if asked == "cpu" or (asked == "auto" and not uses_device(config)):
        return "cpu"

    import torch

    match = re.fullmatch(r"auto|cuda(?::(\d+))?", asked)
    if not match or (asked != "auto" and int(match[1] or 0) >= torch.cuda.device_count()):
        raise EegshiftError(
            f"device={asked} is not available: PyTorch sees {torch.cuda.device_count()} GPUs. "
            "Use auto, cpu or cuda:N."
        )
    if not uses_device(config):
        log.info("The method runs on the CPU alone, so device=%s is not used.", asked)
        return "cpu"
    if (config.get("trainer") or {}).get("deterministic"):
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # read once, when CUDA starts
    device = f"cuda:{match[1] or 0}"
    if asked == "auto":
        return working_or_cpu(device) if torch.cuda.device_count() else "cpu"
    if failure := _failure_of(device):
        raise EegshiftError(f"device={asked} is listed but cannot start: {failure}. Use device=cpu.")
    return device


@dataclass(frozen=True)
class Resources:
    device: str
    threads: int
    workers: int
    trains_network: bool = False

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "Resources":
        for key in ("threads", "workers"):
            if config[key] is not None and not (isinstance(config[key], int) and config[key] >= 1):
                raise EegshiftError(f"{key} must be a whole number of 1 or more, not {config[key]!r}.")
        device, threads = _device(config), config["threads"] or 1
        workers = config["workers"] or (max(1, available_cores() // threads) if device == "cpu" else 1)
        return cls(device, threads, workers, uses_device(config))

    @property
    def can_fork(self) -> bool:
        """OpenMP's threads do not survive a fork. Lightning asks CUDA about any card, even on the CPU."""
        if not may_fork() or self.threads > 1 or self.device != "cpu":
            return False
        if not self.trains_network:
            return True

        import torch

        return torch.cuda.device_count() == 0

    def claim(self) -> None:
        """Hold this process to its threads, and keep freed tensors' memory for the next step."""
        from threadpoolctl import threadpool_limits

        # Libraries that load later read the environment; those already loaded are told directly.
        os.environ.update(dict.fromkeys(_THREAD_SETTINGS, str(self.threads)))
        if torch := sys.modules.get("torch"):
            torch.set_num_threads(self.threads)
        threadpool_limits(self.threads)
        if platform.libc_ver()[0] == "glibc":
            # By default each large tensor goes back to the kernel, and is paged in again a step later.
            # That takes an eighth of DCJNN's time.
            libc = ctypes.CDLL(None)
            libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
            libc.mallopt(_M_TRIM_THRESHOLD, 512 * 2**20)
