"""What the methods with a network or branch for each source have in common."""

import math
from collections.abc import Sequence
from typing import Any

from eegshift.batches import PreparedTrials
from eegshift.errors import EegshiftError
from eegshift.methods.base import Context
from eegshift.methods.network import Network
from eegshift.models import AdaptationModel
from eegshift.trials import Array

_RATE_FACTOR = 0.1  # after a pooled start; at the full rate, one person's few trials would undo it


class MultiSource(Network):
    """One person's trials are often too few to learn from, so `pooled_share` of the budget may be spent on
    one network for all the sources. Each source's part then starts from that, for the rest of the steps.
    """

    def __init__(self, pooled_share: float = 0.0, **common: Any) -> None:
        super().__init__(**common)
        if not (isinstance(pooled_share, int | float) and 0 <= pooled_share < 1):
            raise EegshiftError(f"method.pooled_share must be at least 0 and below 1, not {pooled_share!r}.")
        self.pooled_share = pooled_share

    def _shares(self, n_labelled: int) -> tuple[int, int]:
        """The batches of the pooled start, and of what follows it."""
        total = self.trainer.steps(math.ceil(n_labelled / self.batch_size))
        pooled = math.floor(self.pooled_share * total)
        return pooled, total - pooled

    def _pooled_start(self, trials: PreparedTrials, context: Context) -> AdaptationModel | None:
        n_batches = self._shares(len(trials.labelled))[0]
        if len(trials.sources) == 1 or not n_batches:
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
        return self._train(model, trials, sources, context, n_batches=self._shares(len(trials.labelled))[1])
