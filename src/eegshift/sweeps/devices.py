"""Sharing one machine's GPUs among jobs that run side by side."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from eegshift.errors import EegshiftError
from eegshift.experiment.resources import uses_device


@dataclass(frozen=True)
class DevicePool:
    """Each place on a device is a file lock, which the system frees however its holder ends."""

    places: tuple[str, ...]
    """A device's name for each job that may run at once. Every device comes once before any comes twice."""

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> "DevicePool | None":
        """None if the jobs run on the CPU."""
        import torch

        devices = config["devices"]
        sharing = config["jobs_per_device"]
        if not (isinstance(sharing, int) and sharing >= 1):
            raise EegshiftError(f"jobs_per_device must be a whole number of 1 or more, not {sharing!r}.")
        if devices is None:
            if config["device"] not in ("auto", "cpu"):
                devices = [config["device"]]
            elif config["device"] == "auto" and uses_device(config):
                # Unlike is_available(), counting does not start CUDA, which would not survive a fork.
                devices = list(range(torch.cuda.device_count()))
            if not devices:
                return None
        elif not (isinstance(devices, list) and devices):
            raise EegshiftError(f"devices must list GPUs, such as 'devices=[0,1]', not {devices!r}.")
        names = tuple(f"cuda:{device}" if isinstance(device, int) else str(device) for device in devices)
        return cls(names * sharing)

    @contextmanager
    def lease(self, locks: Path) -> Iterator[str]:
        """Wait for a free place, hold it, and yield its device. `locks` is a folder that the jobs share."""
        locks.mkdir(parents=True, exist_ok=True)
        while True:
            for number, device in enumerate(self.places):
                try:
                    held = FileLock(locks / f"device-{number}.lock").acquire(blocking=False)
                except Timeout:
                    continue
                with held:
                    yield device
                return
            time.sleep(0.2)
