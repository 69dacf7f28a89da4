"""The method that every network is or extends: encoder + aligners + head, trained on the pooled sources."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from eegshift.aligners import Aligner
from eegshift.callbacks import Fusion
from eegshift.encoders import Encoder
from eegshift.errors import EegshiftError
from eegshift.methods.bank import Bank, prepared_chunks
from eegshift.methods.base import Context, Diagnostics, Method, State
from eegshift.methods.batches import PairedBatches
from eegshift.methods.modules import Adaptation, Branch, Committee
from eegshift.methods.settings import Budget, Optimiser, require_count
from eegshift.methods.snapshot import feature_snapshot
from eegshift.methods.training import evaluate, quiet_trainer, train
from eegshift.trials import Array, Geometry, Task, Trials


class Network(Method):
    """`encoder`, `head` and each aligner are factories, called with the shapes that the data implies.

    `ensemble` averages that many networks from different seeds. `domain_norm` gives source and target
    their own batch-norm statistics. Labelled target trials join the sources.
    """

    def __init__(
        self,
        encoder: Callable[..., Encoder],
        head: Callable[..., nn.Module],
        aligner: Mapping[str, Callable[..., Aligner] | None] | None = None,
        batch_size: int = 32,
        trainer: Mapping[str, Any] | None = None,
        optimizer: Mapping[str, Any] | None = None,
        ensemble: int = 1,
        domain_norm: bool = False,
    ) -> None:
        require_count("batch_size", batch_size)
        require_count("method.ensemble", ensemble)
        self.make_encoder, self.make_head = encoder, head
        self.make_aligners = {name: make for name, make in (aligner or {}).items() if make is not None}
        self.batch_size, self.ensemble, self.domain_norm = batch_size, ensemble, domain_norm
        self.budget, self.optimiser = Budget(**(trainer or {})), Optimiser(**(optimizer or {}))
        self.needs_target = self.needs_sources_to_adapt = bool(self.make_aligners) or domain_norm
        self.fusion = Fusion("average")

    def _encoder(self) -> Encoder:
        shape = self.geometry
        return self.make_encoder(n_chans=len(shape.ch_names), n_times=shape.n_times, sfreq=shape.sfreq)

    def _neck(self, encoder: Encoder) -> tuple[nn.Module, int]:
        """The layers between the encoder and a head, and how many features they give."""
        return nn.Identity(), encoder.n_features

    def _module(self, n_branches: int = 1) -> Adaptation:
        encoder = self._encoder()
        branches, aligners = [], []
        for _ in range(n_branches):
            neck, width = self._neck(encoder)
            shapes = {"n_features": width, "n_outputs": len(self.geometry.classes)}
            branches.append(Branch(neck, self.make_head(**shapes)))
            aligners.append({name: make(**shapes) for name, make in self.make_aligners.items()})
        return Adaptation(encoder, branches, aligners, self.optimiser, self.domain_norm)

    def _untrained(self, context: Context, n_branches: int = 1) -> Adaptation:
        torch.manual_seed(context.seed)
        module = self._module(n_branches)
        module.encoder.load_pretrained()
        return module.to(context.device)

    def _target_rows(self, bank: Bank) -> Array:
        """The trials on the target's side of the aligners."""
        return bank.target

    def _train(
        self, module: Adaptation, bank: Bank, sources: Sequence[Array], context: Context, adapt: bool = True
    ) -> Adaptation:
        target = self._target_rows(bank) if adapt and self.needs_target else bank.target[:0]
        batches = PairedBatches(bank, sources, target, self.batch_size, context.seed)
        after_epoch = None
        if context.on_epoch is not None:
            after_epoch = partial(context.on_epoch, lambda trials: self._predict(module, trials).mean(0))
        history = train(module, batches, self.budget, context, after_epoch)
        self._histories[module] = history
        return module

    def _train_members(self, bank: Bank, task: Task, context: Context) -> list[Adaptation]:
        """The step that subclasses replace."""
        parts = (
            [context]
            if self.ensemble == 1
            else [context.part(i, self.ensemble) for i in range(self.ensemble)]
        )
        return [self._train(self._untrained(part), bank, [bank.labelled], part) for part in parts]

    def _n_batches(self, task: Task) -> int:
        """At most how many source batches a fit takes."""
        return self.ensemble * self.budget.steps(math.ceil(sum(map(len, task.labelled)) / self.batch_size))

    def fit(self, task: Task, context: Context) -> Diagnostics:
        self.geometry, self._device = task.geometry, context.device
        self._histories: dict[Adaptation, list[dict[str, float]]] = {}
        self._arrays: State = {}
        with torch.random.fork_rng(devices=[]):
            untrained = self._untrained(context).eval()
            n_blocks = max((getattr(part, "n_blocks", 0) for part in untrained.aligners.modules()), default=0)
            bank = Bank(task, untrained.encoder, n_blocks, context.device)
            members = self._train_members(bank, task, context)
            self.committee = Committee(members)
            self._weigh(bank)
        history = [
            point | ({"network": number} if len(members) > 1 else {})
            for number, member in enumerate(members)
            for point in self._histories[member]
        ]
        self._histories.clear()
        leader = members[int(self.fusion.weights.argmax())] if len(members) > 1 else members[0]
        return Diagnostics(
            history, feature_snapshot(bank, untrained, leader, context.seed) | self._reported(bank)
        )

    def _reported(self, bank: Bank) -> State:
        return self._arrays

    def _weigh(self, bank: Bank) -> None:
        n_voters = sum(self._layout())
        if n_voters > 1 and len(bank.target):
            with quiet_trainer(self._device, [self.fusion], inference_mode=False) as trainer:
                trainer.predict(self.committee, bank.chunks(bank.target), return_predictions=False)
            self.committee.to(self._device).eval()
        else:
            self.fusion.trace = np.full((1, n_voters), 1 / n_voters)

    def _layout(self) -> list[int]:
        return [len(member.branches) for member in self.committee.members if isinstance(member, Adaptation)]

    def _predict(self, module: Adaptation | Committee, trials: Trials) -> Array:
        encoder = (module.first if isinstance(module, Committee) else module).encoder
        return evaluate(module, prepared_chunks(encoder, trials.signals, self._device))

    def predict_proba(self, trials: Trials) -> Array:
        return self.fusion.combine(self._predict(self.committee, trials))

    def notices(self, task: Task, context: Context) -> list[str]:
        self.geometry = task.geometry
        with torch.random.fork_rng(devices=[]):
            module = self._untrained(context)
        found = []
        shown = task.shown_target()
        domains: list[Trials] = [*task.sources, *([] if shown is None else [shown])]
        uses_time = any(getattr(part, "n_blocks", 0) for part in module.aligners.modules())
        if uses_time and any(domain.order is None for domain in domains):
            found.append("Trials whose recording order is unknown are left out of the time-wise loss.")
        n_passes = self._n_batches(task) * self.batch_size * (2 if self.needs_target else 1)
        if context.device == "cpu" and (slow := module.encoder.slow_notice(sum(map(len, domains)), n_passes)):
            found.append(slow)
        return found

    def state(self) -> State:
        weights = {
            name: tensor.cpu().numpy()
            for name, tensor in self.committee.state_dict().items()
            if _is_kept(name)
        }
        return weights | {"layout": np.array(self._layout()), "fusion": self.fusion.trace}

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        self.geometry, self._device = geometry, "cpu"
        with torch.random.fork_rng(devices=[]):
            self.committee = Committee([self._module(count) for count in state["layout"].tolist()])
        self.fusion.trace = state["fusion"]
        weights = {name: torch.tensor(array) for name, array in state.items() if name.startswith("members.")}
        outcome = self.committee.load_state_dict(weights, strict=False)
        if wrong := [*filter(_is_kept, outcome.missing_keys), *outcome.unexpected_keys]:
            raise EegshiftError(f"The stored weights do not match the network's settings: {wrong[0]}.")


def _is_kept(name: str) -> bool:
    """Discriminators and critics serve training only."""
    return name.split(".")[2] != "aligners"
