"""The machine's GPUs: which of them can compute, and how much memory they have free."""

import logging
import os
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from eegshift.errors import EegshiftError
from eegshift.experiment.processes import call_in_children, may_fork

log = logging.getLogger(__name__)

_VISIBLE = "CUDA_VISIBLE_DEVICES"
_STARTED_BEFORE_THE_FORK = re.compile("re-initialize CUDA|initialization error|No CUDA GPUs")
_visible_before_hiding: list[str | None] = []


@dataclass(frozen=True)
class Card:
    device: str
    """Such as "cuda:2"."""
    name: str = ""
    free_bytes: int = 0
    failure: str | None = None
    """Why it cannot compute: an old driver, or a card that is taken or too old."""
    needs_spawn: bool = False
    """Whether only a fresh process can use it, since this one has touched CUDA."""


def asked_cards(config: Mapping[str, Any]) -> list[str] | None:
    """The cards that `device` and `devices` name: none for the CPU, and None for any that work."""
    device = str(config["device"])
    devices = config.get("devices")
    if not re.fullmatch(r"auto|cpu|cuda(:\d+)?", device):
        raise EegshiftError(f"device={device} is not available. Use auto, cpu or cuda:N.")
    if devices is None:
        named = {"auto": None, "cpu": [], "cuda": ["cuda:0"]}
        return named.get(device, [device])
    listed = [f"cuda:{own}" if isinstance(own, int) else str(own) for own in _as_list(devices)]
    if not listed or not all(re.fullmatch(r"cuda:\d+", own) for own in listed):
        raise EegshiftError(f"devices must list GPUs, such as 'devices=[0,1]', not {devices!r}.")
    if device == "cpu":
        return []
    if device.startswith("cuda:") and device not in listed:
        raise EegshiftError(f"device={device} is not among devices={devices}. Give only one of the two.")
    return [device] if device.startswith("cuda:") else list(dict.fromkeys(listed))


def _as_list(devices: object) -> list[Any]:
    return devices if isinstance(devices, list) else []


def listed_cards(asked: Sequence[str] | None) -> list[str]:
    """Those that were asked for, or all that PyTorch lists. Counting them does not start CUDA."""
    import torch

    _show_cards()
    listed = [f"cuda:{number}" for number in range(torch.cuda.device_count())]
    for device in asked or ():
        if device not in listed:
            raise EegshiftError(
                f"device={device} is not available: PyTorch sees {len(listed)} GPUs. Use auto, cpu or cuda:N."
            )
    return list(asked or listed)


def working_cards(asked: Sequence[str] | None, for_this_process: bool) -> tuple[Card, ...]:
    """A card that was asked for must work. Of any others, those that cannot start are left out.

    Args:
        asked: From `asked_cards`.
        for_this_process: Whether one card is wanted, for this process itself. Otherwise the cards are tried
            in child processes, since this one could no longer fork workers once it had started CUDA.
    """
    cards = _tried(tuple(listed_cards(asked)), for_this_process)
    for card in cards:
        if card.failure and asked:
            raise EegshiftError(
                f"device={card.device} is listed but cannot start: {card.failure}. Use device=cpu."
            )
    return tuple(card for card in cards if not card.failure)


@cache  # once for all the jobs of a sweep
def _tried(devices: tuple[str, ...], for_this_process: bool) -> list[Card]:
    if for_this_process or not may_fork():
        cards = []
        for device in devices:
            cards.append(_try(device))
            if for_this_process and not cards[-1].failure:
                break
    else:
        cards = call_in_children([partial(_try, device) for device in devices], fork=True)
        if any(_STARTED_BEFORE_THE_FORK.search(card.failure or "") for card in cards):
            fresh = call_in_children([partial(_try, device) for device in devices], fork=False)
            cards = [replace(card, needs_spawn=True) for card in fresh]
    for card in cards:
        if card.failure:
            log.warning("%s is listed but cannot start (%s), so it is not used.", card.device, card.failure)
    return cards


def _try(device: str) -> Card:
    import torch

    try:
        torch.ones(1, device=device).add_(1).item()
        return Card(device, torch.cuda.get_device_name(device), torch.cuda.mem_get_info(device)[0])
    except (RuntimeError, AssertionError) as error:
        return Card(device, failure=str(error).strip().splitlines()[0].rstrip("."))


def keep_to(device: str) -> None:
    """Keep this process's networks off every other card, and on the CPU away from CUDA altogether.

    Lightning asks each card that it can list for its random state, which fails beside an old driver.
    """
    if device != "cpu":
        import torch

        torch.cuda.set_device(device)
        return
    has_started = "torch" in sys.modules and sys.modules["torch"].cuda.is_initialized()
    if not has_started and os.environ.get(_VISIBLE) != "":
        _visible_before_hiding[:] = [os.environ.get(_VISIBLE)]
        os.environ[_VISIBLE] = ""


def _show_cards() -> None:
    """Undo `keep_to("cpu")`, for a later run in the same process."""
    if not _visible_before_hiding:
        return
    if (before := _visible_before_hiding.pop()) is None:
        os.environ.pop(_VISIBLE, None)
    else:
        os.environ[_VISIBLE] = before
