"""What the methods with a network or branch for each source have in common."""

import math
from typing import Any, NamedTuple

import numpy as np

from eegshift.datamodules import CrossSubjectDataModule
from eegshift.datamodules.table import TrialTable
from eegshift.defaults import configured
from eegshift.errors import require_count
from eegshift.methods.base import Context, Diagnostics, State
from eegshift.methods.network import Network
from eegshift.models import AdaptationModel
from eegshift.trials import Task, Trials

_SOURCE_EPOCHS = configured("method/mtdann")["method"]["source_epochs"]
_RATE_FACTOR = 0.3  # after a pooled start; at the full rate, one person's few trials would undo it


class Budget(NamedTuple):
    """The batches of the pooled start, and of each later training."""

    pooled: int
    each: int


class MultiSource(Network):
    """One person's trials are often too few to learn from. With `source_epochs`, one network first learns
    from all the sources, and each source's part starts from that for the last few epochs of the budget.
    """

    def __init__(self, source_epochs: int | None = _SOURCE_EPOCHS, **common: Any) -> None:
        super().__init__(**common)
        if source_epochs is not None:
            require_count("method.source_epochs", source_epochs)
        self.source_epochs = source_epochs

    def fit(self, task: Task, context: Context) -> Diagnostics:
        diagnostics = super().fit(task, context)
        diagnostics.predictions = self._before_fusion
        return diagnostics

    def _before_fusion(self, trials: Trials) -> State:
        """Each part's probabilities, and the classes that each round of an iterative fusion would predict."""
        votes = self._votes(trials)
        arrays = {"votes": votes}
        if len(self.fusion.trace) > 1:
            arrays["round_predictions"] = np.tensordot(self.fusion.trace, votes, 1).argmax(2)
        return arrays

    def _budget(self, task: Task, n_joining: int) -> Budget:
        """`n_joining` labelled target trials join each source."""
        sizes = [len(source) for source in task.sources]
        epoch_of_one = math.ceil((max(sizes) + n_joining) / self.batch_size)
        if self.source_epochs is None or len(sizes) == 1:
            return Budget(pooled=0, each=self.trainer.steps(epoch_of_one))
        epoch_of_all = math.ceil((sum(sizes) + n_joining) / self.batch_size)
        total = self.trainer.steps(epoch_of_all)
        each = max(1, min(self.source_epochs * epoch_of_one, total // 4))
        return Budget(pooled=total - each, each=each)

    def _budget_for(self, table: TrialTable) -> Budget:
        return self._budget(table.task, len(table.labelled_target))

    def _pooled_start(
        self, data: CrossSubjectDataModule, context: Context, member: int = 0
    ) -> AdaptationModel | None:
        n_batches = self._budget_for(data.table).pooled
        if not n_batches and context.start is None:
            return None
        return self._train_member(self._untrained(context, n_sources=1), data, context, member, n_batches)

    def _train_from(
        self, pooled: AdaptationModel | None, data: CrossSubjectDataModule, n_sources: int, context: Context
    ) -> AdaptationModel:
        """A model with a part for each source, from the pooled start if there is one."""
        model = self._untrained(context, n_sources)
        if pooled is None:
            return self._train(model, data, context)
        model.start_from(pooled)
        model.optimiser_settings["lr"] *= _RATE_FACTOR
        self._histories[model] = self._histories[pooled]
        return self._train(model, data, context, self._budget_for(data.table).each)
