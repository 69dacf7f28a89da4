"""One network of a model: an encoder, a branch for each source that it learns from, and their losses."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.modules.batchnorm import _BatchNorm

from eegshift.aligners import Aligner, Pair
from eegshift.batches import Batch, Inputs
from eegshift.encoders import Encoder
from eegshift.models.norms import by_person, momentum_of, take_statistics

FEWEST_TRIALS = 8  # statistics of fewer would remove much of what tells them apart


class Branch(nn.Module):
    """What one source has to itself: a neck (usually the identity) and a head."""

    def __init__(self, neck: nn.Module, head: nn.Module) -> None:
        super().__init__()
        self.neck, self.head = neck, head

    def forward(self, shared: Tensor) -> tuple[Tensor, Tensor]:
        features = self.neck(shared)
        return features, self.head(features)


class Member(nn.Module):
    """A shared encoder, and for each source (often one, the pool of all) a branch with its aligners.

    In training, `norm` says whose trials a batch norm takes together: the whole `batch`, each `domain`
    (source or target), or each `subject`.
    """

    def __init__(
        self,
        encoder: Encoder,
        branches: Sequence[Branch],
        aligners: Sequence[Mapping[str, Aligner]],
        norm: str = "batch",
    ) -> None:
        super().__init__()
        self.encoder, self.branches, self.norm = encoder, nn.ModuleList(branches), norm
        self.aligners = nn.ModuleList(nn.ModuleDict(own) for own in aligners)
        self.aligners_by_branch = [dict(own) for own in aligners]

    def forward(self, *inputs: Tensor) -> Tensor:
        """(branches, trials, classes) probabilities."""
        shared = self.encoder(*inputs)
        return torch.stack([branch(shared)[1].float().softmax(1) for branch in self.branches])

    def features(self, *inputs: Tensor) -> Tensor:
        return self.branches[0](self.encoder(*inputs))[0]

    def all_aligners(self) -> Iterator[Aligner]:
        return (aligner for own in self.aligners_by_branch for aligner in own.values())

    def normalise_by(self, samples: Sequence[Inputs]) -> None:
        """Take the batch norms' statistics from these trials of one person, unless they are very few."""
        if sum(len(inputs[0]) for inputs in samples) >= FEWEST_TRIALS:
            take_statistics(self, self, samples)

    def runs(self, people: Sequence[int], n_target: int) -> list[int]:
        """The runs of trials that its norms take apart, given how many each source person has."""
        return [*people, *[n_target] * bool(n_target)] if self.norm == "subject" else []

    def _encode(self, batch: Batch) -> Tensor:
        if self.norm == "domain" and batch.n_target > 1:
            # Only the target's statistics are kept.
            with momentum_of([part for part in self.encoder.modules() if isinstance(part, _BatchNorm)], 0.0):
                source = self.encoder(*(tensor[: len(batch.labels)] for tensor in batch.inputs))
            return torch.cat([source, self.encoder(*batch.target)])
        with by_person(self.encoder, self.runs([*chain(*batch.people)], batch.n_target)):
            return self.encoder(*batch.inputs)

    def terms(self, batch: Batch) -> list[dict[str, Tensor]]:
        """For each branch: its `loss/<term>`s before their weights, and how well it fits its source."""
        encoded, found = self._encode(batch), []
        for number, aligners in enumerate(self.aligners_by_branch):
            own, branch = batch.of_source(number, (encoded,)), cast(Branch, self.branches[number])
            with by_person(branch, self.runs(own.people[0], own.n_target)):
                features, logits = branch(*own.inputs)
            pair = Pair(features.float(), logits.float(), own.labels, own.blocks)
            terms = _classification(pair, own.weights)
            if own.n_target:
                with torch.autocast(features.device.type, enabled=False):
                    terms |= {f"loss/{name}": aligner(pair) for name, aligner in aligners.items()}
                for name, aligner in aligners.items():
                    terms |= {f"accuracy/{name}": aligner.accuracy} if aligner.accuracy is not None else {}
            found.append(terms)
        return found


def _classification(pair: Pair, weights: Tensor | None) -> dict[str, Tensor]:
    logits = pair.logits[: pair.n_source]
    each = functional.cross_entropy(logits, pair.labels, reduction="none")
    plain = each.mean()
    return {
        "loss/classification": plain if weights is None else (each * weights).mean(),
        "cross_entropy/source": plain,
        "accuracy/source": (logits.argmax(1) == pair.labels).mean(dtype=torch.float32),
    }
