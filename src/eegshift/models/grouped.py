"""MTDANN's networks, and a fast path that trains them as one grouped network, with the same results."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from eegshift import heads
from eegshift.aligners import Adversarial, Pair
from eegshift.aligners.adversarial import reverse_gradient
from eegshift.datamodules import Batch
from eegshift.datamodules.preparing import Inputs
from eegshift.encoders import EEGNet
from eegshift.encoders.eegnet import side_by_side
from eegshift.encoders.fast.runs import in_runs, usable
from eegshift.encoders.fast.together import dense
from eegshift.models.losses import Terms, pair_of, runs_of, terms_of
from eegshift.models.parts import Parts

_CPU_SAMPLES = 250_000  # trials x times in a group; larger groups take more memory and are no faster


class SourceNetwork(nn.Module):
    """An encoder, a head and aligners that learn from one source alone."""

    def __init__(self, make: Parts) -> None:
        super().__init__()
        self.encoder = make.encoder()
        self.head = make.head(self.encoder.n_features)
        self.aligners = make.aligners(self.encoder.n_features)

    def features_of(self, *inputs: Tensor) -> Tensor:
        return self.encoder(*inputs)

    def votes(self, *inputs: Tensor) -> Tensor:
        """(1, trials, classes) probabilities."""
        return self.head(self.encoder(*inputs)).float().softmax(1)[None]

    def pair(self, batch: Batch, norm: str) -> Pair:
        return pair_of(self.encoder, self.head, self.aligners, batch, norm)


def terms_of_networks(networks: Sequence[SourceNetwork], batch: Batch, norm: str) -> Iterator[Terms]:
    """Each network's terms on its own source. A group gives one value for each of its networks."""
    may_group = len(networks) > 1 and norm != "domain" and batch.weights is None
    if may_group and type(networks[0].encoder) is EEGNet:
        inputs = batch.prepared(networks[0].encoder)
        can_join = [_can_join(network, inputs) for network in networks]
    else:
        can_join = [False] * len(networks)

    # Neighbours join if their sources' parts of the batch have the same form.
    for (are_joined, people), alike in groupby(
        range(len(networks)), lambda i: (can_join[i], batch.people[i])
    ):
        numbers = list(alike)
        if not are_joined:
            for number in numbers:
                own = batch.of_source(number)
                yield terms_of(networks[number].pair(own, norm), networks[number].aligners, own.weights)
            continue
        size = len(numbers)
        if batch.labels.is_cpu:
            n_samples = (sum(people) + batch.n_target) * networks[0].encoder.n_times
            size = max(1, _CPU_SAMPLES // n_samples)
        for start in range(0, len(numbers), size):
            group = [networks[number] for number in numbers[start : start + size]]
            yield _group_terms(group, batch, inputs, numbers[start], norm)


def _can_join(network: SourceNetwork, inputs: Inputs) -> bool:
    """The group does not call the parts, so it takes only those that it knows, as they were made."""
    return (
        type(network.encoder) is EEGNet
        and network.encoder.is_learning(inputs)
        and type(network.head) in (heads.Linear, heads.Dense)
        and all(type(aligner) is Adversarial for aligner in network.aligners.values())
        and all(layer.training and not _has_hooks(layer) for layer in network.modules())
    )


def _has_hooks(layer: nn.Module) -> bool:
    # PyTorch has no public way to ask.
    return bool(layer._forward_hooks or layer._forward_pre_hooks)


def _group_terms(
    networks: Sequence[SourceNetwork], batch: Batch, inputs: Inputs, first: int, norm: str
) -> Terms:
    """The terms of the networks of sources `first`, `first` + 1, and so on."""
    n_networks = len(networks)
    first_batch = batch.of_source(first)
    n_source = first_batch.n_source
    start = batch.source_slice(first).start

    def by_network(per_trial: Tensor) -> Tensor:
        """(networks, source trials, ...)"""
        return per_trial[start : start + n_networks * n_source].unflatten(0, (n_networks, n_source))

    def with_target(per_trial: Tensor) -> Tensor:
        """(source and target trials, networks, ...)"""
        target = per_trial[batch.n_source :, None].expand(-1, n_networks, -1, -1)
        return torch.cat([by_network(per_trial).transpose(0, 1), target])

    encoders = [cast(EEGNet, network.encoder) for network in networks]
    with in_runs(usable([runs_of(first_batch, norm)])):
        features = side_by_side(encoders, *map(with_target, inputs)).transpose(0, 1)
    logits = dense([network.head for network in networks], features[:, :n_source])
    loss, accuracy = _loss_and_accuracy(logits, by_network(batch.labels))
    terms = {"loss/classification": loss, "cross_entropy/source": loss, "accuracy/source": accuracy}
    if not batch.n_target:
        return terms

    is_target = torch.arange(features.shape[1], device=features.device) >= n_source
    domains = is_target.long().repeat(n_networks, 1)
    for name in networks[0].aligners:
        discriminators = [cast(Adversarial, network.aligners[name]).discriminator for network in networks]
        logits = dense(discriminators, reverse_gradient(features))
        terms[f"loss/{name}"], terms[f"accuracy/{name}"] = _loss_and_accuracy(logits, domains)
    return terms


def _loss_and_accuracy(logits: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
    """(networks, trials, classes), (networks, trials) -> each network's cross-entropy and accuracy."""
    losses = functional.cross_entropy(logits.mT, labels, reduction="none")
    return losses.mean(1), (logits.argmax(2) == labels).mean(1, dtype=torch.float32)
