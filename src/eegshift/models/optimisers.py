"""Any of torch's optimisers and rate schedulers, by name."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import torch
from torch import nn
from torch.optim import Optimizer, lr_scheduler

from eegshift.aligners import Aligner
from eegshift.defaults import OPTIMIZER
from eegshift.encoders import Encoder
from eegshift.errors import EegshiftError, require_positive, unknown_name
from eegshift.factories import arguments_of, with_shapes

Scheduler = str | Mapping[str, Any] | Callable[..., Any] | None
"""A name, `{"name": ..., **arguments}`, or a function of the optimiser."""


def _subclasses(module: Any, base: type) -> dict[str, type]:
    """The module's public subclasses of `base`, by their names in lower case."""
    found = {}
    for name in module.__all__:
        member = getattr(module, name)
        if isinstance(member, type) and issubclass(member, base) and member is not base:
            found[name.lower()] = member
    return found


# LBFGS calls the training step several times a batch, and SparseAdam takes sparse gradients alone.
_OPTIMISERS = {
    name: kind
    for name, kind in _subclasses(torch.optim, Optimizer).items()
    if name not in ("lbfgs", "sparseadam")
}
_SCHEDULERS = {
    "cosine": lr_scheduler.CosineAnnealingLR,
    "one_cycle": lr_scheduler.OneCycleLR,
    "step": lr_scheduler.StepLR,
    "plateau": lr_scheduler.ReduceLROnPlateau,
} | _subclasses(lr_scheduler, lr_scheduler.LRScheduler)


def _named(key: str, name: object, known: Mapping[str, type], arguments: Iterable[str]) -> type:
    if str(name).lower() not in known:
        raise unknown_name(f"{key}.name", name, known)
    kind = known[str(name).lower()]
    takes = arguments_of(kind).keys() - {"self", "params", "optimizer"}
    if unknown := sorted(set(arguments) - takes):
        raise unknown_name(f"key under {key}:", unknown[0], sorted(takes))
    return kind


def takes_momentum(name: object) -> bool:
    return "momentum" in arguments_of(_OPTIMISERS.get(str(name).lower(), Optimizer))


def parameter_groups(
    model: nn.Module, encoders: Sequence[Encoder], aligners: Sequence[Aligner]
) -> list[dict[str, Any]]:
    """Every weight of the model, except those of an aligner that has an optimiser of its own."""
    of_encoders = [weight for encoder in encoders for weight in encoder.parameters() if weight.requires_grad]
    listed = {weight for part in (*encoders, *aligners) for weight in part.parameters()}
    # The heads, and whatever a subclass has added.
    others = [weight for weight in model.parameters() if weight not in listed]
    others += [weight for aligner in aligners for weight in aligner.joint_parameters()]
    if of_encoders and (factor := encoders[0].share_of_rate()) != 1:
        return [{"params": of_encoders, "rate_factor": factor}, {"params": others}]
    return [{"params": of_encoders + others}]


def make_optimiser(groups: list[dict[str, Any]], settings: Mapping[str, Any], may_fuse: bool) -> Optimizer:
    """`settings` holds the `name`, and arguments of that class. A group's `rate_factor` scales its rate."""
    arguments = {key: value for key, value in settings.items() if key not in ("name", "anneal")}
    # The config has a momentum and a weight decay for every optimiser, though not every one takes them.
    known = arguments_of(_named("optimizer", settings["name"], _OPTIMISERS, ()))
    if "momentum" in known:
        arguments.setdefault("momentum", OPTIMIZER["momentum"])
    else:
        arguments.pop("momentum", None)
    if "weight_decay" not in known and not arguments.get("weight_decay"):
        arguments.pop("weight_decay", None)

    kind = _named("optimizer", settings["name"], _OPTIMISERS, arguments)
    require_positive("optimizer.lr", arguments["lr"])
    has_fused_form = kind in (torch.optim.Adam, torch.optim.AdamW, torch.optim.SGD)
    if may_fuse and has_fused_form and "foreach" not in arguments:
        arguments.setdefault("fused", True)
    for group in groups:
        group["lr"] = arguments["lr"] * group.pop("rate_factor", 1)
    try:
        return kind(groups, **arguments)
    except (TypeError, ValueError, RuntimeError, IndexError) as error:
        raise EegshiftError(f"The settings under optimizer do not work: {error}") from error


def _half_cosine(optimizer: Optimizer, total_steps: int) -> lr_scheduler.LambdaLR:
    """Unlike torch's cosine, it keeps no length in a checkpoint, so a training that is extended ends at 0."""

    def factor(step: int) -> float:
        progress = min(1, step / total_steps)
        return (1 + math.cos(math.pi * progress)) / 2

    return lr_scheduler.LambdaLR(optimizer, factor)


def make_scheduler(optimiser: Optimizer, scheduler: Scheduler, n_steps: Callable[[], int]) -> Any:
    """Lightning's `lr_scheduler` entry, or None. A schedule spans the training unless it is told a length."""
    entry: dict[str, Any] = {"interval": "step"}
    if callable(scheduler):
        factory = scheduler
    elif scheduler in ("cosine", {"name": "cosine"}):
        factory = _half_cosine
    else:
        arguments = dict(scheduler) if isinstance(scheduler, Mapping) else {"name": scheduler}
        name = arguments.pop("name", None)
        if name in (None, "none"):
            if arguments:
                key = next(iter(arguments))
                raise EegshiftError(
                    f"scheduler.{key} has no scheduler to go to. Choose one: scheduler=cosine."
                )
            return None
        entry |= {key: arguments.pop(key) for key in ("interval", "monitor") if key in arguments}
        factory = partial(_named("scheduler", name, _SCHEDULERS, arguments), **arguments)
    if entry["interval"] not in ("step", "epoch"):
        raise unknown_name("scheduler.interval", entry["interval"], ["step", "epoch"])
    implied: dict[str, Any] = {"optimizer": optimiser, "max_lr": [g["lr"] for g in optimiser.param_groups]}
    if entry["interval"] == "step":
        implied |= dict.fromkeys(("T_max", "total_steps"), n_steps())
    try:
        made = with_shapes(factory, implied)
    except (TypeError, ValueError, RuntimeError) as error:
        raise EegshiftError(f"The settings under scheduler do not work: {error}") from error
    if isinstance(made, lr_scheduler.ReduceLROnPlateau):
        entry = {"monitor": "loss/total"} | entry | {"interval": "epoch"}
    return entry | {"scheduler": made}
