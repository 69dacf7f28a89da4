"""What the methods with a network or branch for each source have in common."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from eegshift.datamodules.table import TrialTable
from eegshift.defaults import REGIME
from eegshift.errors import require_count
from eegshift.methods.base import Context
from eegshift.methods.network import Network
from eegshift.models import AdaptationModel
from eegshift.trials import Array, Task

_RATE_FACTOR = 0.3  # after a pooled start; at the full rate, one person's few trials would undo it


class Budget(NamedTuple):
    """The batches of the pooled start, and of each later training."""

    pooled: int
    each: int


class MultiSource(Network):
    """One person's trials are often too few to learn from. With `source_epochs`, one network first learns
    from all the sources, and each source's part starts from that for the last few epochs of the budget.
    """

    def __init__(self, source_epochs: int | None = REGIME["source_epochs"], **common: Any) -> None:
        super().__init__(**common)
        if source_epochs is not None:
            require_count("method.source_epochs", source_epochs)
        self.source_epochs = source_epochs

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

    def _pooled_start(self, table: TrialTable, context: Context, member: int = 0) -> AdaptationModel | None:
        n_batches = self._budget_for(table).pooled
        if not n_batches and context.start is None:
            return None
        model = self._untrained(context, n_sources=1)
        return self._train_pooled(model, table, context, member, n_batches)

    def _train_on(
        self,
        table: TrialTable,
        sources: Sequence[Array],
        start: AdaptationModel | None,
        context: Context,
    ) -> AdaptationModel:
        model = self._untrained(context, len(sources))
        if start is None:
            return self._train(model, table, sources, context)
        model.start_from(start)
        model.optimiser_settings["lr"] *= _RATE_FACTOR
        self._histories[model] = self._histories[start]
        return self._train(model, table, sources, context, n_batches=self._budget_for(table).each)
