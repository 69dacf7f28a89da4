"""How long and with which optimiser a network trains."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import torch

from eegshift.errors import EegshiftError, unknown_name

_PRECISIONS = ("32-true", "bf16-mixed", "16-mixed")


def require_count(key: str, value: object) -> None:
    if not isinstance(value, int) or isinstance(value, bool) or value < 1:
        raise EegshiftError(f"{key} must be a whole number of 1 or more, not {value!r}.")


@dataclass(frozen=True)
class Budget:
    """Training ends at the first of `max_epochs` and `max_steps`; with neither, at the first default."""

    max_epochs: int | None = None
    max_steps: int | None = None
    default_epochs: int = 30
    default_steps: int = 600
    precision: str = "32-true"

    def __post_init__(self) -> None:
        for key in ("max_epochs", "max_steps", "default_epochs", "default_steps"):
            if getattr(self, key) is not None or key.startswith("default"):
                require_count(f"trainer.{key}", getattr(self, key))
        if self.precision not in _PRECISIONS:
            raise unknown_name("trainer.precision", self.precision, _PRECISIONS)

    def steps(self, per_epoch: int) -> int:
        limits = [limit for limit in (self.max_steps, (self.max_epochs or 0) * per_epoch) if limit]
        return min(limits or [self.default_steps, self.default_epochs * per_epoch])


@dataclass(frozen=True)
class Optimiser:
    name: str = "adam"
    lr: float = 3e-3
    weight_decay: float = 0.0
    momentum: float = 0.9
    """SGD only."""
    anneal: bool = False

    def __post_init__(self) -> None:
        if self.name not in ("adam", "sgd"):
            raise unknown_name("optimizer.name", self.name, ["adam", "sgd"])
        if not (self.lr > 0 and self.weight_decay >= 0 and self.momentum >= 0):
            raise EegshiftError("optimizer.lr must be positive, and its weight_decay and momentum 0 or more.")

    def build(self, groups: Iterable[dict[str, Any]]) -> torch.optim.Optimizer:
        if self.name == "sgd":
            return torch.optim.SGD(groups, self.lr, self.momentum, weight_decay=self.weight_decay, fused=True)
        return torch.optim.Adam(groups, self.lr, weight_decay=self.weight_decay, fused=True)
