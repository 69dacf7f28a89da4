"""The LightningModules: one network with its losses, and a committee of trained ones."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import torch
from pytorch_lightning import LightningModule
from torch import Tensor, nn
from torch.nn import functional
from torchmetrics.functional.classification import multiclass_accuracy

from eegshift.aligners import Aligner, Pair
from eegshift.encoders import Encoder
from eegshift.methods.batches import Batch
from eegshift.methods.settings import Optimiser


class Branch(nn.Module):
    """What one source has to itself: a neck (usually the identity) and a head."""

    def __init__(self, neck: nn.Module, head: nn.Module) -> None:
        super().__init__()
        self.neck, self.head = neck, head

    def forward(self, shared: Tensor) -> tuple[Tensor, Tensor]:
        features = self.neck(shared)
        return features, self.head(features)


class Adaptation(LightningModule):
    """A shared encoder, and for each source (often one, the pool of all) a branch with its aligners.

    loss = sum over branches of cross-entropy + sum over aligners of weight x mean over branches of its loss
    """

    def __init__(
        self,
        encoder: Encoder,
        branches: Sequence[Branch],
        aligners: Sequence[Mapping[str, Aligner]],
        optimiser: Optimiser,
        domain_norm: bool = False,
    ) -> None:
        super().__init__()
        self.encoder, self.branches = encoder, nn.ModuleList(branches)
        self.aligners = nn.ModuleList(nn.ModuleDict(own) for own in aligners)
        self._aligners = [dict(own) for own in aligners]
        self.optimiser, self.domain_norm = optimiser, domain_norm
        self.ramp = 1.0
        """The progressive schedule's present value."""
        self.terms: dict[str, Tensor] = {}
        """The last step's losses, detached."""

    def forward(self, *inputs: Tensor) -> Tensor:
        """(branches, trials, classes) probabilities."""
        shared = self.encoder(*inputs)
        return torch.stack([branch(shared)[1].float().softmax(1) for branch in self.branches])

    def features(self, *inputs: Tensor) -> Tensor:
        return self.branches[0](self.encoder(*inputs))[0]

    def weight_of(self, aligner: Aligner) -> float:
        return aligner.weight * (self.ramp if aligner.schedule == "progressive" else 1.0)

    def _encode(self, batch: Batch) -> Tensor:
        n_source = len(batch.labels)
        if not (self.domain_norm and batch.sizes[-1] > 1):
            return self.encoder(*batch.inputs)
        # Each domain is normalised by its own batch, and only the target's statistics are kept.
        norms = [m for m in self.encoder.modules() if isinstance(m, nn.BatchNorm1d | nn.BatchNorm2d)]
        momenta = [norm.momentum for norm in norms]
        for norm in norms:
            norm.momentum = 0.0
        source = self.encoder(*(tensor[:n_source] for tensor in batch.inputs))
        for norm, momentum in zip(norms, momenta, strict=True):
            norm.momentum = momentum
        return torch.cat([source, self.encoder(*(tensor[n_source:] for tensor in batch.inputs))])

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        encoded = self._encode(batch)
        terms: dict[str, Tensor] = {}
        start, n_source = 0, len(batch.labels)
        for branch, aligners, size in zip(self.branches, self._aligners, batch.sizes, strict=False):
            own = slice(start, start + size)
            start += size
            shared, blocks = encoded, batch.blocks
            if size < n_source:
                shared, blocks = (torch.cat([rows[own], rows[n_source:]]) for rows in (shared, blocks))
            features, logits = branch(shared)
            pair = Pair(features.float(), logits.float(), batch.labels[own], blocks)
            losses = {
                "classification": _cross_entropy(pair, None if batch.weights is None else batch.weights[own])
            }
            if batch.sizes[-1]:
                with torch.autocast(features.device.type, enabled=False):
                    losses |= {name: aligner(pair) for name, aligner in aligners.items()}
            terms = {name: terms[name] + loss for name, loss in losses.items()} if terms else losses

        total = terms["classification"]
        for name, aligner in self._aligners[0].items():
            if name in terms:
                if len(self.branches) > 1:
                    terms[name] = terms[name] / len(self.branches)
                total = total.add(terms[name], alpha=self.weight_of(aligner))
        self.terms = {f"loss/{name}": loss.detach() for name, loss in (terms | {"total": total}).items()}
        self._last = (pair.logits.detach()[:size], pair.labels)
        return total

    def summary(self) -> dict[str, float]:
        """The schedules' present values, and the accuracy on the last source batch."""
        logits, labels = self._last
        accuracy = multiclass_accuracy(logits, labels, logits.shape[1], average="micro", validate_args=False)
        weights = {f"schedule/{name}": self.weight_of(aligner) for name, aligner in self._aligners[0].items()}
        return weights | {"accuracy/source": accuracy.item()}

    def configure_optimizers(self) -> torch.optim.Optimizer:
        shared = [parameter for parameter in self.encoder.parameters() if parameter.requires_grad]
        own = [*self.branches.parameters()]
        own += [p for aligners in self._aligners for a in aligners.values() for p in a.joint_parameters()]
        if shared and self.encoder.pretrained:
            return self.optimiser.build([{"params": shared, "lr": self.optimiser.lr / 10}, {"params": own}])
        return self.optimiser.build([{"params": shared + own}])


def _cross_entropy(pair: Pair, weights: Tensor | None) -> Tensor:
    logits = pair.logits[: pair.n_source]
    if weights is None:
        return functional.cross_entropy(logits, pair.labels)
    return (functional.cross_entropy(logits, pair.labels, reduction="none") * weights).mean()


class Committee(LightningModule):
    """Trained networks that share one kind of encoder, and so its prepared inputs."""

    def __init__(self, members: Sequence[Adaptation]) -> None:
        super().__init__()
        self.members = nn.ModuleList(members)
        self.eval()

    @property
    def first(self) -> Adaptation:
        return cast(Adaptation, self.members[0])

    def forward(self, *inputs: Tensor) -> Tensor:
        """(branches of all members, trials, classes) probabilities."""
        return torch.cat([member(*inputs) for member in self.members])

    def predict_step(self, batch: Any, batch_idx: int) -> Tensor:
        return self(*batch)
