"""A user's own LightningModule as a method."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import torch
from pytorch_lightning import Callback, LightningModule
from torch import Tensor

from eegshift.callbacks import SubjectNorm
from eegshift.callbacks.history import Point
from eegshift.callbacks.validation import Validation
from eegshift.datamodules.preparing import prepared_chunks
from eegshift.datamodules.sampling import PairedBatches
from eegshift.datamodules.table import TrialTable
from eegshift.datamodules.validation import held_out, labelled_loader, monitors_validation
from eegshift.defaults import BATCH_SIZE
from eegshift.encoders.norms import batch_norms, evaluating, take_statistics
from eegshift.errors import EegshiftError
from eegshift.factories import with_shapes
from eegshift.methods.adapting import continued, n_adapting_batches
from eegshift.methods.base import Context, Diagnostics, State, prefixed, unprefixed
from eegshift.methods.following import Follower
from eegshift.methods.predicting import evaluate
from eegshift.methods.rebalancing import Rebalance, Rebalancing
from eegshift.methods.trained import Factories, TrainedMethod
from eegshift.methods.training import AfterEpoch, train_at_rate
from eegshift.methods.weights import changed, load_weights, weights_of
from eegshift.models import AdaptationModel
from eegshift.trials import Array, Geometry, LabelledTrials, Task, Trials


class Custom(TrainedMethod):
    """Trains any LightningModule on the pooled sources. The module decides its layers, losses and optimisers.

    Its `training_step` is given an `eegshift.batches.Batch`, and its `forward` maps (trials, channels, times)
    signals to (trials, classes) logits. All that it logs goes to the fold's history and to the logger.

    Args:
        model: The module's class. It is given whichever of `n_chans`, `n_times`, `n_outputs`, `sfreq`,
            `ch_names` and `n_sources` it names.
        subject_norm: Its batch norms take each person's own statistics, and end with the target's. None
            leaves it to the module: off, except for a subclass of `AdaptationModel`.
        batch_size, trainer, callbacks, augment, online, rebalance: As for `Network`.

    Example:
        >>> run(compose(["method=custom", "method.model._target_=my_lab.Mine"]))
    """

    needs_sources_to_adapt = True
    model: LightningModule
    _as_trained: State
    """Its weights as training left them, from which each new person starts."""

    def __init__(
        self,
        model: Callable[..., LightningModule],
        subject_norm: bool | None = None,
        batch_size: int = BATCH_SIZE,
        trainer: Mapping[str, Any] | None = None,
        callbacks: Factories | None = None,
        augment: Factories | None = None,
        online: str = "statistics",
        rebalance: Rebalance = False,
    ) -> None:
        if not callable(model):
            raise EegshiftError("Name your LightningModule's class, as in method.model._target_=my_lab.Mine.")
        if subject_norm is not None and not isinstance(subject_norm, bool):
            raise EegshiftError(f"method.subject_norm must be true, false or auto, not {subject_norm!r}.")
        self._set_training(batch_size, trainer, callbacks, augment)
        self._set_following(online, bool(subject_norm))
        self._set_rebalancing(rebalance)
        self._make_model = model
        self.subject_norm = subject_norm
        self.needs_target = bool(subject_norm)

    def _model(self, n_sources: int) -> LightningModule:
        model = with_shapes(self._make_model, **self.geometry.shapes, n_sources=n_sources)
        if not isinstance(model, LightningModule):
            raise EegshiftError(
                f"method.model must name a pytorch_lightning.LightningModule, and {type(model).__name__} is "
                "none. Import it from pytorch_lightning, not from lightning. A plain torch module can be an "
                "encoder instead."
            )
        if isinstance(model, AdaptationModel) and self.subject_norm is not None:
            model.subject_norm = self.subject_norm
        return model

    def _untrained_for(self, task: Task, context: Context) -> LightningModule:
        torch.manual_seed(context.seed)
        return self._model(len(task.sources)).to(context.device)

    def _normalises_by_person(self, model: LightningModule) -> bool:
        if isinstance(model, AdaptationModel):
            return model.subject_norm
        return bool(self.subject_norm)

    def _validates(self, model: LightningModule) -> bool:
        own = model.configure_callbacks()
        if isinstance(own, Callback):
            own = [own]
        return monitors_validation([*self._callbacks(), *own, *_scheduler_entries(model)])

    # Training

    def fit(self, task: Task, context: Context) -> Diagnostics:
        self.geometry = task.geometry
        self._require_shares_to_fit()
        self._n_sources = len(task.sources)
        self._followers = []
        self.rebalancing = Rebalancing()
        with torch.random.fork_rng(devices=[]):
            self._sources_stand_in = self._cannot_train_without_target(task, context)
            self.model = self._untrained_for(task, context)
            if context.start is None:
                history = self._train(task, context)
            else:
                load_weights(self.model, unprefixed("model", context.start.state))
                history = context.start.history
                if task.shown_target() is not None:
                    history = continued(history, self._train(task, context))
        self.model.to(context.device).eval()
        self._as_trained = deepcopy(weights_of(self.model))
        self._rebalance(task.shown_target())
        return Diagnostics(history)

    def _train(self, task: Task, context: Context) -> list[Point]:
        """To the end of the budget, or briefly if the model has the weights of a shared start."""
        held: list[LabelledTrials] = []
        if self._validates(self.model):
            task, held = held_out(task)
        table = TrialTable(task, context.device, validates=bool(held))
        batches = self._batches(table, table.labelled if self._sources_stand_in else table.target, context)

        callbacks = self._own_callbacks(context)
        validation = labelled_loader(held) if held else None
        if validation is not None and not _has(self.model, "validation_step"):
            callbacks.append(Validation(validation, self.probabilities))
            validation = None
        callbacks += self._callbacks()

        n_batches = self.trainer.steps(len(batches))
        rate = 1.0
        if context.start is not None:
            n_batches = n_adapting_batches(context.start, n_batches)
            rate = context.start.adaptation_rate
        return train_at_rate(
            rate, self.model, batches, n_batches, self.trainer, context, callbacks, validation
        )

    def _batches(self, table: TrialTable, target: Array, context: Context) -> PairedBatches:
        sources = table.domains(self.model.n_domains if isinstance(self.model, AdaptationModel) else 1)
        by_person = self._normalises_by_person(self.model)
        augmentations = self._augmentations(context.device)
        return PairedBatches(table, sources, target, self.batch_size, context.seed, by_person, augmentations)

    def _own_callbacks(self, context: Context) -> list[Callback]:
        callbacks: list[Callback] = []
        if self._normalises_by_person(self.model):
            callbacks.append(SubjectNorm())
        if context.on_epoch is not None:
            callbacks.append(AfterEpoch(partial(context.on_epoch, self.predict_proba)))
        return callbacks

    # Adapting and predicting

    def adapt(self, task: Task, context: Context) -> None:
        self._followers = []
        self.rebalancing = Rebalancing()
        load_weights(self.model, self._as_trained)
        shown = task.shown_target()
        if shown is None or not self._normalises_by_person(self.model):
            return
        table = TrialTable(Task((), shown), str(self.model.device))
        take_statistics(self.model, self.model, table.samples(table.target, None))
        self._rebalance(shown)

    def _rebalance(self, shown: Trials | None) -> None:
        if shown is not None and self.rebalance and self._normalises_by_person(self.model):
            self.rebalancing = Rebalancing.fit(self._votes(shown), self.rebalance)

    def observe(self, trials: Trials) -> None:
        if not self._followers and self.online != "none":
            by_person = self._normalises_by_person(self.model)
            self._followers = [Follower(self.model, self.probabilities, by_person, self.online == "entropy")]
        self._follow(trials, str(self.model.device))

    def probabilities(self, signals: Tensor) -> Tensor:
        outputs = self.model(signals)
        if gives_probabilities(self.model):
            return outputs
        return outputs.float().softmax(1)

    def predict_proba(self, trials: Trials) -> Array:
        return self.rebalancing(self._votes(trials))[0]

    def _votes(self, trials: Trials) -> Array:
        """(1, trials, classes): the module is a single voter."""
        chunks = prepared_chunks(None, trials.signals, str(self.model.device))
        return evaluate(self.probabilities, chunks)[None]

    # Before training

    def notices(self, task: Task, context: Context) -> list[str]:
        self.geometry = task.geometry
        with torch.random.fork_rng(devices=[]):
            model = self._untrained_for(task, context)
            name = type(model).__name__
            for hook in ("forward", "training_step", "configure_optimizers"):
                if not _has(model, hook):
                    raise EegshiftError(f"{name} has no {hook}, which method=custom needs.")
            outputs = self._trial_outputs(model, task)
            validates = self._validates(model)
            notices = self._training_notices(task, context, validates) + self._target_notices(task, context)

        is_normalised = (outputs >= 0).all() and torch.allclose(outputs.sum(1), outputs.new_ones(()))
        if is_normalised and not gives_probabilities(model):
            notices.append(f"{name}.forward seems to return probabilities. They are read as logits.")
        if self.subject_norm and not batch_norms(model):
            notices.append(
                f"{name} has no batch norm, so method.subject_norm only groups its batches by person."
            )
        if _has(model, "validation_step") and not validates and not isinstance(model, AdaptationModel):
            notices.append(
                f"{name}.validation_step is not run: trials are held out only if a callback monitors "
                "val/..., as callbacks=early_stopping does."
            )
        return notices

    def _trial_outputs(self, model: LightningModule, task: Task) -> Tensor:
        """What `forward` gives for a few source trials, if it is of the right shape."""
        name = type(model).__name__
        signals = torch.tensor(task.labelled[0].signals[:3], dtype=torch.float32, device=model.device)
        try:
            with evaluating(model):
                outputs = model(signals)
        except (RuntimeError, TypeError, ValueError, AttributeError, IndexError) as error:
            raise EegshiftError(
                f"{name}.forward cannot take (trials, channels, times) signals of shape "
                f"{tuple(signals.shape)}: {type(error).__name__}: {error}"
            ) from error
        expected = (len(signals), len(self.geometry.classes))
        found = tuple(outputs.shape) if isinstance(outputs, Tensor) else type(outputs).__name__
        if found != expected:
            raise EegshiftError(
                f"{name}.forward must return (trials, classes) logits, here of shape {expected}, not {found}."
            )
        return outputs.float()

    # Storing

    def state(self) -> State:
        weights = weights_of(self.model)
        state = prefixed("model", weights) | prefixed("trained", changed(self._as_trained, weights))
        return state | self.rebalancing.state() | {"layout": np.array([self._n_sources])}

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        self.geometry = geometry
        self._n_sources = int(state["layout"][0])
        self.rebalancing = Rebalancing.from_state(state)
        self._followers = []
        with torch.random.fork_rng(devices=[]):
            self.model = self._model(self._n_sources).eval()
        weights = unprefixed("model", state)
        load_weights(self.model, weights)
        self._as_trained = deepcopy(weights | unprefixed("trained", state))


def _has(model: LightningModule, hook: str) -> bool:
    return getattr(type(model), hook) is not getattr(LightningModule, hook)


def _scheduler_entries(model: LightningModule) -> list[Mapping[str, Any]]:
    """The mappings in what `configure_optimizers` returns, one of which may monitor its validation."""
    if isinstance(model, AdaptationModel) or not _has(model, "validation_step"):
        return []
    try:
        waiting: list[Any] = [model.configure_optimizers()]
    except RuntimeError:  # it asks its Trainer, which it does not have yet
        return []
    entries = []
    while waiting:
        item = waiting.pop()
        if isinstance(item, Mapping):
            entries.append(item)
            waiting += item.values()
        elif isinstance(item, list | tuple):
            waiting += item
    return entries


def gives_probabilities(model: LightningModule) -> bool:
    """Our own models do, where any other module gives logits."""
    return type(model).forward is AdaptationModel.forward
