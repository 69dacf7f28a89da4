"""The LightningModule that every paper's model extends."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, cast

import torch
from pytorch_lightning import Callback, LightningModule
from pytorch_lightning.plugins import MixedPrecision
from torch import Tensor, nn
from torch.nn import functional
from torchmetrics import MetricCollection, classification

from eegshift import heads
from eegshift.aligners import Aligner
from eegshift.batches import Batch, Inputs, PairedBatches, PreparedTrials
from eegshift.batches.prepared import strides
from eegshift.callbacks import AnnealedRate, Fusion, ProgressiveWeights, TargetStatistics
from eegshift.callbacks.schedules import total_steps
from eegshift.encoders import Encoder
from eegshift.errors import EegshiftError
from eegshift.models.grouped import terms_by_source
from eegshift.models.member import Branch, Member
from eegshift.models.norms import evaluating
from eegshift.models.optimisation import Scheduler, half_cosine, make_optimiser, make_scheduler
from eegshift.models.parts import Part, Parts
from eegshift.preprocessing.channels import by_promise
from eegshift.trials import Array, Task

log = logging.getLogger(__name__)

_REMEMBERED_BATCHES = 16


class AdaptationModel(LightningModule):
    """An encoder, a head, and aligners between source and target features; without aligners, source only.

    loss = cross-entropy on the sources + the sum over aligners of weight x schedule x the aligner's loss

    Calling it maps (trials, n_chans, n_times) signals to (trials, n_outputs) probabilities. It trains on a
    `CrossSubjectDataModule`, or on loaders `[source, ..., target]` of (signals, labels) and of signals.
    It logs `loss/<term>`, `loss/total`, `schedule/<term>`, and `val/` and `test/` `loss`, `accuracy`,
    `balanced_accuracy` and `kappa`.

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

    parts: ClassVar[Parts] = Parts({"_target_": "eegshift.encoders.EEGNet", "time_bins": 3}, {}, heads.Linear)
    """Those of the method's default regime, which the arguments replace."""
    default_lr: ClassVar[float] = 3e-3
    fusion_weights: Tensor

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
        optimizer: str | Mapping[str, Any] = "adam",
        scheduler: Scheduler = "auto",
        subject_norm: bool = True,
        domain_norm: bool = False,
        electrode_start: bool = True,
    ) -> None:
        super().__init__()
        shapes = {"n_chans": int(n_chans), "n_times": int(n_times), "n_outputs": int(n_outputs)}
        self.shapes: dict[str, Any] = shapes | {"sfreq": float(sfreq)}
        self.optimiser_settings: dict[str, Any] = {"name": "adam", "lr": self.default_lr}
        self.optimiser_settings |= {"name": optimizer} if isinstance(optimizer, str) else dict(optimizer)
        self.optimiser_settings |= {} if lr is None else {"lr": lr}
        self.scheduler, self.subject_norm = scheduler, subject_norm
        names = None if ch_names is None else list(map(str, ch_names))
        self._first_channels = by_promise(names) if names and electrode_start else []
        self.remember(ch_names=names, electrode_start=electrode_start)
        parts = self.parts.replaced(encoder, aligners, head)
        self.remember(**self.shapes, n_sources=int(n_sources), **parts.described())
        self.remember(subject_norm=subject_norm, domain_norm=domain_norm, optimizer=self.optimiser_settings)
        self.remember(scheduler=None if callable(scheduler) else scheduler)

        norm = "subject" if subject_norm else "domain" if domain_norm else "batch"
        layout = self._layout(n_sources)
        members = [self._member(parts, count, norm, number == 0) for number, count in enumerate(layout)]
        self.members = cast(Sequence[Member], nn.ModuleList(members))
        self.n_domains = sum(layout)
        """How many sources it tells apart; 1 if it pools them."""
        self.fusion = Fusion("average")
        self.register_buffer("fusion_weights", torch.full((self.n_domains,), 1 / self.n_domains))
        self.metrics = nn.ModuleDict({stage: _metrics(int(n_outputs), stage) for stage in ("val", "test")})
        self.ramp = 1.0
        """The progressive schedule's present value."""
        self.terms: dict[str, Tensor] = {}
        """The last step's losses and accuracies, detached."""
        self.is_watched = True
        """False skips what only loggers and callbacks need: logging, and each epoch's fit to the target."""
        self._has_weights = False
        self._recent_targets: list[Inputs] = []
        self._aligner_states: list[dict[str, Any]] = []

    def remember(self, **arguments: Any) -> None:
        """Add plain values to the hyperparameters, with which `load_from_checkpoint` calls the class."""
        self.hparams.update(arguments)
        # What `save_hyperparameters` sets. It would keep the parts as given, which only a pickle can hold.
        self._hparams_initial, self._log_hyperparams = dict(self.hparams), True

    def _layout(self, n_sources: int) -> list[int]:
        """How many branches each member has."""
        return [1]

    def _neck(self, encoder: Encoder) -> tuple[nn.Module, int]:
        """The layers between the encoder and a head, and how many features they give."""
        return nn.Identity(), encoder.n_features

    def _member(self, parts: Parts, n_branches: int, norm: str, is_first: bool) -> Member:
        encoder = parts.make_encoder(is_first, **self.shapes)
        # A module that is given as it is may have been trained.
        if self._first_channels and not isinstance(parts.encoder, nn.Module):
            encoder.start_on(self._first_channels)
        branches, aligners = [], []
        for number in range(n_branches):
            neck, width = self._neck(encoder)
            shapes = {"n_features": width, "n_outputs": self.shapes["n_outputs"]}
            branches.append(Branch(neck, parts.make_head(is_first and not number, **shapes)))
            aligners.append(parts.make_aligners(is_first and not number, **shapes))
        return Member(encoder, branches, aligners, norm)

    @property
    def encoder(self) -> Encoder:
        """The first member's, as are `head` and `aligners`."""
        return self.members[0].encoder

    @property
    def head(self) -> nn.Module:
        return cast(Branch, self.members[0].branches[0]).head

    @property
    def aligners(self) -> dict[str, Aligner]:
        return self.members[0].aligners_by_branch[0]

    def forward(self, signals: Tensor) -> Tensor:
        return self.fusion.fuse(self.votes(*self._prepared(signals)), self.fusion_weights)

    def votes(self, *inputs: Tensor) -> Tensor:
        """Prepared trials -> (branches of all members, trials, classes) probabilities."""
        return torch.cat([member(*inputs) for member in self.members])

    def _prepared(self, signals: Tensor) -> Inputs:
        expected = self.shapes["n_chans"], self.shapes["n_times"]
        if tuple(signals.shape[1:]) != expected:
            raise EegshiftError(
                f"The model takes (trials, {expected[0]}, {expected[1]}) signals, not {tuple(signals.shape)}."
            )
        with torch.autocast(signals.device.type, enabled=False):
            return self.encoder.prepare(signals.to(self.fusion_weights.dtype))

    def load_pretrained(self) -> None:
        """Give each encoder its pretrained weights, if it has any. `fit` does so before a first training."""
        if not self._has_weights:
            for member in self.members:
                member.encoder.load_pretrained()
            self._has_weights = True

    def start_from(self, pooled: "AdaptationModel") -> None:
        """Give every member and branch the weights of a model with the same parts and a single branch."""
        start = pooled.members[0]
        for member in self.members:
            member.encoder.load_state_dict(start.encoder.state_dict())
            for branch, aligners in zip(member.branches, member.aligners, strict=True):
                branch.load_state_dict(start.branches[0].state_dict())
                aligners.load_state_dict(start.aligners[0].state_dict())
        self._has_weights = True

    # Training

    def prepare_trials(self, task: Task, device: str, validates: bool) -> PreparedTrials:
        n_blocks = max((aligner.n_blocks for aligner in self.aligners.values()), default=0)
        return PreparedTrials(task, self.encoder, n_blocks, device, validates)

    def paired(
        self, trials: PreparedTrials, sources: Sequence[Array], target: Array, batch_size: int, seed: int
    ) -> PairedBatches:
        """Batches of these rows. The target's are left out if nothing would learn from them."""
        is_needed = self.aligners or self.members[0].norm == "domain"
        return PairedBatches(
            trials, sources, target if is_needed else target[:0], batch_size, seed, self.subject_norm
        )

    def batches_of(self, task: Task, batch_size: int, seed: int) -> PairedBatches:
        """The data module's hook."""
        trials = self.prepare_trials(task, str(self.device), validates=True)
        if self.subject_norm and not len(trials.target):
            log.warning("No target trials are shown, so the model does without subject_norm.")
            self.subject_norm = False
            for member in self.members:
                member.norm = "batch"
        return self.paired(trials, trials.domains(self.n_domains), trials.target, batch_size, seed)

    def weight_of(self, aligner: Aligner) -> float:
        return aligner.weight * (self.ramp if aligner.schedule == "progressive" else 1.0)

    def summary(self) -> dict[str, float]:
        """The aligners' present weights."""
        return {f"schedule/{name}": self.weight_of(aligner) for name, aligner in self.aligners.items()}

    def training_step(self, batch: Any, batch_idx: int) -> Tensor:
        batch = self._checked(batch if isinstance(batch, Batch) else Batch.of(batch), batch_idx)
        if len(self.members) == 1:
            by_branch = self.members[0].terms(batch)
        else:
            by_branch = list(terms_by_source(self.members, batch))
        terms = by_branch[0]
        if self.n_domains > 1:
            terms = {name: torch.hstack([own[name] for own in by_branch]).mean() for name in terms}
            # The cross-entropies of a member's branches add up, and its aligners' losses are averaged.
            terms["loss/classification"] = terms["loss/classification"] * len(self.members[0].branches)
        total = terms["loss/classification"]
        for name, aligner in self.aligners.items() if batch.n_target else ():
            total = total.add(terms[f"loss/{name}"], alpha=self.weight_of(aligner))
        self.terms = {name: value.detach() for name, value in (terms | {"loss/total": total}).items()}
        if self.is_watched and self._trainer is not None:
            self.log_dict(self.terms | self.summary(), batch_size=len(batch.labels))
        # Each member has the gradient that it would have alone.
        return total if len(self.members) == 1 else total * len(self.members)

    def _checked(self, batch: Batch, batch_idx: int) -> Batch:
        if not batch.is_prepared:
            batch = replace(batch, inputs=self._prepared(batch.inputs[0]), is_prepared=True)
            if batch.n_target:
                self._recent_targets = [*self._recent_targets[1 - _REMEMBERED_BATCHES :], batch.target]
        if self.is_watched and batch_idx == self.current_epoch == 0 and self.aligners and not batch.n_target:
            log.warning("The batches hold no target trials, so the aligners are left out.")
        if self.n_domains == 1:
            return batch.pooled() if len(batch.people) > 1 else batch
        if len(batch.people) != self.n_domains:
            raise EegshiftError(
                f"{type(self).__name__} was made with n_sources={self.n_domains}, but the batch has "
                f"{len(batch.people)}. Give it a loader for each source, and then the target's."
            )
        return batch

    def rehearse(self) -> None:
        """Take a step's losses on noise, so that a part or an optimiser that cannot work says so at once."""
        signals = torch.randn(4, self.shapes["n_chans"], self.shapes["n_times"], device=self.device)
        self._optimisation(lambda: 100)
        try:
            with evaluating(self):
                labels = torch.arange(2, device=self.device)
                self.members[0].terms(Batch(self._prepared(signals), [[2]], labels, None, labels.repeat(2)))
        except (RuntimeError, TypeError, AttributeError, IndexError, NotImplementedError) as error:
            raise EegshiftError(
                f"The encoder, head and aligners do not work together: {type(error).__name__}: {error}"
            ) from error

    def target_samples(self) -> list[Inputs]:
        """While fitting, the target's unlabelled trials: all, or the last that a user's loader gave."""
        loader = self.trainer.train_dataloader
        if isinstance(loader, PairedBatches) and loader.trials.is_prepared:
            return loader.trials.samples(loader.trials.target)
        joined = [torch.cat(column) for column in zip(*self._recent_targets, strict=True)]
        return [tuple(tensor[rows] for tensor in joined) for rows in strides(len(joined[0]) if joined else 0)]

    def normalise_by(self, samples: Sequence[Inputs]) -> None:
        """Take the batch norms' statistics from prepared trials of one person."""
        for member in self.members:
            member.normalise_by(samples)

    def votes_on(self, samples: Sequence[Inputs]) -> Array:
        with evaluating(self):
            return torch.cat([self.votes(*inputs) for inputs in samples], 1).cpu().numpy()

    def setup(self, stage: str) -> None:
        if self.trainer.world_size > 1:
            log.warning("Training on several devices is untested, and gains nothing. Use Trainer(devices=1).")
        if stage == "fit":
            self.load_pretrained()

    def configure_callbacks(self) -> list[Callback]:
        callbacks: list[Callback] = []
        given = getattr(self._trainer, "callbacks", [])
        self.fusion = next((own for own in given if isinstance(own, Fusion)), self.fusion)
        if "fusion" in self.hparams:
            self.remember(fusion=self.fusion.rule)
        if any(aligner.schedule == "progressive" for aligner in self.aligners.values()):
            callbacks.append(ProgressiveWeights())
        if self.optimiser_settings.get("anneal"):
            callbacks.append(AnnealedRate())
        if self.is_watched and self.subject_norm:
            callbacks.append(TargetStatistics())
        if self.is_watched and self.n_domains > 1:
            callbacks.append(self.fusion)
        # Lightning would drop a callback of the user's in favour of ours of the same class.
        return [ours for ours in callbacks if not any(isinstance(own, type(ours)) for own in given)]

    def configure_optimizers(self) -> Any:
        return self._optimisation(lambda: total_steps(self.trainer))

    def _optimisation(self, n_steps: Callable[[], int]) -> Any:
        shared = [p for member in self.members for p in member.encoder.parameters() if p.requires_grad]
        own = [p for member in self.members for p in member.branches.parameters()]
        own += [p for member in self.members for a in member.all_aligners() for p in a.joint_parameters()]
        groups: list[dict[str, Any]] = [{"params": shared + own}]
        if shared and self.encoder.pretrained:
            groups = [{"params": shared, "rate_factor": 0.1}, {"params": own}]
        # Under mixed precision Lightning cannot clip for a fused optimiser, and fused SGD leaves its momentum
        # uninitialised if the first step overflows.
        is_mixed = self._trainer is not None and isinstance(self.trainer.precision_plugin, MixedPrecision)
        optimiser = make_optimiser(groups, self.optimiser_settings, may_fuse=not is_mixed)
        scheduler, anneals = self.scheduler, self.optimiser_settings.get("anneal")
        if scheduler in ("auto", {"name": "auto"}):
            scheduler = None if anneals or self._trainer is None else half_cosine
        entry = make_scheduler(optimiser, scheduler, n_steps)
        self.is_watched |= "monitor" in (entry or {})
        if entry and anneals:
            raise EegshiftError(
                "scheduler and optimizer.anneal both set the rate. Set optimizer.anneal=false."
            )
        return {"optimizer": optimiser, "lr_scheduler": entry} if entry else optimiser

    def _aligner_optimisers(self) -> list[torch.optim.Optimizer]:
        found = (aligner.own_optimiser for member in self.members for aligner in member.all_aligners())
        return [optimiser for optimiser in found if optimiser is not None]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if "optimizer_states" in checkpoint:
            checkpoint["optimizer_states"] += [each.state_dict() for each in self._aligner_optimisers()]

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self._has_weights = True
        # They wait for the start of training, when the weights are on their device.
        self._aligner_states = checkpoint.get("optimizer_states", [])[1:]

    def on_train_start(self) -> None:
        for optimiser, state in zip(self._aligner_optimisers(), self._aligner_states, strict=False):
            optimiser.load_state_dict(state)
        self._aligner_states, self._recent_targets = [], []

    # Evaluation

    def _evaluate(self, batch: Sequence[Tensor], stage: str) -> dict[str, Tensor]:
        signals, labels = batch[0], batch[1].long()
        votes = self.votes(*self._prepared(signals))
        probabilities, metrics = self.fusion.fuse(votes, self.fusion_weights), self.metrics[stage]
        cast(MetricCollection, metrics).update(probabilities.argmax(1), labels)
        loss = functional.nll_loss(probabilities.clamp_min(1e-12).log(), labels)
        self.log(f"{stage}/loss", loss, batch_size=len(labels), sync_dist=True)
        self.log_dict(cast(MetricCollection, metrics), batch_size=len(labels))
        return {"votes": votes, "labels": labels}

    def validation_step(self, batch: Sequence[Tensor], batch_idx: int) -> dict[str, Tensor]:
        return self._evaluate(batch, "val")

    def test_step(self, batch: Sequence[Tensor], batch_idx: int) -> None:
        self._evaluate(batch, "test")

    def predict_step(
        self, batch: Tensor | Sequence[Tensor], batch_idx: int, dataloader_idx: int = 0
    ) -> Tensor:
        return self(batch if isinstance(batch, Tensor) else batch[0])


def _metrics(n_classes: int, stage: str) -> MetricCollection:
    metrics = {
        "accuracy": classification.MulticlassAccuracy(n_classes, average="micro"),
        "balanced_accuracy": classification.MulticlassRecall(n_classes, average="macro"),
        "kappa": classification.MulticlassCohenKappa(n_classes),
    }
    return MetricCollection(dict(metrics), prefix=f"{stage}/", compute_groups=False)
