"""Fine-tuning on the target's labelled trials."""

from typing import Any

import numpy as np

from eegshift.datamodules import CrossSubjectDataModule
from eegshift.errors import require_positive
from eegshift.methods.base import Context
from eegshift.methods.network import Network


class FineTuned(Network):
    """Trains on the sources, and then, with the same budget, on the target's labelled trials alone.

    Args:
        rate_factor: The second training's learning rate, as a multiple of the first's.
        The others are those of `Network`.
    """

    needs_target_labels = True
    adapts_without_sources = False

    def __init__(self, rate_factor: float = 0.3, **common: Any) -> None:
        super().__init__(**common)
        require_positive("method.rate_factor", rate_factor)
        self.rate_factor = rate_factor
        self.needs_sources_to_adapt = True

    def _train_models(self, data: CrossSubjectDataModule, context: Context) -> list[Any]:
        table = data.table
        models = []
        parts = context.parts(2 * self.ensemble)
        for first, second in zip(parts[::2], parts[1::2], strict=True):
            model = self._train(self._untrained(first), data.of_rows([np.concatenate(table.sources)]), first)
            if len(table.labelled_target):
                model.optimiser_settings["lr"] *= self.rate_factor
                self._train(model, data.of_rows([table.labelled_target], target=table.target[:0]), second)
            models.append(model)
        return models
