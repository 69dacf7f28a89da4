"""The method that every network is or extends: a model, trained on the pooled sources."""

import math
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from pytorch_lightning import Callback
from torch import nn

from eegshift.aligners import Aligner
from eegshift.batches import PreparedTrials, held_out, labelled_loader, monitors_validation, prepared_chunks
from eegshift.callbacks import Fusion
from eegshift.callbacks.history import Point
from eegshift.errors import EegshiftError, require_count
from eegshift.methods.base import Context, Diagnostics, Method, State, prefixed, unprefixed
from eegshift.methods.snapshot import feature_snapshot
from eegshift.methods.source_free import maximise_information
from eegshift.methods.training import TrainerSettings, evaluate, train
from eegshift.models import AdaptationModel
from eegshift.models.member import FEWEST_TRIALS, Member
from eegshift.models.optimisation import Scheduler
from eegshift.trials import Array, Geometry, LabelledTrials, Task, Trials


class Network(Method):
    """Trains a model of `eegshift.models` on the pooled sources, which any labelled target trials join.

    To a new person it adapts in seconds and without the sources, by taking its batch-norm statistics from
    their trials. Given the sources, it trains again.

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
    """

    adapts_without_sources = True
    default_model: Callable[..., AdaptationModel] = AdaptationModel

    def __init__(
        self,
        encoder: Callable[..., nn.Module],
        head: Callable[..., nn.Module],
        aligner: Mapping[str, Callable[..., Aligner] | None] | None = None,
        batch_size: int = 32,
        trainer: Mapping[str, Any] | None = None,
        optimizer: Mapping[str, Any] | None = None,
        ensemble: int = 1,
        domain_norm: bool = False,
        subject_norm: bool = False,
        electrode_start: bool = False,
        refine_steps: int = 0,
        model: Callable[..., AdaptationModel] | None = None,
        scheduler: Scheduler = None,
        callbacks: Mapping[str, Callable[[], Callback] | None] | None = None,
    ) -> None:
        require_count("batch_size", batch_size)
        require_count("method.ensemble", ensemble)
        require_count("method.refine_steps", refine_steps, least=0)
        if not isinstance(subject_norm, bool):
            raise EegshiftError(f"method.subject_norm must be true, false or auto, not {subject_norm!r}.")
        for key in (key for key, part in (("encoder", encoder), ("head", head)) if not callable(part)):
            raise EegshiftError(f"{key} has no _target_. Name its class there.")
        aligners, self._make_callbacks = _by_name("aligner", aligner), _by_name("callbacks", callbacks)
        self.batch_size, self.ensemble, self.refine_steps = batch_size, ensemble, refine_steps
        self.subject_norm, self.trainer = subject_norm, TrainerSettings(**(trainer or {}))
        self._make_model = model or type(self).default_model
        self._arguments: dict[str, Any] = {"encoder": encoder, "head": head, "aligners": aligners}
        self._arguments |= {"optimizer": {"lr": 3e-3, **(optimizer or {})}, "scheduler": scheduler}
        self._arguments |= {"subject_norm": subject_norm, "domain_norm": domain_norm}
        self._arguments |= {"electrode_start": electrode_start}
        self.needs_sources_to_adapt = bool(aligners) or domain_norm
        self.needs_target = self.needs_sources_to_adapt or subject_norm or bool(refine_steps)
        self.fusion = Fusion("average")
        self._trained: list[Member] | None = None
        """The members as training left them, if a person has changed them since."""

    def _model(self, n_sources: int = 1) -> AdaptationModel:
        model = self._make_model(**self.geometry.shapes, n_sources=n_sources, **self._arguments)
        if not isinstance(model, AdaptationModel):
            raise EegshiftError("method.model must name a subclass of eegshift.models.AdaptationModel.")
        return model

    def _untrained(self, context: Context, n_sources: int = 1) -> AdaptationModel:
        torch.manual_seed(context.seed)
        model = self._model(n_sources)
        model.load_pretrained()
        return model.to(context.device)

    def _callbacks(self) -> list[Callback]:
        made = {name: make() for name, make in self._make_callbacks.items()}
        for name in (name for name, callback in made.items() if not isinstance(callback, Callback)):
            raise EegshiftError(f"callbacks.{name}._target_ must name a pytorch_lightning.Callback.")
        return list(made.values())

    def _target_rows(self, trials: PreparedTrials) -> Array:
        """The trials on the target's side of the aligners."""
        return trials.target

    def _train(
        self,
        model: AdaptationModel,
        trials: PreparedTrials,
        sources: Sequence[Array],
        context: Context,
        adapt: bool = True,
        n_batches: int | None = None,
    ) -> AdaptationModel:
        """Train to the end of the budget, and leave the model ready for the target."""
        target = self._target_rows(trials) if adapt else trials.target[:0]
        batches = model.paired(trials, sources, target, self.batch_size, context.seed)
        after_epoch = None
        if context.on_epoch is not None:
            after_epoch = partial(context.on_epoch, lambda new: self._votes(model.members, new).mean(0))
        validation = labelled_loader(self._validation) if self._validation else None
        n_batches = n_batches or self.trainer.steps(len(batches))
        points = train(
            model, batches, n_batches, self.trainer, context, self._callbacks(), validation, after_epoch
        )
        earlier = self._histories.get(model, [])
        offset = earlier[-1]["step"] if earlier else 0
        self._histories[model] = earlier + [point | {"step": point["step"] + offset} for point in points]
        model.to(context.device).eval()
        if self.subject_norm:
            model.normalise_by(trials.samples(trials.target))
        return model

    def _train_models(self, trials: PreparedTrials, task: Task, context: Context) -> list[AdaptationModel]:
        """The step that subclasses replace."""
        parts = context.parts(self.ensemble)
        return [self._train(self._untrained(part), trials, [trials.labelled], part) for part in parts]

    def _n_batches(self, task: Task) -> int:
        """At most how many source batches a fit takes."""
        return self.ensemble * self.trainer.steps(math.ceil(sum(map(len, task.labelled)) / self.batch_size))

    def fit(self, task: Task, context: Context) -> Diagnostics:
        self.geometry, self._device = task.geometry, context.device
        self._histories: WeakKeyDictionary[AdaptationModel, list[Point]] = WeakKeyDictionary()
        self._arrays: State = {}
        self._validation: list[LabelledTrials] = []
        if monitors_validation([*self._callbacks(), self._arguments["scheduler"]]):
            task, self._validation = held_out(task)
        with torch.random.fork_rng(devices=[]):
            untrained = self._untrained(context).eval()
            trials = untrained.prepare_trials(task, context.device, validates=bool(self._validation))
            models = self._train_models(trials, task, context)
            self.members, self._trained = [member for model in models for member in model.members], None
            self._finish(trials, context)
        history = [
            point | ({"network": number} if len(models) > 1 else {})
            for number, model in enumerate(models)
            for point in self._histories[model]
        ]
        self._validation = []
        leader = self.members[int(self.fusion.weights.argmax()) if len(self.members) > 1 else 0]
        snapshot = feature_snapshot(trials, untrained.members[0], leader, context.seed)
        return Diagnostics(history, snapshot | self._reported(trials))

    def _reported(self, trials: PreparedTrials) -> State:
        return self._arrays

    def adapt(self, task: Task, context: Context) -> None:
        if self.needs_target or self.refine_steps:
            self._trained = self._trained or self.members
            self.members = deepcopy(self._trained)
            if (shown := task.shown_target()) is not None:
                trials = PreparedTrials(Task((), shown), self.members[0].encoder, 0, self._device)
                for member in self.members:
                    member.normalise_by(trials.samples(trials.target))
                self._finish(trials, context)

    def _finish(self, trials: PreparedTrials, context: Context) -> None:
        """The last steps on the target's unlabelled trials: any refinement, then the fusion's weights."""
        if self.refine_steps and len(trials.target) >= FEWEST_TRIALS:
            self._trained, samples = self._trained or deepcopy(self.members), trials.samples(trials.target)
            with torch.random.fork_rng(devices=[]):
                torch.manual_seed(context.seed)
                for member in self.members:
                    maximise_information(member, samples, self.refine_steps)
                    member.normalise_by(samples)
        n_voters = sum(len(member.branches) for member in self.members)
        if n_voters > 1 and len(trials.target):
            self.fusion.weigh(evaluate(partial(_votes_of, self.members), trials.chunks(trials.target)))
        else:
            self.fusion.trace = np.full((1, n_voters), 1 / n_voters)

    def _votes(self, members: Sequence[Member], trials: Trials) -> Array:
        chunks = prepared_chunks(members[0].encoder, trials.signals, self._device)
        return evaluate(partial(_votes_of, members), chunks)

    def predict_proba(self, trials: Trials) -> Array:
        return self.fusion.combine(self._votes(self.members, trials))

    def notices(self, task: Task, context: Context) -> list[str]:
        self.geometry, callbacks = task.geometry, self._callbacks()
        with torch.random.fork_rng(devices=[]):
            model = self._untrained(context)
            model.rehearse()
        with self.trainer.trainer(context.device, callbacks, None):
            found = []
        shown = task.shown_target()
        domains: list[Trials] = [*task.sources, *([] if shown is None else [shown])]
        uses_time = any(aligner.n_blocks for aligner in model.aligners.values())
        if uses_time and any(domain.order is None for domain in domains):
            found.append("Trials whose recording order is unknown are left out of the time-wise loss.")
        if monitors_validation([*callbacks, self._arguments["scheduler"]]):
            which = (
                "The last fifth of each source's" if task.validation is None else "The target's validation"
            )
            found.append(f"{which} trials are held out for what monitors val/.")
        if "profiler" in self.trainer.arguments:
            found.append("Each training's profile is written under training/ in the run's folder.")
        n_passes = self._n_batches(task) * self.batch_size * (2 if self.needs_sources_to_adapt else 1)
        if context.device == "cpu" and (slow := model.encoder.slow_notice(sum(map(len, domains)), n_passes)):
            found.append(slow)
        return found

    def state(self) -> State:
        weights = _weights_of(self.members)
        before = {} if self._trained is None else _weights_of(self._trained)
        changed = {name: array for name, array in before.items() if not np.array_equal(array, weights[name])}
        layout = np.array([len(member.branches) for member in self.members])
        own = {"layout": layout, "fusion": self.fusion.trace}
        return prefixed("members", weights) | prefixed("trained", changed) | own

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        self.geometry, self._device, self._trained = geometry, "cpu", None
        with torch.random.fork_rng(devices=[]):
            self.members = [self._model(count).members[0].eval() for count in state["layout"].tolist()]
        self.fusion.trace = state["fusion"]
        _load(self.members, unprefixed("members", state))
        if changed := unprefixed("trained", state):
            self._trained = deepcopy(self.members)
            _load(self._trained, unprefixed("members", state) | changed)


def _by_name(key: str, factories: Any) -> dict[str, Any]:
    if not isinstance(factories or {}, Mapping):
        raise EegshiftError(f"Each part under {key} needs a name, as in {key}.<name>._target_.")
    kept = {name: factory for name, factory in (factories or {}).items() if factory is not None}
    for name in (name for name, factory in kept.items() if not callable(factory)):
        raise EegshiftError(f"{key}.{name} has no _target_. Name its class there, or remove it.")
    return kept


def _votes_of(members: Sequence[Member], *inputs: torch.Tensor) -> torch.Tensor:
    return torch.cat([member(*inputs) for member in members])


def _is_kept(name: str) -> bool:
    """Discriminators and critics serve training only."""
    return name.split(".")[1] != "aligners"


def _weights_of(members: Sequence[Member]) -> State:
    weights = nn.ModuleList(members).state_dict()
    return {name: tensor.cpu().numpy() for name, tensor in weights.items() if _is_kept(name)}


def _load(members: Sequence[Member], weights: Mapping[str, Array]) -> None:
    tensors = {name: torch.tensor(array) for name, array in weights.items()}
    outcome = nn.ModuleList(members).load_state_dict(tensors, strict=False)
    if wrong := [*filter(_is_kept, outcome.missing_keys), *outcome.unexpected_keys]:
        raise EegshiftError(f"The stored weights do not match the network's settings: {wrong[0]}.")
