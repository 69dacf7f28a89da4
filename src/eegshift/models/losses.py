"""The pieces of a training step, which the base model and those of several sources share."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from eegshift.aligners import Pair
from eegshift.datamodules import Batch
from eegshift.encoders import Encoder
from eegshift.encoders.norms import batch_norms, by_person, momentum_of
from eegshift.models.parts import Aligners

Terms = dict[str, Tensor]
"""A step's losses, before their weights, and its accuracies, by their names in the logs."""


def runs_of(batch: Batch, norm: str) -> list[int]:
    """The lengths of the runs of trials that batch norms take apart."""
    if norm != "subject":
        return []
    return batch.runs


def encode(encoder: Encoder, batch: Batch, norm: str) -> Tensor:
    """(source + target, features)"""
    inputs = batch.prepared(encoder)
    if norm != "domain" or batch.n_target <= 1:
        return encoder(*inputs)
    # The domains pass in turn, and only the target's statistics are kept.
    with momentum_of(batch_norms(encoder), 0.0):
        source = encoder(*(tensor[: batch.n_source] for tensor in inputs))
    target = encoder(*(tensor[batch.n_source :] for tensor in inputs))
    return torch.cat([source, target])


def pair_of(encoder: Encoder, head: nn.Module, aligners: Aligners, batch: Batch, norm: str) -> Pair:
    """One pass of the batch's source and target trials through a network."""
    with by_person([encoder, head], runs_of(batch, norm)):
        features = encode(encoder, batch, norm)
        logits = head(features)
    return make_pair(features, logits, batch, aligners)


def make_pair(features: Tensor, logits: Tensor, batch: Batch, aligners: Aligners) -> Pair:
    """In at least single precision, which the aligners' kernels need."""
    n_blocks = max((aligner.n_blocks for aligner in aligners.values()), default=0)
    dtype = torch.promote_types(features.dtype, torch.float32)
    return Pair(
        features.to(dtype), logits.to(dtype), batch.labels, batch.time_blocks(n_blocks), batch.subjects
    )


def terms_of(pair: Pair, aligners: Aligners, weights: Tensor | None) -> Terms:
    """The cross-entropy, with the source trials' `weights` if there are any, and each aligner's loss."""
    return _classification_terms(pair, weights) | _aligner_terms(aligners, pair)


def _classification_terms(pair: Pair, weights: Tensor | None) -> Terms:
    logits = pair.source_logits
    by_trial = functional.cross_entropy(logits, pair.labels, reduction="none")
    cross_entropy = by_trial.mean()
    return {
        "loss/classification": cross_entropy if weights is None else (by_trial * weights).mean(),
        "cross_entropy/source": cross_entropy,
        "accuracy/source": (logits.argmax(1) == pair.labels).mean(dtype=torch.float32),
    }


def _aligner_terms(aligners: Aligners, pair: Pair) -> Terms:
    has_target = len(pair.features) > pair.n_source
    if not has_target:
        return {}
    with torch.autocast(pair.features.device.type, enabled=False):
        terms = {f"loss/{name}": aligner(pair) for name, aligner in aligners.items()}
    for name, aligner in aligners.items():
        if aligner.accuracy is not None:
            terms[f"accuracy/{name}"] = aligner.accuracy
    return terms
