"""MTDANN (Liu et al. 2023, Algorithm 1): a network per source, fused at test time."""

from typing import Any

from eegshift.datamodules import CrossSubjectDataModule
from eegshift.datamodules.table import TrialTable
from eegshift.methods.base import Context, State
from eegshift.methods.multi_source import MultiSource
from eegshift.models import MTDANN, AdaptationModel
from eegshift.trials import Task


class PerSource(MultiSource):
    """Trains `eegshift.models.MTDANN` (Liu et al. 2023). Labelled target trials join every source.

    Args:
        fusion, fusion_iterations: As for that model.
        source_epochs: First train one network on all the sources, and start each source's from it for this
            many epochs of that source. None trains each from nothing, as in the paper.
        The others are those of `Network`.
    """

    default_model = MTDANN

    def __init__(self, fusion: str = "iterative", **common: Any) -> None:
        super().__init__(fusion=fusion, **common)
        self._arguments |= {"fusion": fusion, "fusion_iterations": self.fusion.iterations}
        if fusion == "iterative":
            self.needs_sources_to_adapt = True

    def _train_models(self, data: CrossSubjectDataModule, context: Context) -> list[AdaptationModel]:
        if context.start is not None and self._n_sources == 1:
            return super()._train_models(data, context)
        models = []
        for member, part in enumerate(context.parts(self.ensemble)):
            first = second = part
            if self._budget_for(data.table).pooled:
                first, second = part.parts(2)
            pooled = self._pooled_start(data, first, member)
            models.append(self._train_from(pooled, data, self._n_sources, second))
        return models

    def _n_batches(self, task: Task) -> int:
        budget = self._budget(task, sum(map(len, task.labelled_target)))
        return self.ensemble * (budget.pooled + budget.each * len(task.sources))

    def _reported(self, table: TrialTable) -> State:
        by_seed = self.fusion.trace.reshape(len(self.fusion.trace), self.ensemble, -1)
        trace = by_seed.sum(1)
        return {"fusion/weights": trace[-1], "fusion/trace": trace}
