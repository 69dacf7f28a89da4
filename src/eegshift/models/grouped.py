"""Members that each learn from one source, trained as one grouped network."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from eegshift import heads
from eegshift.aligners import Adversarial
from eegshift.aligners.adversarial import reverse_gradient
from eegshift.batches import Batch
from eegshift.encoders import EEGNet
from eegshift.encoders.eegnet import side_by_side
from eegshift.encoders.fast.together import dense
from eegshift.models.member import Branch, Member
from eegshift.models.norms import by_person

_CPU_SAMPLES = 250_000  # trials x times in a group; larger groups take more memory and are no faster


def terms_by_source(members: Sequence[Member], batch: Batch) -> Iterator[dict[str, Tensor]]:
    """`Member.terms` of each member on its own source. A group gives one value for each of its members."""
    for (can_join, people), alike in groupby(
        range(len(members)), lambda number: (_can_join(members[number], batch), batch.people[number])
    ):
        numbers = list(alike)
        if not can_join:
            yield from (members[number].terms(batch.of_source(number))[0] for number in numbers)
            continue
        samples = (sum(people) + batch.n_target) * members[0].encoder.n_times
        size = max(1, _CPU_SAMPLES // samples) if batch.labels.is_cpu else len(numbers)
        for first in numbers[::size]:
            yield _terms(members[first : min(first + size, numbers[-1] + 1)], batch, first)


def _can_join(member: Member, batch: Batch) -> bool:
    """The group does not call the parts, so it takes only those that it knows, as they were made."""
    branch = cast(Branch, member.branches[0])
    return (
        type(member.encoder) is EEGNet
        and member.encoder.is_learning(batch.inputs)
        and type(branch.neck) is nn.Identity
        and type(branch.head) in (heads.Linear, heads.Dense)
        and all(type(aligner) is Adversarial for aligner in member.all_aligners())
        and member.norm != "domain"
        and batch.weights is None
        and all(p.training and not (p._forward_hooks or p._forward_pre_hooks) for p in member.modules())
    )


def _terms(members: Sequence[Member], batch: Batch, first: int) -> dict[str, Tensor]:
    n_members, people = len(members), batch.people[first]
    start, n_source = sum(map(sum, batch.people[:first])), sum(people)

    def own(rows: Tensor) -> Tensor:
        return rows[start : start + n_members * n_source].unflatten(0, (n_members, n_source))

    inputs = [
        torch.cat([own(rows).transpose(0, 1), target[:, None].expand(-1, n_members, -1, -1)])
        for rows, target in zip(batch.inputs, batch.target, strict=True)
    ]
    encoders = [cast(EEGNet, member.encoder) for member in members]
    with by_person(encoders[0], members[0].runs(people, batch.n_target)):
        features = side_by_side(encoders, *inputs).transpose(0, 1)

    logits = dense([cast(Branch, member.branches[0]).head for member in members], features[:, :n_source])
    loss, accuracy = _fit(logits, own(batch.labels))
    terms = {"loss/classification": loss, "cross_entropy/source": loss, "accuracy/source": accuracy}
    for name in members[0].aligners_by_branch[0] if batch.n_target else ():
        aligners = [cast(Adversarial, member.aligners_by_branch[0][name]) for member in members]
        logits = dense([aligner.discriminator for aligner in aligners], reverse_gradient(features))
        is_target = torch.arange(features.shape[1], device=features.device) >= n_source
        terms[f"loss/{name}"], terms[f"accuracy/{name}"] = _fit(logits, is_target.long().repeat(n_members, 1))
    return terms


def _fit(logits: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
    """(members, trials, classes), (members, trials) -> each member's cross-entropy and accuracy."""
    losses = functional.cross_entropy(logits.mT, labels, reduction="none")
    return losses.mean(1), (logits.argmax(2) == labels).mean(1, dtype=torch.float32)
