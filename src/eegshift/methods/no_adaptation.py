"""The baseline that adaptation is measured against."""

from typing import Any

from eegshift.errors import EegshiftError
from eegshift.methods.base import Context, Diagnostics
from eegshift.methods.network import Network
from eegshift.trials import Task


class NoAdaptation(Network):
    """A `Network` that is given nothing of the target, even where the protocol grants trials or labels.

    The arguments are those of `Network`, without any that need the target.
    """

    def __init__(self, subject_norm: bool = False, **common: Any) -> None:
        super().__init__(subject_norm=subject_norm, **common)
        if self.needs_target or self.follows_target:
            raise EegshiftError(
                "method=no_adaptation uses nothing of the target, so it takes no aligner, subject_norm, "
                "domain_norm, refine_steps, fusion=iterative or online=entropy. "
                "Use method=source_only with those."
            )

    def fit(self, task: Task, context: Context) -> Diagnostics:
        return super().fit(Task(task.sources), context)

    def notices(self, task: Task, context: Context) -> list[str]:
        return super().notices(Task(task.sources), context)
