"""One network and its training step: the LightningModule that every paper's model extends."""

import logging
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, cast

import torch
from pytorch_lightning import Callback, LightningModule, Trainer
from pytorch_lightning.plugins import MixedPrecision
from torch import Tensor, nn
from torchmetrics import MetricCollection

from eegshift import migrations
from eegshift.aligners import Aligner, Pair
from eegshift.callbacks import AnnealedRate, ProgressiveWeights, TargetStatistics
from eegshift.callbacks.schedules import total_steps
from eegshift.callbacks.statistics import TargetTrials
from eegshift.callbacks.validation import classification_metrics, log_scores
from eegshift.datamodules import Batch
from eegshift.datamodules.preparing import Inputs, prepare
from eegshift.defaults import OPTIMIZER, configured
from eegshift.encoders import Encoder
from eegshift.encoders.foreign import ForeignEncoder
from eegshift.encoders.norms import evaluating
from eegshift.errors import EegshiftError
from eegshift.models.losses import Terms, pair_of, terms_of
from eegshift.models.optimisers import Scheduler, make_optimiser, make_scheduler, parameter_groups
from eegshift.models.parts import Part, Parts

log = logging.getLogger(__name__)


class AdaptationModel(LightningModule):
    """An encoder, a head, and aligners between source and target features; without aligners, source only.

    loss = cross-entropy on the sources + the sum over aligners of weight x schedule x the aligner's loss

    Calling it maps (trials, n_chans, n_times) signals to (trials, n_outputs) probabilities. It trains on a
    `CrossSubjectDataModule`, or on loaders `[source, ..., target]` of (signals, labels) and of signals.
    It logs `loss/<term>`, `loss/total`, `schedule/<term>`, and `val/` and `test/` `loss`, `accuracy`,
    `balanced_accuracy` and `kappa`.

    A subclass writes its own `training_step` from `self.pair(batch)`. Any layers that it adds are trained and
    saved with the others.

    Args:
        n_chans, n_times, n_outputs, sfreq, n_sources, ch_names: The data module's `shapes`; `sfreq` in Hz.
        encoder, head: Any module, or a class or function that makes one from the shapes that it names. An
            encoder may also name `ch_names` or `chs_info`. A classifier is cut before its last layer.
        aligners: A list of such, or a mapping from their names in the logs; `[]` is none.
        lr: The learning rate; by default that of the paper's `method=`.
        optimizer: The name of a torch optimiser, or `{"name": ..., **arguments}`.
        scheduler: Likewise a rate scheduler, or a function of `optimizer`, which a checkpoint leaves out.
            "auto" is a cosine unless the optimiser's settings have `anneal`, and None is none.
        subject_norm: Batch norms take each person's own statistics, and end with the target's.
        domain_norm: Without `subject_norm`: source and target pass through the encoder in turn.
        electrode_start: Given `ch_names`, spatial filters start on single electrodes, the motor ones first.
    """

    defaults: ClassVar[dict[str, Any]] = configured("method/source_only") | {
        "head": configured("head/linear")
    }
    """Its method's file in conf/, which gives any part and the rate that the arguments leave out."""
    needs_target: ClassVar[bool | None] = False
    """Whether `training_step` reads target trials itself, apart from its aligners. None leaves it open."""
    n_domains = 1
    """How many sources it tells apart; 1 if it pools them."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # What we declare of our own step says nothing about a new one.
        if "training_step" in vars(cls) and "needs_target" not in vars(cls) and not cls.needs_target:
            cls.needs_target = None

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        sfreq: float,
        n_sources: int = 1,
        ch_names: Sequence[str] | None = None,
        *,
        encoder: Part | None = None,
        aligners: Mapping[str, Part] | Sequence[Part] | None = None,
        head: Part | None = None,
        lr: float | None = None,
        optimizer: str | Mapping[str, Any] = OPTIMIZER["name"],
        scheduler: Scheduler = "auto",
        subject_norm: bool = True,
        domain_norm: bool = False,
        electrode_start: bool = True,
    ) -> None:
        super().__init__()
        self.shapes: dict[str, Any] = {
            "n_chans": int(n_chans),
            "n_times": int(n_times),
            "n_outputs": int(n_outputs),
            "sfreq": float(sfreq),
        }
        self.subject_norm = subject_norm
        self.domain_norm = domain_norm
        self.ramp = 1.0
        """The progressive schedule's present value."""
        self.terms: Terms = {}
        """The last step's losses and accuracies, detached."""
        self.has_listeners = True
        """False skips what only loggers and callbacks need: logging, and each epoch's fit to the target."""
        self._has_weights = False
        self._target_trials = TargetTrials()

        if ch_names is not None:
            ch_names = [str(name) for name in ch_names]
        parts = Parts(
            self.defaults["encoder"] if encoder is None else encoder,
            self.defaults["aligner"] if aligners is None else aligners,
            self.defaults["head"] if head is None else head,
            self.shapes,
            int(n_sources),
            ch_names,
            electrode_start,
        )
        self._build(parts)
        if any(isinstance(one, ForeignEncoder) and one.settled for one in self._encoders()):
            self.register_load_state_dict_pre_hook(partial(_rebuild_as_stored, parts))
        self.metrics = nn.ModuleDict(
            {stage: classification_metrics(int(n_outputs), stage) for stage in ("val", "test")}
        )

        if isinstance(optimizer, str):
            optimizer = {"name": optimizer}
        default_lr = self.defaults.get("optimizer", OPTIMIZER)["lr"]
        self.optimiser_settings: dict[str, Any] = {"name": OPTIMIZER["name"], "lr": default_lr, **optimizer}
        if lr is not None:
            self.optimiser_settings["lr"] = lr
        self.scheduler = scheduler
        self._aligner_states: list[dict[str, Any]] = []

        # Plain values only, so that a checkpoint holds no pickled class.
        self.save_hyperparameters(
            {
                **self.shapes,
                **parts.described(),
                "n_sources": int(n_sources),
                "ch_names": ch_names,
                "optimizer": self.optimiser_settings,
                "scheduler": None if callable(scheduler) else scheduler,
                "subject_norm": subject_norm,
                "domain_norm": domain_norm,
                "electrode_start": electrode_start,
            }
        )

    def _build(self, make: Parts) -> None:
        self.encoder = make.encoder()
        self.head = make.head(self.encoder.n_features)
        self.aligners = make.aligners(self.encoder.n_features)

    # The training step

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        batch = self._checked(batch, batch_idx)
        terms = self._terms_of(batch)
        terms["loss/total"] = self._weighted_sum(terms)
        self._log_terms(terms, batch)
        return terms["loss/total"]

    def _terms_of(self, batch: Batch) -> Terms:
        return terms_of(self.pair(batch), self.aligners, batch.weights)

    def pair(self, batch: Any) -> Pair:
        """One pass of a batch's source and target trials through the network: their features and logits."""
        return pair_of(self.encoder, self.head, self.aligners, self._as_batch(batch), self.norm_scope)

    def first_pair(self, batch: Batch) -> Pair:
        """The pair that `aligners` are given. A model with a part for each source has more."""
        return self.pair(batch)

    def _weighted_sum(self, terms: Terms) -> Tensor:
        total = terms["loss/classification"]
        for name, aligner in self.aligners.items():
            if f"loss/{name}" in terms:
                total = total.add(terms[f"loss/{name}"], alpha=self.weight_of(aligner))
        return total

    def weight_of(self, aligner: Aligner) -> float:
        """Its present weight, with its schedule."""
        if aligner.schedule == "progressive":
            return aligner.weight * self.ramp
        return aligner.weight

    def summary(self) -> dict[str, float]:
        """The aligners' present weights, by their names in the logs."""
        return {f"schedule/{name}": self.weight_of(aligner) for name, aligner in self.aligners.items()}

    def _log_terms(self, terms: Terms, batch: Batch) -> None:
        self.terms = {name: value.detach() for name, value in terms.items()}
        if self.has_listeners and self._attached_trainer() is not None:
            self.log_dict(self.terms | self.summary(), batch_size=batch.n_source)

    def _as_batch(self, given: Any) -> Batch:
        batch = Batch.of(given)
        if batch.table is None:  # it comes from a user's own loaders
            batch = batch.with_signals(self._fitting(batch.signals))
            self._target_trials.see(batch)
        return batch

    def _checked(self, given: Any, batch_idx: int) -> Batch:
        """The `Batch`, without target trials that are there only for a subclass's own losses."""
        batch = self._as_batch(given)
        is_first_step = batch_idx == self.current_epoch == 0
        if is_first_step and self.has_listeners and self.aligners and not batch.n_target:
            log.warning("The batches hold no target trials, so the aligners are left out.")
        if batch.table is not None and not self._step_uses_target:
            return batch.without_target()
        return batch

    def dry_run(self, batch: Batch | None = None) -> None:
        """Take a step's losses, by default on noise, so that a part that cannot work says so at once."""
        if batch is None:
            signals = torch.randn(2, self.shapes["n_chans"], self.shapes["n_times"], device=self.device)
            source = signals, torch.arange(2, device=self.device)
            batch = Batch.of({"sources": [source] * self.n_domains, "target": -signals})
        self._optimisation(n_steps=lambda: 100)
        try:
            with evaluating(self):
                self._terms_of(batch)
        except (RuntimeError, TypeError, AttributeError, IndexError, NotImplementedError) as error:
            raise EegshiftError(
                f"The encoder, head and aligners do not work together: {type(error).__name__}: {error}"
            ) from error

    # What it needs of the batches

    @property
    def norm_scope(self) -> str:
        """Whose trials a batch norm takes together: each "subject", each "domain", or the whole "batch"."""
        if self.subject_norm:
            return "subject"
        if self.domain_norm:
            return "domain"
        return "batch"

    @property
    def _step_uses_target(self) -> bool:
        return bool(self.aligners) or self.norm_scope == "domain"

    @property
    def uses_target(self) -> bool:
        """Whether its batches should hold target trials, where there are any."""
        return self._step_uses_target or self.needs_target is not False

    # Predicting

    def forward(self, signals: Tensor) -> Tensor:
        return self.fuse_votes(self.votes(*self._prepared(signals)))

    def votes(self, *inputs: Tensor) -> Tensor:
        """Prepared trials -> (voters, trials, classes) probabilities. One network is one voter."""
        return self.head(self.features_of(*inputs)).float().softmax(1)[None]

    def features_of(self, *inputs: Tensor) -> Tensor:
        """Signals or prepared trials -> the (trials, features) that the head and the aligners see."""
        return self.encoder(*inputs)

    def fuse_votes(self, votes: Tensor) -> Tensor:
        return votes[0]

    def _prepared(self, signals: Tensor) -> Inputs:
        return prepare(self.encoder, self._fitting(signals))

    def _fitting(self, signals: Tensor) -> Tensor:
        """The signals in the model's type, if they have its shape."""
        n_chans, n_times = self.shapes["n_chans"], self.shapes["n_times"]
        if tuple(signals.shape[1:]) != (n_chans, n_times):
            raise EegshiftError(
                f"The model takes (trials, {n_chans}, {n_times}) signals, not {tuple(signals.shape)}."
            )
        return signals.to(self.dtype)

    def target_samples(self) -> list[Inputs]:
        """While fitting, the target's unlabelled trials: all, or the last that a user's loader gave."""
        return self._target_trials.samples(self.trainer, self.encoder)

    def validation_step(self, batch: Sequence[Tensor], batch_idx: int) -> dict[str, Tensor]:
        return self._evaluate(batch, "val")

    def test_step(self, batch: Sequence[Tensor], batch_idx: int) -> None:
        self._evaluate(batch, "test")

    def _evaluate(self, batch: Sequence[Tensor], stage: str) -> dict[str, Tensor]:
        signals, labels = batch[0], batch[1].long()
        votes = self.votes(*self._prepared(signals))
        log_scores(self, stage, cast(MetricCollection, self.metrics[stage]), self.fuse_votes(votes), labels)
        return {"votes": votes, "labels": labels}

    def predict_step(self, batch: Any, batch_idx: int, dataloader_idx: int = 0) -> Tensor:
        return self(batch if isinstance(batch, Tensor) else batch[0])

    # Its parts, of which a model of several sources has more

    def separate_networks(self) -> list[Any]:
        """The networks that share no weight. Each has an `encoder`, `features_of` and `votes`."""
        return [self]

    def _encoders(self) -> list[Encoder]:
        return [network.encoder for network in self.separate_networks()]

    def _all_aligners(self) -> list[Aligner]:
        return list(self.aligners.values())

    def start_from(self, pooled: "AdaptationModel") -> None:
        """Give each source's part the weights of a model with the same parts and a single source."""
        self._copy_weights(pooled)
        self._has_weights = True

    def _copy_weights(self, pooled: "AdaptationModel") -> None:
        (start,) = pooled.separate_networks()
        for network in self.separate_networks():
            network.encoder.load_state_dict(start.encoder.state_dict())
            network.head.load_state_dict(start.head.state_dict())
            network.aligners.load_state_dict(start.aligners.state_dict())

    def load_pretrained(self) -> None:
        """Give each encoder its pretrained weights, if it has any. `fit` does so before a first training."""
        if not self._has_weights:
            for encoder in self._encoders():
                encoder.load_pretrained()
            self._has_weights = True

    # Lightning's hooks

    def setup(self, stage: str) -> None:
        if self.trainer.world_size > 1:
            log.warning("Training on several devices is untested, and gains nothing. Use Trainer(devices=1).")
        if stage == "fit":
            self.load_pretrained()

    def configure_optimizers(self) -> Any:
        return self._optimisation(n_steps=lambda: total_steps(self.trainer))

    def _optimisation(self, n_steps: Callable[[], int]) -> Any:
        trainer = self._attached_trainer()
        # Under mixed precision Lightning cannot clip for a fused optimiser, and fused SGD leaves its momentum
        # uninitialised if the first step overflows.
        is_mixed = trainer is not None and isinstance(trainer.precision_plugin, MixedPrecision)
        groups = parameter_groups(self, self._encoders(), self._all_aligners())
        optimiser = make_optimiser(groups, self.optimiser_settings, may_fuse=not is_mixed)

        scheduler = self.scheduler
        anneals = self.optimiser_settings.get("anneal")
        if scheduler in ("auto", {"name": "auto"}):
            scheduler = None if anneals or trainer is None else "cosine"
        entry = make_scheduler(optimiser, scheduler, n_steps)
        if entry is None:
            return optimiser
        if anneals:
            raise EegshiftError(
                "scheduler and optimizer.anneal both set the rate. Set optimizer.anneal=false."
            )
        if "monitor" in entry:
            self.has_listeners = True
        return {"optimizer": optimiser, "lr_scheduler": entry}

    def configure_callbacks(self) -> list[Callback]:
        given = getattr(self._attached_trainer(), "callbacks", [])
        # Lightning would drop a callback of the user's in favour of ours of the same class.
        return [
            ours for ours in self._own_callbacks() if not any(isinstance(one, type(ours)) for one in given)
        ]

    def _own_callbacks(self) -> list[Callback]:
        callbacks: list[Callback] = []
        if any(aligner.schedule == "progressive" for aligner in self.aligners.values()):
            callbacks.append(ProgressiveWeights())
        if self.optimiser_settings.get("anneal"):
            callbacks.append(AnnealedRate())
        if self.has_listeners and self.subject_norm:
            callbacks.append(TargetStatistics())
        return callbacks

    def _attached_trainer(self) -> Trainer | None:
        try:
            return self.trainer
        except RuntimeError:
            return None

    # A checkpoint also holds the optimisers that aligners step themselves.

    def _aligner_optimisers(self) -> list[torch.optim.Optimizer]:
        found = (aligner.own_optimiser for aligner in self._all_aligners())
        return [optimiser for optimiser in found if optimiser is not None]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if "optimizer_states" in checkpoint:
            checkpoint["optimizer_states"] += [each.state_dict() for each in self._aligner_optimisers()]

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        migrations.update_checkpoint(checkpoint, type(self))
        # They wait for the start of training, when the weights are on their device.
        self._aligner_states = checkpoint.get("optimizer_states", [])[1:]
        self._has_weights = True

    def on_train_start(self) -> None:
        for optimiser, state in zip(self._aligner_optimisers(), self._aligner_states, strict=False):
            optimiser.load_state_dict(state)
        self._aligner_states = []
        self._target_trials.forget()


def _rebuild_as_stored(
    parts: Parts, model: AdaptationModel, weights: Mapping[str, Tensor], prefix: str, *_: Any
) -> None:
    """Weights that were trained on a classifier's output need a head of that width."""
    is_uncut = any(name.startswith(prefix) and "encoder.module." in name for name in weights)
    if is_uncut and parts.cuts_classifiers:
        device, was_training = model.device, model.training
        parts.cuts_classifiers = False
        model._build(parts)
        model.to(device).train(was_training)
