"""The method that every network is or extends: a model, trained on the pooled sources."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import torch
from pytorch_lightning import Callback
from torch import nn

from eegshift.callbacks import Fusion, TargetStatistics
from eegshift.callbacks.history import Point
from eegshift.datamodules import Batch
from eegshift.datamodules.sampling import PairedBatches
from eegshift.datamodules.table import TrialTable
from eegshift.datamodules.validation import held_out, labelled_loader, monitors_validation
from eegshift.defaults import BATCH_SIZE, OPTIMIZER, REGIME
from eegshift.errors import EegshiftError, require_count
from eegshift.factories import told_if_named
from eegshift.methods.adapting import continued, history_of, load_member, n_adapting_batches
from eegshift.methods.base import Context, Diagnostics, State
from eegshift.methods.fitted_networks import FittedNetworks, is_kept
from eegshift.methods.predicting import votes_on_trials
from eegshift.methods.rebalancing import Rebalance
from eegshift.methods.snapshot import feature_snapshot
from eegshift.methods.trained import Factories, by_name
from eegshift.methods.training import AfterEpoch, train_at_rate
from eegshift.models import AdaptationModel
from eegshift.models.optimisers import Scheduler
from eegshift.trials import Array, LabelledTrials, Task, Trials


class Network(FittedNetworks):
    """Trains a model of `eegshift.models` on the pooled sources, which any labelled target trials join.

    To a new person it adapts in seconds and without the sources, by taking its batch-norm statistics from
    their trials. Given the sources, it trains again. The defaults are those of the default regime.

    Args:
        encoder, head, aligner: Factories, called with the shapes that the data implies; `aligner` by name.
        batch_size: Source trials in a batch. As many target trials join them.
        trainer: `max_epochs`, `max_steps`, and any other argument of Lightning's Trainer.
        optimizer, scheduler, subject_norm, domain_norm, electrode_start: As for `AdaptationModel`.
        ensemble: Average this many networks from different seeds.
        refine_steps: Then take this many steps of information maximisation on the target (Liang et al. 2020).
        model: The model's class. Its own parts are replaced by those above.
        callbacks: Factories of Lightning callbacks, by name. If one monitors `val/...`, the target's
            validation trials, or else a fifth of the sources', are held out for it.
        augment: Factories of modules that change each training batch's signals, by name.
        online: How it follows a person trial by trial. "statistics" moves those of `subject_norm`, "entropy"
            also takes gradient steps as in T-TIME (Li et al. 2024), and "none" does neither.
        rebalance: With `subject_norm`, move the class boundaries if the person's classes are clearly unequal.
            Where you know the classes' shares, give those instead, which corrects far more.
    """

    default_model: Callable[..., AdaptationModel] = AdaptationModel
    _validation: list[LabelledTrials]

    def __init__(
        self,
        encoder: Callable[..., nn.Module],
        head: Callable[..., nn.Module],
        aligner: Factories | None = None,
        batch_size: int = BATCH_SIZE,
        trainer: Mapping[str, Any] | None = None,
        optimizer: Mapping[str, Any] | None = None,
        ensemble: int = 1,
        domain_norm: bool = False,
        subject_norm: bool = True,
        electrode_start: bool = REGIME["electrode_start"],
        refine_steps: int = 0,
        model: Callable[..., AdaptationModel] | None = None,
        scheduler: Scheduler = REGIME["scheduler"],
        callbacks: Factories | None = None,
        augment: Factories | None = None,
        online: str = "statistics",
        rebalance: Rebalance = False,
    ) -> None:
        require_count("method.ensemble", ensemble)
        require_count("method.refine_steps", refine_steps, least=0)
        if not isinstance(subject_norm, bool):
            raise EegshiftError(f"method.subject_norm must be true, false or auto, not {subject_norm!r}.")
        for key, part in (("encoder", encoder), ("head", head)):
            if not callable(part):
                raise EegshiftError(f"{key} has no _target_. Name its class there.")
        self._set_training(batch_size, trainer, callbacks, augment)
        self._set_following(online, subject_norm)
        self._set_rebalancing(rebalance)
        self.ensemble = ensemble
        self.refine_steps = refine_steps
        self.subject_norm = subject_norm
        self._make_model = model or type(self).default_model
        self._arguments: dict[str, Any] = {
            "encoder": encoder,
            "head": head,
            "aligners": by_name("aligner", aligner),
            "optimizer": {"lr": OPTIMIZER["lr"], **(optimizer or {})},
            "scheduler": scheduler,
            "subject_norm": subject_norm,
            "domain_norm": domain_norm,
            "electrode_start": electrode_start,
        }
        self.needs_sources_to_adapt = bool(self._arguments["aligners"]) or domain_norm
        self.needs_target = self.needs_sources_to_adapt or subject_norm or bool(refine_steps)
        self.fusion = Fusion("average")
        self._as_trained = None

    # Training

    def fit(self, task: Task, context: Context) -> Diagnostics:
        self._begin(task, context)
        if self._validates():
            task, self._validation = held_out(task)
        table = TrialTable(task, context.device, validates=bool(self._validation))
        with torch.random.fork_rng(devices=[]):
            untrained = self._untrained_for(task, context).eval()
            self._sources_stand_in = untrained.is_users_own and self._cannot_train_without_target(
                task, context
            )
            self.models = self._train_models(table, context)
            self._finish(table, context)
        self._validation = []

        networks = [network for model in self.models for network in model.separate_networks()]
        leader = networks[0]
        if len(networks) > 1:
            leader = networks[int(self.fusion.weights.argmax())]
        snapshot = feature_snapshot(table, untrained, leader, context.seed)
        return Diagnostics(self._history(), snapshot | self._reported(table))

    def _begin(self, task: Task, context: Context) -> None:
        self.geometry = task.geometry
        self._require_shares_to_fit()
        self._n_sources = len(task.sources)
        self._n_training_trials = sum(map(len, task.labelled))
        self._device = context.device
        self._as_trained = None
        self._followers = []
        self._histories: WeakKeyDictionary[AdaptationModel, list[Point]] = WeakKeyDictionary()
        self._arrays: State = {}
        self._validation = []

    def _train_models(self, table: TrialTable, context: Context) -> list[AdaptationModel]:
        """The step that subclasses replace."""
        parts = enumerate(context.parts(self.ensemble))
        return [self._train_pooled(self._untrained(part), table, part, member) for member, part in parts]

    def _train_pooled(
        self,
        model: AdaptationModel,
        table: TrialTable,
        context: Context,
        member: int = 0,
        n_batches: int | None = None,
    ) -> AdaptationModel:
        """Train this member of the ensemble on all the sources: whole, or briefly from a shared start."""
        start = context.start
        if start is None:
            return self._train(model, table, [table.labelled], context, n_batches=n_batches)
        load_member(model, start, member, is_kept)
        self._histories[model] = history_of(start, member)
        if not (model.uses_target and len(table.target)):
            return self._ready_for_target(model, table, context)
        n_whole = self.trainer.steps(math.ceil(len(table.labelled) / self.batch_size))
        n_batches = n_adapting_batches(start, n_whole)
        rate = start.adaptation_rate
        return self._train(model, table, [table.labelled], context, n_batches=n_batches, rate_factor=rate)

    def _model(self, n_sources: int) -> AdaptationModel:
        encoder = told_if_named(self._arguments["encoder"], n_training_trials=self._n_training_trials)
        arguments = self._arguments | {"encoder": encoder}
        model = self._make_model(**self.geometry.shapes, n_sources=n_sources, **arguments)
        if not isinstance(model, AdaptationModel):
            raise EegshiftError(
                "Here method.model must name a subclass of eegshift.models.AdaptationModel. "
                "For any other LightningModule, use method=custom."
            )
        if model.is_users_own:
            self.needs_sources_to_adapt = True
        return model

    def _untrained(self, context: Context, n_sources: int | None = None) -> AdaptationModel:
        """By default for all the task's sources."""
        torch.manual_seed(context.seed)
        model = self._model(n_sources or self._n_sources)
        if n_sources is None and model.n_domains > 1:
            model = self._untrained(context, n_sources=1)  # this method pools them
        model.load_pretrained()
        return model.to(context.device)

    def _untrained_for(self, task: Task, context: Context) -> AdaptationModel:
        return self._untrained(context, n_sources=1)

    def _validates(self) -> bool:
        return monitors_validation([*self._callbacks(), self._arguments["scheduler"]])

    def _target_rows(self, table: TrialTable) -> Array:
        """The trials on the target's side of the aligners."""
        return table.target

    def _train(
        self,
        model: AdaptationModel,
        table: TrialTable,
        sources: Sequence[Array],
        context: Context,
        adapt: bool = True,
        n_batches: int | None = None,
        rate_factor: float = 1.0,
    ) -> AdaptationModel:
        """Train to the end of the budget, and leave the model ready for the target."""
        target = table.labelled if self._sources_stand_in else self._target_rows(table)
        if not (adapt and model.uses_target):
            target = target[:0]
        augmentations = self._augmentations(context.device)
        batches = PairedBatches(
            table, sources, target, self.batch_size, context.seed, self.subject_norm, augmentations
        )
        callbacks = self._callbacks()
        validation = labelled_loader(self._validation) if self._validation else None
        model.has_listeners = bool(callbacks or validation)
        callbacks = self._epoch_reporters(model, context) + callbacks

        n_batches = n_batches or self.trainer.steps(len(batches))
        points = train_at_rate(
            rate_factor, model, batches, n_batches, self.trainer, context, callbacks, validation
        )
        self._histories[model] = continued(self._histories.get(model, []), points)
        return self._ready_for_target(model, table, context)

    def _ready_for_target(
        self, model: AdaptationModel, table: TrialTable, context: Context
    ) -> AdaptationModel:
        model.to(context.device).eval()
        if self.subject_norm:
            model.normalise_by(table.samples(table.target, model.encoder))
        return model

    def _epoch_reporters(self, model: AdaptationModel, context: Context) -> list[Callback]:
        if context.on_epoch is None:
            return []

        def predict(trials: Trials) -> Array:
            return votes_on_trials([model], trials, context.device).mean(0)

        reporter = AfterEpoch(partial(context.on_epoch, predict))
        if self.subject_norm:
            return [TargetStatistics(), reporter]
        return [reporter]

    def _history(self) -> list[Point]:
        if len(self.models) == 1:
            return self._histories[self.models[0]]
        return [
            point | {"network": number}
            for number, model in enumerate(self.models)
            for point in self._histories[model]
        ]

    def _reported(self, table: TrialTable) -> State:
        """Arrays for the report."""
        return self._arrays

    # Before training

    def notices(self, task: Task, context: Context) -> list[str]:
        self.geometry = task.geometry
        with torch.random.fork_rng(devices=[]):
            model = self._untrained_for(task, context)
            model.dry_run(_few_trials(task, context.device))
        notices = self._training_notices(task, context, self._validates())
        if model.is_users_own:
            notices += self._target_notices(task, context)
        if type(model).forward is not AdaptationModel.forward:
            notices.append(
                f"{type(model).__name__}.forward is not used for predictions here, which come from the "
                "encoder and the head. method=custom predicts with it."
            )

        people: list[Trials] = list(task.sources)
        if (shown := task.shown_target()) is not None:
            people.append(shown)
        uses_time = any(aligner.n_blocks for aligner in model.aligners.values())
        if uses_time and any(person.order is None for person in people):
            notices.append("Trials whose recording order is unknown are left out of the time-wise loss.")
        if context.device == "cpu":
            n_passes = self._n_batches(task) * self.batch_size * (2 if self.needs_sources_to_adapt else 1)
            if slow := model.encoder.slow_notice(sum(map(len, people)), n_passes):
                notices.append(slow)
        return notices

    def _n_batches(self, task: Task) -> int:
        """At most how many source batches a fit takes."""
        per_epoch = math.ceil(sum(map(len, task.labelled)) / self.batch_size)
        return self.ensemble * self.trainer.steps(per_epoch)


def _few_trials(task: Task, device: str) -> Batch:
    """Two of a source's, which also take the target's place."""
    table = TrialTable(Task((task.labelled[0].take(slice(2)),)), device)
    return next(iter(PairedBatches(table, table.sources, table.labelled, batch_size=2, seed=0)))
