"""What `Network` and `Custom` share: the settings of a method that trains with Lightning."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import torch
from pytorch_lightning import Callback, LightningModule

from eegshift.datamodules.sampling import Augmentation, PairedBatches, augmented
from eegshift.datamodules.table import TrialTable
from eegshift.errors import EegshiftError, require_count
from eegshift.factories import with_shapes
from eegshift.methods.base import Context, Method
from eegshift.methods.following import Follower, require_rule
from eegshift.methods.rebalancing import Rebalance, Rebalancing
from eegshift.methods.trainer import TrainerSettings
from eegshift.methods.training import train
from eegshift.protocols.shares import checked_shares, require_share_for_each
from eegshift.trials import Array, Geometry, Task, Trials

Factories = Mapping[str, Callable[..., Any] | None]
"""Classes or functions by name. None stands for one that was removed."""

_TRIED_TRIALS = 16


class TrainedMethod(Method):
    """Checks and holds the keys `batch_size`, `trainer`, `callbacks` and `augment`."""

    adapts_without_sources = True
    geometry: Geometry

    def _set_training(
        self,
        batch_size: int,
        trainer: Mapping[str, Any] | None,
        callbacks: Factories | None,
        augment: Factories | None,
    ) -> None:
        require_count("batch_size", batch_size)
        self.batch_size = batch_size
        self.trainer = TrainerSettings(**(trainer or {}))
        self._make_callbacks = by_name("callbacks", callbacks)
        self._make_augmentations = by_name("augment", augment)

    def _set_following(self, online: str, subject_norm: bool) -> None:
        require_rule(online)
        self.online = online
        self.follows_target = online == "entropy" or (online == "statistics" and subject_norm)
        self._followers: list[Follower] = []

    def _set_rebalancing(self, rebalance: Rebalance) -> None:
        if isinstance(rebalance, list | tuple):
            rebalance = checked_shares("method.rebalance", rebalance)
        elif not isinstance(rebalance, bool):
            raise EegshiftError(
                f"method.rebalance must be true, false or the classes' shares, as in [0.8,0.2], "
                f"not {rebalance!r}."
            )
        self.rebalance = rebalance
        self.rebalancing = Rebalancing()

    def _require_shares_to_fit(self) -> None:
        if not isinstance(self.rebalance, bool):
            require_share_for_each("method.rebalance", self.rebalance, self.geometry.classes)

    def _follow(self, trials: Trials, device: str) -> None:
        for trial in torch.tensor(trials.signals, dtype=torch.float32, device=device):
            for follower in self._followers:
                follower.observe(trial)

    def _callbacks(self) -> list[Callback]:
        """The user's, made afresh for each training."""
        callbacks = []
        for name, make in self._make_callbacks.items():
            callback = make()
            if not isinstance(callback, Callback):
                raise EegshiftError(f"callbacks.{name}._target_ must name a pytorch_lightning.Callback.")
            callbacks.append(callback)
        return callbacks

    def _augmentations(self, device: str) -> list[Augmentation]:
        augmentations: list[Augmentation] = []
        for name, make in self._make_augmentations.items():
            augmentation = with_shapes(make, **self.geometry.shapes)
            if not callable(augmentation):
                raise EegshiftError(f"augment.{name}._target_ must name a module that takes signals.")
            if isinstance(augmentation, torch.nn.Module):
                augmentation.to(device)
            augmentations.append(augmentation)
        return augmentations

    def _training_notices(self, task: Task, context: Context, validates: bool) -> list[str]:
        """Raise what is wrong with these settings, and return what the user should know of them."""
        self._require_shares_to_fit()
        with self.trainer.trainer(context.device, self._callbacks(), None):
            pass
        signals = torch.tensor(task.labelled[0].signals[:2], dtype=torch.float32, device=context.device)
        with torch.random.fork_rng(devices=[]):
            for augmentation in self._augmentations(context.device):
                augmented(augmentation, signals)

        notices = []
        if validates and task.validation is None:
            notices.append("The last fifth of each source's trials are held out for what monitors val/.")
        elif validates:
            notices.append("The target's validation trials are held out for what monitors val/.")
        if "profiler" in self.trainer.arguments:
            notices.append("Each training's profile is written under training/ in the run's folder.")
        return notices

    # A user's own step, where there is no target

    def _untrained_for(self, task: Task, context: Context) -> LightningModule:
        raise NotImplementedError

    def _cannot_train_without_target(self, task: Task, context: Context) -> bool:
        """Whether the task has no target, and a step fails for that reason alone. Only a try can tell."""
        if task.shown_target() is not None:
            return False
        table = TrialTable(task.mapped(lambda trials: trials.take(slice(_TRIED_TRIALS))), context.device)

        def can_step_with(target: Array) -> bool:
            model = self._untrained_for(task, context)
            sources = table.domains(getattr(model, "n_domains", 1))
            batches = PairedBatches(table, sources, target, _TRIED_TRIALS, context.seed)
            try:
                (point, *_) = train(
                    model, batches, 1, TrainerSettings(), Context(context.seed, context.device)
                )
            except Exception:  # whatever the user's code makes of an empty tensor
                return False
            return all(map(math.isfinite, point.values()))

        with torch.random.fork_rng(devices=[]):
            return not can_step_with(table.target) and can_step_with(table.labelled)

    def _target_notices(self, task: Task, context: Context) -> list[str]:
        """It also finds out whether the method `needs_target`, for protocols that hide it to refuse it."""
        if task.shown_target() is not None:
            return []
        if not self._cannot_train_without_target(task, context):
            return ["There are no target trials in training, so batch.target is empty."]
        self.needs_target = True
        self.follows_target = False
        return [
            "The model's training step needs target trials, and there are none yet. Unlabelled source trials "
            "take their place. To train it for a person, give `eegshift adapt` the --sources."
        ]


def by_name(key: str, factories: Any) -> dict[str, Any]:
    """The parts under a key such as `aligner`, without those that were set to null."""
    if not factories:
        return {}
    if not isinstance(factories, Mapping):
        raise EegshiftError(f"Each part under {key} needs a name, as in {key}.<name>._target_.")
    kept = {name: factory for name, factory in factories.items() if factory is not None}
    for name, factory in kept.items():
        if not callable(factory):
            raise EegshiftError(f"{key}.{name} has no _target_. Name its class there, or remove it.")
    return kept
