"""One network and its training step: the LightningModule that every paper's model extends."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import torch
from pytorch_lightning import Callback
from torch import Tensor

from eegshift import encoders, heads
from eegshift.aligners import Aligner, Pair
from eegshift.callbacks import AnnealedRate, ProgressiveWeights, TargetStatistics
from eegshift.callbacks.target import TargetTrials
from eegshift.datamodules import Batch
from eegshift.datamodules.preparing import Inputs, prepare
from eegshift.defaults import OPTIMIZER, REGIME
from eegshift.encoders import Encoder
from eegshift.encoders.norms import by_person, evaluating, take_statistics
from eegshift.errors import EegshiftError
from eegshift.models.evaluation import Evaluation
from eegshift.models.losses import Terms, aligner_terms, classification_terms, encode, make_pair, runs_of
from eegshift.models.optimisation import Optimisation
from eegshift.models.optimisers import Scheduler
from eegshift.models.parts import Part, PartMaker, Parts
from eegshift.models.released import ReleasedNames, rename_released_weights

log = logging.getLogger(__name__)


class AdaptationModel(ReleasedNames, Optimisation, Evaluation):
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
        encoder, head: Any module, or a class or function that makes one from the shapes that it names.
        aligners: A list of such, or a mapping from their names in the logs; `[]` is none.
        lr: The learning rate; by default that of the paper's `method=`.
        optimizer: The name of a torch optimiser, or `{"name": ..., **arguments}`.
        scheduler: Likewise a rate scheduler, or a function of `optimizer`, which a checkpoint leaves out.
            "auto" is a cosine, and None is none.
        subject_norm: Batch norms take each person's own statistics, and end with the target's.
        domain_norm: Without `subject_norm`: source and target pass through the encoder in turn.
        electrode_start: Given `ch_names`, spatial filters start on single electrodes, the motor ones first.
    """

    parts: ClassVar[Parts] = Parts(
        encoder=partial(encoders.EEGNet, time_bins=REGIME["time_bins"]), aligners={}, head=heads.Linear
    )
    """The paper's own, under the default regime. The arguments replace them."""
    default_lr: ClassVar[float] = OPTIMIZER["lr"]
    n_domains = 1
    """How many sources it tells apart; 1 if it pools them."""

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
        scheduler: Scheduler = REGIME["scheduler"],
        subject_norm: bool = True,
        domain_norm: bool = False,
        electrode_start: bool = REGIME["electrode_start"],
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
        parts = self.parts.replaced(encoder, aligners, head)
        self._build(PartMaker(parts, self.shapes, int(n_sources), ch_names if electrode_start else None))
        self._set_optimisation(optimizer, scheduler, lr, self.default_lr)
        self._set_metrics(int(n_outputs))
        self.register_load_state_dict_pre_hook(rename_released_weights)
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

    def _build(self, make: PartMaker) -> None:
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
        pair = self.pair(batch)
        return classification_terms(pair, batch.weights) | aligner_terms(self.aligners, pair)

    def pair(self, batch: Any) -> Pair:
        """One pass of a batch's source and target trials through the network: their features and logits."""
        batch = self._as_batch(batch)
        with by_person([self.encoder, self.head], runs_of(batch, self.norm_scope)):
            features = encode(self.encoder, batch, self.norm_scope)
            logits = self.head(features)
        return make_pair(features, logits, batch, self.aligners)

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
    def is_users_own(self) -> bool:
        """Whether it is a user's subclass, which may do anything with a batch."""
        return type(self).__module__.rpartition(".")[0] != __package__

    @property
    def uses_target(self) -> bool:
        """Whether its batches need target trials."""
        return self._step_uses_target or self.is_users_own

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

    # Fitting it to the target

    def target_samples(self) -> list[Inputs]:
        """While fitting, the target's unlabelled trials: all, or the last that a user's loader gave."""
        return self._target_trials.samples(self.trainer, self.encoder)

    def normalise_by(self, samples: Sequence[Inputs]) -> None:
        """Take the batch norms' statistics from prepared trials of one person."""
        take_statistics(self, self.votes, samples)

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

    def on_train_start(self) -> None:
        super().on_train_start()
        self._target_trials.forget()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self._has_weights = True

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
