"""Pointing a small study from the default method to the one that starts from pretrained weights."""

from eegshift.experiment.config import Settings
from eegshift.tangent_ensemble.layouts import covers_the_hand_areas
from eegshift.tangent_ensemble.pretrained import are_the_two_hands
from eegshift.trials import Task

_FEW_SOURCE_TRIALS = 1000


def small_study_notices(settings: Settings, task: Task) -> list[str]:
    """A pointer to `method=from_pretrained`, if the sources have few trials and its weights cover them."""
    if settings.method != "tangent_ensemble" or settings.config["data"]["kind"] == "simulated":
        return []
    geometry = task.geometry
    if not are_the_two_hands(geometry.classes) or not covers_the_hand_areas(geometry.ch_names):
        return []
    if task.target is not None and any(source.subject == task.target.subject for source in task.sources):
        return []  # a person's own trials teach far more than as many of other people's
    n_trials = sum(len(source) for source in task.sources)
    if n_trials >= _FEW_SOURCE_TRIALS:
        return []
    return [
        f"The sources have only {n_trials} trials. method=from_pretrained adds them to weights that were "
        "learnt from 60 other people, and usually decodes a study of this size better."
    ]
