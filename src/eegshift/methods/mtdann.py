"""MTDANN (Liu et al. 2023, Algorithm 1): a network per source, fused at test time."""

from typing import Any

from eegshift.batches import PreparedTrials
from eegshift.callbacks import Fusion
from eegshift.errors import unknown_name
from eegshift.methods.base import Context, State
from eegshift.methods.multi_source import MultiSource
from eegshift.models import MTDANN, AdaptationModel
from eegshift.models.mtdann import RULES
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
        self, fusion: str = "iterative", fusion_iterations: int = 10, fusion_floor: float = 0.8, **common: Any
    ) -> None:
        super().__init__(**common)
        if fusion not in RULES:
            raise unknown_name("method.fusion", fusion, RULES)
        self.fusion = Fusion(fusion, fusion_iterations, fusion_floor)
        self._arguments |= {
            "fusion": fusion,
            "fusion_iterations": fusion_iterations,
            "fusion_floor": fusion_floor,
        }
        if fusion == "iterative":
            self.needs_target = self.needs_sources_to_adapt = True

    def _train_models(self, trials: PreparedTrials, task: Task, context: Context) -> list[AdaptationModel]:
        models = []
        for part in context.parts(self.ensemble):
            first, second = part.parts(2) if self._shares_of(trials)[0] else (part, part)
            start = self._pooled_start(trials, first)
            models.append(self._train_on(trials, trials.domains(len(trials.sources)), start, second))
        return models

    def _n_batches(self, task: Task) -> int:
        pooled, own = self._shares([*map(len, task.sources)], sum(map(len, task.labelled_target)))
        return self.ensemble * (pooled + own * len(task.sources))

    def _reported(self, trials: PreparedTrials) -> State:
        trace = self.fusion.trace.reshape(len(self.fusion.trace), self.ensemble, -1).sum(1)
        return {"fusion/weights": trace[-1], "fusion/trace": trace}
