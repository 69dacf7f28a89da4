"""MTDANN (Liu et al. 2023, Algorithm 1): a network per source, fused at test time."""

from typing import Any

from eegshift.callbacks.fusion import FLOOR, ITERATIONS
from eegshift.datamodules.table import TrialTable
from eegshift.methods.base import Context, State
from eegshift.methods.multi_source import MultiSource
from eegshift.models import MTDANN, AdaptationModel
from eegshift.models.mtdann import make_fusion
from eegshift.trials import Task


class PerSource(MultiSource):
    """Trains `eegshift.models.MTDANN` (Liu et al. 2023). Labelled target trials join every source.

    Args:
        fusion, fusion_iterations, fusion_floor: As for that model.
        source_epochs: First train one network on all the sources, and start each source's from it for this
            many epochs of that source. None trains each from nothing, as in the paper.
        The others are those of `Network`.
    """

    default_model = MTDANN

    def __init__(
        self,
        fusion: str = "iterative",
        fusion_iterations: int = ITERATIONS,
        fusion_floor: float = FLOOR,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        self.fusion = make_fusion(fusion, fusion_iterations, fusion_floor)
        self._arguments |= {
            "fusion": fusion,
            "fusion_iterations": fusion_iterations,
            "fusion_floor": fusion_floor,
        }
        if fusion == "iterative":
            self.needs_target = self.needs_sources_to_adapt = True

    def _train_models(self, table: TrialTable, context: Context) -> list[AdaptationModel]:
        if context.start is not None and len(table.sources) == 1:
            return super()._train_models(table, context)
        sources = table.domains(len(table.sources))
        models = []
        for member, part in enumerate(context.parts(self.ensemble)):
            first = second = part
            if self._budget_for(table).pooled:
                first, second = part.parts(2)
            start = self._pooled_start(table, first, member)
            models.append(self._train_on(table, sources, start, second))
        return models

    def _n_batches(self, task: Task) -> int:
        budget = self._budget(task, sum(map(len, task.labelled_target)))
        return self.ensemble * (budget.pooled + budget.each * len(task.sources))

    def _reported(self, table: TrialTable) -> State:
        by_seed = self.fusion.trace.reshape(len(self.fusion.trace), self.ensemble, -1)
        trace = by_seed.sum(1)
        return {"fusion/weights": trace[-1], "fusion/trace": trace}
