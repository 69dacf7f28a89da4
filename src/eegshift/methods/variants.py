"""Networks that differ in which trainings they run: one per source, fine-tuning, or a weight search."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eegshift.callbacks import Fusion
from eegshift.errors import EegshiftError, unknown_name
from eegshift.methods.bank import Bank
from eegshift.methods.base import Context, State
from eegshift.methods.modules import Adaptation
from eegshift.methods.network import Network
from eegshift.methods.training import evaluate
from eegshift.trials import Array, Task


class PerSource(Network):
    """MTDANN (Liu et al. 2023, Algorithm 1): a network per source, fused at test time.

    Labelled target trials join every source.
    """

    def __init__(
        self, fusion: str = "iterative", fusion_iterations: int = 10, fusion_floor: float = 0.8, **common: Any
    ) -> None:
        super().__init__(**common)
        if fusion == "accuracy":
            raise unknown_name("method.fusion", fusion, ["iterative", "average", "vote"])
        self.fusion = Fusion(fusion, fusion_iterations, fusion_floor)
        if fusion == "iterative":
            self.needs_target = self.needs_sources_to_adapt = True

    def _train_members(self, bank: Bank, task: Task, context: Context) -> list[Adaptation]:
        domains = [rows for rows in bank.sources for _ in range(self.ensemble)]
        members = []
        for number, rows in enumerate(domains):
            part = context if len(domains) == 1 else context.part(number, len(domains))
            rows = np.concatenate([rows, bank.labelled_target])
            members.append(self._train(self._untrained(part), bank, [rows], part))
        return members

    def _n_batches(self, task: Task) -> int:
        steps = [self.budget.steps(math.ceil(len(source) / self.batch_size)) for source in task.sources]
        return self.ensemble * sum(steps)

    def _reported(self, bank: Bank) -> State:
        trace = self.fusion.trace.reshape(len(self.fusion.trace), -1, self.ensemble).sum(2)
        return {"fusion/weights": trace[-1], "fusion/trace": trace}


class FineTuned(Network):
    """Trains on the sources, then on the target's labelled trials alone, at `rate_factor` times the rate."""

    needs_target_labels = True

    def __init__(self, rate_factor: float = 0.3, **common: Any) -> None:
        super().__init__(**common)
        self.tuning = replace(self.optimiser, lr=self.optimiser.lr * rate_factor)
        self.needs_sources_to_adapt = True

    def _train_members(self, bank: Bank, task: Task, context: Context) -> list[Adaptation]:
        members = []
        for number in range(self.ensemble):
            first, second = (context.part(2 * number + stage, 2 * self.ensemble) for stage in (0, 1))
            module = self._train(self._untrained(first), bank, [np.concatenate(bank.sources)], first)
            if len(bank.labelled_target):
                earlier, module.optimiser = self._histories[module], self.tuning
                self._train(module, bank, [bank.labelled_target], second, adapt=False)
                offset = earlier[-1]["step"]
                later = [point | {"step": point["step"] + offset} for point in self._histories[module]]
                self._histories[module] = earlier + later
            members.append(module)
        return members


class WeightSearch(Network):
    """DCJNN: aligner weights chosen by cross-validation on the source trials (Zhao et al. 2020, section 4).

    `search` maps aligner names to candidate weights; without it the aligners' own weights are used.
    """

    def __init__(
        self, search: Mapping[str, Sequence[float]] | None = None, search_folds: int = 5, **common: Any
    ) -> None:
        super().__init__(**common)
        search = search or {}
        for name, weights in search.items():
            if name not in self.make_aligners:
                raise unknown_name("aligner in method.search", name, self.make_aligners)
            if not weights or search_folds < 2:
                raise EegshiftError(f"method.search.{name} needs candidates, and search_folds at least 2.")
        combinations = itertools.product(*search.values())
        self.candidates = [dict(zip(search, weights, strict=True)) for weights in combinations]
        self.search_folds = search_folds
        self._weights: dict[str, float] = {}

    def _module(self, n_branches: int = 1) -> Adaptation:
        module = super()._module(n_branches)
        for name, weight in self._weights.items():
            module.get_submodule(f"aligners.0.{name}").weight = weight  # type: ignore[assignment]
        return module

    @property
    def _n_searched(self) -> int:
        return len(self.candidates) * self.search_folds if len(self.candidates) > 1 else 0

    def _train_members(self, bank: Bank, task: Task, context: Context) -> list[Adaptation]:
        self._weights = self.candidates[0]
        if self._n_searched and len(bank.target):
            accuracies = self._cross_validate(bank, context)
            self._weights = self.candidates[int(accuracies.argmax())]
            grid = np.array([list(candidate.values()) for candidate in self.candidates], float)
            self._arrays |= {"search/weights": grid, "search/accuracy": accuracies}
            progress = context.part(self._n_searched, self._n_searched + 1).progress
            context = replace(context, progress=progress)
        return super()._train_members(bank, task, context)

    def _cross_validate(self, bank: Bank, context: Context) -> Array:
        shuffled = np.random.default_rng(context.seed).permutation(np.concatenate(bank.sources))
        accuracies = np.zeros((len(self.candidates), self.search_folds))
        for (number, weights), (fold, held_out) in itertools.product(
            enumerate(self.candidates), enumerate(np.array_split(shuffled, self.search_folds))
        ):
            self._weights = weights
            # Candidates share each fold's seed, so that only the weights differ between them.
            part = context.part(number * self.search_folds + fold, self._n_searched + 1)
            part = replace(part, seed=context.part(fold, 1).seed)
            module = self._train(self._untrained(part), bank, [np.setdiff1d(bank.labelled, held_out)], part)
            del self._histories[module]
            predicted = evaluate(module, bank.chunks(held_out))[0].argmax(1)
            accuracies[number, fold] = (predicted == bank.labels_of(held_out)).mean()
        return accuracies.mean(1)

    def _n_batches(self, task: Task) -> int:
        return super()._n_batches(task) * (1 + self._n_searched)

    def notices(self, task: Task, context: Context) -> list[str]:
        search = f"The weight search trains {self._n_searched} networks a fold; method.search=null skips it."
        return super().notices(task, context) + [search] * (self._n_searched > 10)
