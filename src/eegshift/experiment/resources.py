"""Where a job's folds may run: its places on the cores or the cards, and the threads of each."""

import ctypes
import logging
import math
import os
import platform
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from eegshift.decoder.recipe import locate
from eegshift.errors import require_count
from eegshift.experiment.cards import Card, asked_cards, keep_to, listed_cards, working_cards
from eegshift.experiment.processes import may_fork
from eegshift.experiment.wording import counted

log = logging.getLogger(__name__)

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_BYTES_PER_PLACE = 3 * 2**30  # CUDA's own context, the trials in their prepared forms, and a small network
_MOST_PER_CARD = 8


def available_cores() -> int:
    from joblib import cpu_count

    allotted = os.environ.get("SLURM_CPUS_PER_TASK")
    return min(cpu_count(), int(allotted)) if allotted else cpu_count()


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


@cache
def _say_why_on_cpu() -> None:
    import torch

    if torch.version.cuda is None:
        reason = f"PyTorch {torch.__version__} was built without CUDA"
    else:
        reason = "PyTorch finds no GPU that it can use"
    log.info("Training on the CPU: %s. docs/training.md says how to use a GPU.", reason)


@dataclass(frozen=True)
class Resources:
    """A *place* is room for one fold. The jobs of a sweep take theirs from the same places."""

    places: tuple[str, ...] = ("cpu",)
    """The device of each. Every card comes once before any comes twice."""
    threads: int = 1
    workers: int = 1
    """How many places one job may hold."""
    trains_network: bool = False
    cards: tuple[Card, ...] = ()
    locks: Path | None = None
    """The folder through which the jobs of a sweep share the places."""

    @classmethod
    def of(cls, config: Mapping[str, Any], n_jobs: int | None = None) -> "Resources":
        """For a sweep, `n_jobs` is how many jobs at once there must be places for."""
        for key in ("threads", "workers", "jobs_per_device"):
            if config.get(key) is not None:
                require_count(key, config[key])
        threads = config["threads"] or 1
        is_sweep = n_jobs is not None
        n_jobs = n_jobs or 1
        n_places = max(available_cores() // threads, n_jobs)
        if config["workers"]:
            n_places = config["workers"] * n_jobs
        trains_network = uses_device(config)
        cards = _cards_for(config, trains_network, for_this_process=config["workers"] == 1 and not is_sweep)

        places = ("cpu",) * n_places
        if cards:
            is_stated = config["workers"] or n_jobs > 1
            places = _places_on(cards, config.get("jobs_per_device"), n_places, bool(is_stated))
        return cls(places, threads, min(config["workers"] or len(places), len(places)), trains_network, cards)

    @property
    def device(self) -> str:
        """That of the first place."""
        return self.places[0]

    @property
    def description(self) -> str:
        """`cpu`, or the cards in use with their models."""
        used = [f"{card.device} ({card.name})" for card in self.cards if card.device in self.places]
        return ", ".join(used) or "cpu"

    def announce(self) -> None:
        if self.cards:
            log.info(
                "Training up to %s at a time, on %s.", counted(len(self.places), "fold"), self.description
            )

    @property
    def needs_spawn(self) -> bool:
        return any(card.needs_spawn for card in self.cards)

    @property
    def can_fork(self) -> bool:
        """OpenMP's threads do not survive a fork."""
        return may_fork() and self.threads == 1 and not self.needs_spawn

    def claim(self) -> None:
        """Hold this process to its threads, and keep freed tensors' memory for the next step."""
        from threadpoolctl import threadpool_limits

        if self.trains_network and not self.cards:
            keep_to("cpu")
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


def _cards_for(config: Mapping[str, Any], trains_network: bool, for_this_process: bool) -> tuple[Card, ...]:
    asked = asked_cards(config)
    if asked and not trains_network:
        listed_cards(asked)
        log.info("The method runs on the CPU alone, so it does not use %s.", ", ".join(asked))
    if asked == [] or not trains_network:
        return ()
    if (config.get("trainer") or {}).get("deterministic"):
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")  # read once, when CUDA starts
    return working_cards(asked, for_this_process)


def _places_on(
    cards: Sequence[Card], per_card: int | None, n_places: int, is_stated: bool
) -> tuple[str, ...]:
    """Each fold needs a core as well, so unless the user says otherwise there are at most `n_places`."""
    if per_card:
        room = dict.fromkeys((card.device for card in cards), per_card)
    elif is_stated:
        room = dict.fromkeys((card.device for card in cards), math.ceil(n_places / len(cards)))
    else:
        room = {card.device: min(_MOST_PER_CARD, card.free_bytes // _BYTES_PER_PLACE) for card in cards}
    places = [device for turn in range(max(room.values())) for device in room if turn < room[device]]
    if per_card and not is_stated:
        return tuple(places)
    # Where every card is small or nearly full, each is tried with one fold.
    return tuple(places or room)[:n_places]


@dataclass
class Lease:
    """Some places on one device."""

    device: str
    locks: dict[int, FileLock | None]


class Places:
    """One job's hold on the places. Between jobs each is a file lock, which is freed however its job ends."""

    def __init__(self, resources: Resources) -> None:
        self._resources = resources
        self._held: set[int] = set()

    def most_on_one_device(self) -> int:
        places = self._resources.places
        return max(map(places.count, places))

    def take(self, size: int = 1) -> Lease | None:
        """`size` free places on one device, if there are so many."""
        leases: dict[str, Lease] = {}
        found = None
        for number, device in enumerate(self._resources.places):
            lease = leases.setdefault(device, Lease(device, {}))
            self._try(number, lease)
            if len(lease.locks) == size:
                found = leases.pop(device)
                break
        for lease in leases.values():
            self.give_back(lease)
        return found

    def _try(self, number: int, lease: Lease) -> None:
        if number in self._held:
            return
        lock = None
        if folder := self._resources.locks:
            lock = FileLock(folder / f"{lease.device.replace(':', '')}-{number}.lock")
            try:
                with suppress(NotImplementedError):  # a file system without locks
                    lock.acquire(blocking=False)
            except Timeout:
                return
        lease.locks[number] = lock
        self._held.add(number)

    def give_back(self, lease: Lease) -> None:
        for number, lock in lease.locks.items():
            self._held.discard(number)
            if lock is not None:
                lock.release()

    @contextmanager
    def waited_for(self) -> Iterator[Lease]:
        while (lease := self.take()) is None:
            time.sleep(0.1)
        try:
            yield lease
        finally:
            self.give_back(lease)
