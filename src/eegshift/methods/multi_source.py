"""What the methods with a network or branch for each source have in common."""

import math
from collections.abc import Sequence
from typing import Any

from eegshift.batches import PreparedTrials
from eegshift.errors import require_count
from eegshift.methods.base import Context
from eegshift.methods.network import Network
from eegshift.models import AdaptationModel
from eegshift.trials import Array

_RATE_FACTOR = 0.3  # after a pooled start; at the full rate, one person's few trials would undo it


class MultiSource(Network):
    """One person's trials are often too few to learn from. With `source_epochs`, one network first learns
    from all the sources, and each source's part starts from that for the last few epochs of the budget.
    """

    def __init__(self, source_epochs: int | None = None, **common: Any) -> None:
        super().__init__(**common)
        if source_epochs is not None:
            require_count("method.source_epochs", source_epochs)
        self.source_epochs = source_epochs

    def _shares(self, source_sizes: Sequence[int], n_own: int) -> tuple[int, int]:
        """The batches of the pooled start, and of each later training. `n_own` trials join each source."""
        per_source = math.ceil((max(source_sizes) + n_own) / self.batch_size)
        if self.source_epochs is None or len(source_sizes) == 1:
            return 0, self.trainer.steps(per_source)
        total = self.trainer.steps(math.ceil((sum(source_sizes) + n_own) / self.batch_size))
        own = max(1, min(self.source_epochs * per_source, total // 4))
        return total - own, own

    def _shares_of(self, trials: PreparedTrials) -> tuple[int, int]:
        return self._shares([len(rows) for rows in trials.sources], len(trials.labelled_target))

    def _pooled_start(self, trials: PreparedTrials, context: Context) -> AdaptationModel | None:
        if not (n_batches := self._shares_of(trials)[0]):
            return None
        return self._train(self._untrained(context), trials, [trials.labelled], context, n_batches=n_batches)

    def _train_on(
        self,
        trials: PreparedTrials,
        sources: Sequence[Array],
        start: AdaptationModel | None,
        context: Context,
    ) -> AdaptationModel:
        model = self._untrained(context, len(sources))
        if start is None:
            return self._train(model, trials, sources, context)
        model.start_from(start)
        model.optimiser_settings["lr"] *= _RATE_FACTOR
        self._histories[model] = self._histories[start]
        return self._train(model, trials, sources, context, n_batches=self._shares_of(trials)[1])
