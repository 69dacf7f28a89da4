"""The method that trains any LightningModule, ours or a user's. Every other network's method extends it."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from pytorch_lightning import Callback
from torch import nn

from eegshift.callbacks import AnnealedRate, Fusion, ProgressiveWeights, SubjectNorm
from eegshift.callbacks.discriminators import FitDiscriminators
from eegshift.callbacks.fusion import ITERATIONS
from eegshift.callbacks.history import Point, continued
from eegshift.callbacks.schedules import ScaledRate
from eegshift.callbacks.validation import Validation
from eegshift.datamodules import CrossSubjectDataModule
from eegshift.datamodules.cross_subject import step_may_read_target, uses_target
from eegshift.datamodules.table import TrialTable
from eegshift.defaults import BATCH_SIZE, OPTIMIZER
from eegshift.encoders.norms import FEWEST_TRIALS, take_statistics
from eegshift.errors import EegshiftError, require_count, unknown_name
from eegshift.factories import Factories, class_of, lacked_by, with_shapes
from eegshift.methods import checks
from eegshift.methods.adapting import Follower, maximise_information
from eegshift.methods.base import Context, Diagnostics, Method, State, prefixed, unprefixed
from eegshift.methods.predicting import (
    ByForward,
    FeatureSnapshot,
    Voter,
    normalise,
    votes_on_signals,
    votes_on_trials,
)
from eegshift.methods.rebalancing import Rebalance, Rebalancing, checked_rebalance
from eegshift.methods.training import AfterEpoch, TrainerSettings, is_lightnings, package_of, train
from eegshift.models import AdaptationModel
from eegshift.models.optimisers import Scheduler
from eegshift.preprocessing.reflection import Reflection, reflection_of
from eegshift.trials import Array, Geometry, Task, Trials

_ONLINE_RULES = ("statistics", "entropy", "none")


class Network(Method):
    """Trains a LightningModule on the pooled sources, which any labelled target trials join.

    To a new person it adapts in seconds and without the sources, by taking its batch-norm statistics from
    their trials. Given the sources, it trains again.

    Args:
        encoder, head, aligner: Factories, called with the shapes that the data implies; `aligner` by name.
            Without an encoder, `model` chooses its own parts and optimiser, as under `Custom`.
        batch_size: Source trials in a batch. As many target trials join them.
        trainer: `max_epochs`, `max_steps`, and any other argument of Lightning's Trainer.
        optimizer, scheduler, subject_norm, domain_norm, electrode_start: As for `AdaptationModel`.
        ensemble: Train this many networks from different seeds.
        refine_steps: Then take this many steps of information maximisation on the target (Liang et al. 2020).
        model: The module's class. If its `needs_target` is True, it cannot run without target trials.
        callbacks: Factories of Lightning callbacks, by name. If one monitors `val/...`, the target's
            validation trials, or else a fifth of the sources', are held out for it.
        augment: Factories of modules that change each training batch's signals, by name.
        online: How it follows a person trial by trial. "statistics" moves those of `subject_norm`, "entropy"
            also takes gradient steps as in T-TIME (Li et al. 2024), and "none" does neither.
        rebalance: With `subject_norm`, move the class boundaries for a person whose classes are unequal.
            Where you know the classes' shares, give those instead, which corrects far more.
        mirror: Average each trial's prediction with that of its left/right mirror image, where the montage
            and the classes have one. It assumes that the network trained on such images, and that
            re-centring has made the hemispheres equally loud.
        fusion, fusion_iterations: The settings of the `Fusion` that combines the networks.
    """

    default_model: Callable[..., Any] = AdaptationModel
    adapts_without_sources = True
    geometry: Geometry
    models: list[Any]

    def __init__(
        self,
        encoder: Callable[..., nn.Module] | None = None,
        head: Callable[..., nn.Module] | None = None,
        aligner: Factories | None = None,
        batch_size: int = BATCH_SIZE,
        trainer: Mapping[str, Any] | None = None,
        optimizer: Mapping[str, Any] | None = None,
        ensemble: int = 1,
        domain_norm: bool = False,
        subject_norm: bool | None = True,
        electrode_start: bool = True,
        refine_steps: int = 0,
        model: Callable[..., Any] | None = None,
        scheduler: Scheduler = "auto",
        callbacks: Factories | None = None,
        augment: Factories | None = None,
        online: str = "statistics",
        rebalance: Rebalance = False,
        fusion: str = "average",
        fusion_iterations: int = ITERATIONS,
        mirror: bool = False,
    ) -> None:
        if not isinstance(mirror, bool):
            raise EegshiftError(f"method.mirror must be true or false, not {mirror!r}.")
        require_count("batch_size", batch_size)
        require_count("method.ensemble", ensemble)
        require_count("method.refine_steps", refine_steps, least=0)
        if online not in _ONLINE_RULES:
            raise unknown_name("method.online", online, _ONLINE_RULES)
        self.has_parts = encoder is not None or head is not None or model is None
        """Whether the settings choose the model's encoder and head. If not, its `forward` predicts."""
        if not (isinstance(subject_norm, bool) or (subject_norm is None and not self.has_parts)):
            raise EegshiftError(f"method.subject_norm must be true, false or auto, not {subject_norm!r}.")
        self.batch_size = batch_size
        self.trainer = TrainerSettings(**(trainer or {}))
        self.ensemble = ensemble
        self.subject_norm = subject_norm
        self.refine_steps = refine_steps
        self.online = online
        self.mirror = mirror
        self.rebalance = checked_rebalance(rebalance)
        self.fusion = Fusion.without_labels(fusion, fusion_iterations)
        self._make_model = model or type(self).default_model
        self._make_callbacks = _by_name("callbacks", callbacks)
        self._make_augmentations = _by_name("augment", augment)

        aligners = _by_name("aligner", aligner)
        self._arguments: dict[str, Any] = {}
        if self.has_parts:
            for key, part in (("encoder", encoder), ("head", head)):
                if not callable(part):
                    raise EegshiftError(f"{key} has no _target_. Name its class there.")
            self._arguments = {
                "encoder": encoder,
                "head": head,
                "aligners": aligners,
                "optimizer": {"lr": OPTIMIZER["lr"], **(optimizer or {})},
                "scheduler": scheduler,
                "subject_norm": subject_norm,
                "domain_norm": domain_norm,
                "electrode_start": electrode_start,
            }

        step_needs_target = getattr(class_of(self._make_model), "needs_target", None)
        self._aligns = bool(aligners) or domain_norm
        self.needs_sources_to_adapt = self._aligns or step_needs_target is not False or not self.has_parts
        self.needs_target = bool(
            self._aligns or step_needs_target or subject_norm or refine_steps or fusion == "iterative"
        )
        self.follows_target = self._follows and not step_needs_target
        self._forget_person()

    def _forget_person(self) -> None:
        self.rebalancing = Rebalancing()
        self._followers: list[Follower] = []
        self._as_trained: State | None = None
        """The weights as training left them, if a person has changed them since."""

    # Training

    def fit(self, task: Task, context: Context) -> Diagnostics:
        self._begin(task, context)
        with torch.random.fork_rng(devices=[]):
            untrained = self._untrained(context, n_sources=1 if self.has_parts else None).eval()
            data = CrossSubjectDataModule(
                task,
                batch_size=self.batch_size,
                validates=checks.monitors_validation(untrained, self._callbacks()),
                augment=self._augmentations(),
                device=context.device,
            )
            table = data.table
            if not (len(table.target) or context.hides_target) and step_may_read_target(untrained):
                data = data.of_rows(target=table.labelled)  # the sources stand in for the person to come
            self.models = self._train_models(data, context)
            self._finish(table, context)

        diagnostics = Diagnostics(self._history(), self._reported(table))
        if self.mirror:
            diagnostics.settled["method.mirror"] = self.reflection is not None
        if self.has_parts:
            networks = [network for model in self.models for network in model.separate_networks()]
            leader = networks[int(self.fusion.weights.argmax())] if len(networks) > 1 else networks[0]
            diagnostics.features = FeatureSnapshot(table, untrained, leader, context.seed)
            if (filters := leader.encoder.spatial_filters()) is not None:
                diagnostics.arrays["spatial_filters"] = filters.detach().cpu().numpy()
            diagnostics.settled |= {f"encoder.{name}": own for name, own in leader.encoder.settled.items()}
        return diagnostics

    def _begin(self, task: Task, context: Context) -> None:
        self.geometry = task.geometry
        checked_rebalance(self.rebalance, task.geometry.classes)
        self._n_sources = len(task.sources)
        self._n_training_trials = sum(map(len, task.labelled))
        self._device = context.device
        self._histories: WeakKeyDictionary[nn.Module, list[Point]] = WeakKeyDictionary()
        self._arrays: State = {}
        self._forget_person()

    def _train_models(self, data: CrossSubjectDataModule, context: Context) -> list[Any]:
        """The step that subclasses replace."""
        parts = enumerate(context.parts(self.ensemble))
        return [self._train_member(self._untrained(part), data, part, member) for member, part in parts]

    def _train_member(
        self,
        model: Any,
        data: CrossSubjectDataModule,
        context: Context,
        member: int = 0,
        n_batches: int | None = None,
    ) -> Any:
        """Train this member of the ensemble: whole, or briefly from a shared start."""
        start = context.start
        if start is None:
            return self._train(model, data, context, n_batches)

        weights = unprefixed(f"models.{member}", start.state)
        owner = model
        if not weights.keys() <= model.state_dict().keys():
            (owner,) = model.separate_networks()  # it keeps the start's plain network a level further down
        _load_weights(owner, weights, self._is_kept)
        self._histories[model] = [point for point in start.history if point.get("network", 0) == member]
        if not (uses_target(model) and len(data.table.target)):
            return self._ready_for_target(model, data.table)

        n_whole = self.trainer.steps(data.batches_per_epoch(model))
        callbacks: list[Callback] = [ScaledRate(start.adaptation_rate)]
        if self.has_parts:
            callbacks.append(FitDiscriminators())
        return self._train(model, data, context, max(1, round(start.adaptation_length * n_whole)), callbacks)

    def _train(
        self,
        model: Any,
        data: CrossSubjectDataModule,
        context: Context,
        n_batches: int | None = None,
        more_callbacks: Sequence[Callback] = (),
    ) -> Any:
        """One training, by default to the end of the budget, which leaves the model ready for the target."""
        data = data.with_seed(context.seed)
        callbacks = [*self._callbacks_for(model, data, context), *more_callbacks]
        n_batches = n_batches or self.trainer.steps(data.batches_per_epoch(model))
        with checks.explaining_an_empty_target(model, context):
            points = train(model, data, n_batches, self.trainer, context, callbacks)
        self._histories[model] = continued(self._histories.get(model, []), points)
        return self._ready_for_target(model, data.table)

    def _callbacks_for(self, model: Any, data: CrossSubjectDataModule, context: Context) -> list[Callback]:
        """Those that the method needs, and then those of its settings."""
        given = self._callbacks()
        only_schedules = all(type(callback) in (ProgressiveWeights, AnnealedRate) for callback in given)
        is_watched = not (self.has_parts and only_schedules) or bool(data.held_out)
        if self.has_parts:
            model.has_listeners = is_watched

        voter = self._voter(model)
        callbacks: list[Callback] = []
        if self.subject_norm and (is_watched or context.on_epoch):
            callbacks.append(SubjectNorm())
        if context.on_epoch is not None:

            def predict(trials: Trials) -> Array:
                return votes_on_trials([voter], trials, context.device, self.reflection).mean(0)

            callbacks.append(AfterEpoch(partial(context.on_epoch, predict)))
        if data.held_out and not checks.has_hook(model, "validation_step"):
            callbacks.append(Validation(data.val_dataloader(), lambda signals: voter.votes(signals)[0]))
        return callbacks + given

    def _ready_for_target(self, model: Any, table: TrialTable) -> Any:
        model.to(self._device).eval()
        if self.subject_norm:
            normalise(self._voter(model), table, table.target)
        return model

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

    # Making the model and what trains it

    def _untrained(self, context: Context, n_sources: int | None = None) -> Any:
        """By default for all the task's sources."""
        torch.manual_seed(context.seed)
        model = self._model(n_sources or self._n_sources)
        if self.has_parts:
            if n_sources is None and model.n_domains > 1:
                return self._untrained(context, n_sources=1)  # this method pools them
            model.load_pretrained()
        return model.to(context.device)

    def _model(self, n_sources: int) -> Any:
        arguments: dict[str, Any] = self.geometry.shapes | {"n_sources": n_sources} | self._arguments
        if self.has_parts and "n_training_trials" in lacked_by(encoder := arguments["encoder"]):
            arguments["encoder"] = partial(encoder, n_training_trials=self._n_training_trials)
        model = with_shapes(self._make_model, arguments)

        if isinstance(model, AdaptationModel):
            if self.subject_norm is None:
                self.subject_norm = model.subject_norm
            elif not self.has_parts:
                model.subject_norm = self.subject_norm
        elif self.has_parts:
            raise EegshiftError(
                "Here method.model must name a subclass of eegshift.models.AdaptationModel. "
                "For any other LightningModule, use method=custom."
            )
        elif package_of(model) is None:
            raise EegshiftError(
                f"method.model must name a pytorch_lightning.LightningModule or a lightning.LightningModule, "
                f"and {type(model).__name__} is neither. A plain torch module can be an encoder instead."
            )
        return model

    def _callbacks(self) -> list[Callback]:
        """Those of the settings, made afresh for each training."""
        callbacks = {name: make() for name, make in self._make_callbacks.items()}
        for name, callback in callbacks.items():
            if not is_lightnings(callback):
                raise EegshiftError(f"callbacks.{name}._target_ must name a Lightning Callback.")
            if self.has_parts and isinstance(callback, Fusion):
                raise EegshiftError(
                    f"The method has its Fusion. Set method.fusion in place of callbacks.{name}."
                )
        return list(callbacks.values())

    def _augmentations(self) -> list[Any]:
        made = {
            name: with_shapes(make, self.geometry.shapes) for name, make in self._make_augmentations.items()
        }
        for name, augmentation in made.items():
            if not callable(augmentation):
                raise EegshiftError(f"augment.{name}._target_ must name a module that takes signals.")
        return list(made.values())

    def notices(self, task: Task, context: Context) -> list[str]:
        self._begin(task, context)
        with torch.random.fork_rng(devices=[]):
            model = self._untrained(context, n_sources=1 if self.has_parts else None)
            if self.has_parts:
                n_passes = self._n_batches(task) * self.batch_size * (2 if self.needs_sources_to_adapt else 1)
                notices = checks.of_parts(model, task, context, n_passes)
            else:
                notices = checks.of_own_module(model, task, self._callbacks(), bool(self.subject_norm))
            callbacks, augmentations = self._callbacks(), self._augmentations()
            return checks.of_training(model, task, context, self.trainer, callbacks, augmentations) + notices

    def _n_batches(self, task: Task) -> int:
        """At most how many source batches a fit takes."""
        per_epoch = math.ceil(sum(map(len, task.labelled)) / self.batch_size)
        return self.ensemble * self.trainer.steps(per_epoch)

    # Adapting and predicting

    def _voter(self, model: Any) -> Voter:
        return model if self.has_parts else ByForward(model)

    @property
    def voters(self) -> list[Voter]:
        return [self._voter(model) for model in self.models]

    @property
    def reflection(self) -> Reflection | None:
        """How trials are mirrored to be predicted, if they are."""
        if not self.mirror:
            return None
        return reflection_of(self.geometry.ch_names, self.geometry.classes)

    @property
    def n_parameters(self) -> int:
        named = nn.ModuleList(self.models).named_parameters()
        return sum(weights.numel() for name, weights in named if self._is_kept(name))

    def predict_proba(self, trials: Trials) -> Array:
        return self.fusion.combine(self._votes(trials))

    def _votes(self, trials: Trials) -> Array:
        """The (voters, trials, classes) probabilities that are fused."""
        return self.rebalancing(votes_on_trials(self.voters, trials, self._device, self.reflection))

    def adapt(self, task: Task, context: Context) -> None:
        if self._as_trained is not None:
            _load_weights(nn.ModuleList(self.models), self._as_trained, self._is_kept)
        self._forget_person()
        shown = task.shown_target()
        if shown is None:
            return
        table = TrialTable(Task((), shown), self._device)
        if self.subject_norm or self._aligns or self.refine_steps:
            self._remember_training()
            for voter in self.voters:
                normalise(voter, table, table.target)
        self._finish(table, context)

    def _finish(self, table: TrialTable, context: Context) -> None:
        """The last steps on the target's unlabelled trials: refinement, rebalancing, the fusion's weights."""
        if self.refine_steps and len(table.target) >= FEWEST_TRIALS:
            self._refine(table, context)
        n_voters = sum(voter.n_domains for voter in self.voters)
        self.fusion.trace = np.full((1, n_voters), 1 / n_voters)
        rebalances = self.rebalance and self.subject_norm
        shown = table.task.shown_target()
        if not (shown and (rebalances or n_voters > 1)):
            return
        votes = votes_on_trials(self.voters, shown, self._device, self.reflection)
        if rebalances:
            self.rebalancing = Rebalancing.fit(votes, self.rebalance)
        if n_voters > 1:
            self.fusion.weigh(self.rebalancing(votes))

    def _refine(self, table: TrialTable, context: Context) -> None:
        self._remember_training()
        networks = [network for voter in self.voters for network in voter.separate_networks()]
        samples = table.samples(table.target, networks[0].encoder)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(context.seed)
            for network in networks:
                maximise_information(network, samples, self.refine_steps)
                take_statistics(network, network.votes, samples)

    @property
    def _follows(self) -> bool:
        return self.online == "entropy" or (self.online == "statistics" and bool(self.subject_norm))

    def observe(self, trials: Trials) -> None:
        if not self._follows:
            return
        if not self._followers:
            self._remember_training()
            for voter in self.voters:
                predict = partial(votes_on_signals, voter)
                self._followers.append(
                    Follower(voter, predict, bool(self.subject_norm), self.online == "entropy")
                )
        for trial in torch.tensor(trials.signals, dtype=torch.float32, device=self._device):
            for follower in self._followers:
                follower.observe(trial)

    # Storing

    def _remember_training(self) -> None:
        if self._as_trained is None:
            self._as_trained = {name: array.copy() for name, array in self._kept_weights().items()}

    def _is_kept(self, name: str) -> bool:
        """Discriminators and critics serve training only, and the method has the fusion's weights itself."""
        return not (self.has_parts and ("aligners" in name.split(".") or name.endswith("fusion_weights")))

    def _kept_weights(self) -> State:
        weights = {}
        for name, value in nn.ModuleList(self.models).state_dict().items():
            if not isinstance(value, torch.Tensor):
                raise EegshiftError(
                    f"The model's state_dict holds a {type(value).__name__} under {name.partition('.')[2]}, "
                    "and a decoder stores only tensors. Keep it in a buffer."
                )
            if self._is_kept(name):
                weights[name] = value.cpu().numpy()
        return weights

    def state(self) -> State:
        weights = self._kept_weights()
        earlier = (self._as_trained or {}).items()
        changed = {name: array for name, array in earlier if not np.array_equal(array, weights[name])}
        layout = [model.hparams["n_sources"] if self.has_parts else self._n_sources for model in self.models]
        return {
            **prefixed("models", weights),
            **prefixed("trained", changed),
            **self.rebalancing.state(),
            "layout": np.array(layout),
            "n_training_trials": np.array([self._n_training_trials]),
            "fusion": self.fusion.trace,
        }

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        self._forget_person()
        self.geometry = geometry
        self._device = "cpu"
        self._n_sources = int(state["layout"][0])
        self._n_training_trials = int(state["n_training_trials"][0])
        self.fusion.trace = state["fusion"]
        self.rebalancing = Rebalancing.from_state(state)
        with torch.random.fork_rng(devices=[]):
            self.models = [self._model(n_sources).eval() for n_sources in state["layout"].tolist()]
        weights = unprefixed("models", state)

        def is_needed(name: str) -> bool:
            """Only these parts predict, and the earliest decoders lack any that a subclass adds."""
            is_part = name.split(".")[1] in ("encoder", "head", "branches", "by_source")
            return self._is_kept(name) and (is_part or not self.has_parts)

        _load_weights(nn.ModuleList(self.models), weights, is_needed)
        if earlier := unprefixed("trained", state):
            self._as_trained = weights | earlier


class Custom(Network):
    """A `Network` whose LightningModule chooses its own layers, losses and optimisers.

    Its `training_step` is given an `eegshift.batches.Batch`, and its `forward` maps (trials, channels, times)
    signals to (trials, classes) logits. All that it logs goes to the fold's history and to the logger.

    Args:
        model: The module's class, from `pytorch_lightning` or from `lightning`. It is given whichever of
            `n_chans`, `n_times`, `n_outputs`, `sfreq`, `ch_names` and `n_sources` it names.
        subject_norm: Its batch norms take each person's own statistics, and end with the target's. None
            leaves it to the module: off, except for a subclass of `AdaptationModel`.
        The others are those of `Network`.

    Example:
        >>> run(compose(["method=custom", "method.model._target_=my_lab.Mine"]))
    """

    def __init__(
        self,
        model: Callable[..., Any],
        subject_norm: bool | None = None,
        batch_size: int = BATCH_SIZE,
        trainer: Mapping[str, Any] | None = None,
        callbacks: Factories | None = None,
        augment: Factories | None = None,
        online: str = "statistics",
        rebalance: Rebalance = False,
        ensemble: int = 1,
        fusion: str = "average",
        mirror: bool = False,
    ) -> None:
        if not callable(model):
            raise EegshiftError("Name your LightningModule's class, as in method.model._target_=my_lab.Mine.")
        super().__init__(
            model=model,
            subject_norm=subject_norm,
            batch_size=batch_size,
            trainer=trainer,
            callbacks=callbacks,
            augment=augment,
            online=online,
            rebalance=rebalance,
            ensemble=ensemble,
            fusion=fusion,
            mirror=mirror,
        )


def _by_name(key: str, factories: Any) -> dict[str, Any]:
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


def _load_weights(model: nn.Module, weights: Mapping[str, Array], is_needed: Callable[[str], bool]) -> None:
    tensors = {name: torch.tensor(array) for name, array in weights.items()}
    outcome = model.load_state_dict(tensors, strict=False)
    if wrong := [*filter(is_needed, outcome.missing_keys), *outcome.unexpected_keys]:
        raise EegshiftError(f"The stored weights do not match the network's settings: {wrong[0]}.")
