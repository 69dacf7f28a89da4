"""Signs that a run has learnt nothing, or has learnt the classes the wrong way round."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

import numpy as np

from eegshift.decoder.hands import is_far_below_chance
from eegshift.experiment.store import StoredFold

_NEAR_CHANCE = 0.97  # of the cross-entropy of guessing
_ONE_CLASS = 0.95
_FEWEST_TRIALS = 20  # with fewer, one class for nearly all can be luck


def _stays_at_chance(fold: StoredFold) -> bool:
    losses = [point["cross_entropy/source"] for point in fold.history if "cross_entropy/source" in point]
    if not losses:
        return False
    last_fifth = losses[-max(1, len(losses) // 5) :]
    return fmean(last_fifth) > _NEAR_CHANCE * math.log(len(fold.classes))


def _gives_one_class(fold: StoredFold) -> bool:
    predicted = fold.scored["probabilities"].argmax(1)
    return len(predicted) >= _FEWEST_TRIALS and np.bincount(predicted).max() >= _ONE_CLASS * len(predicted)


def learning_warnings(folds: Sequence[StoredFold], config: Mapping[str, Any]) -> list[str]:
    """A sentence for each sign of failure, with the folds that show it and the key to change."""
    if not any(fold.history for fold in folds):
        remedy = (
            "Check the target's channels and unit with `eegshift inspect`, or use a method that re-centres."
        )
    elif config.get("method", {}).get("_target_") == "eegshift.methods.Custom":
        remedy = "Lower your module's learning rate or loss weights, or train longer with trainer.max_steps."
    else:
        weights = [
            f"aligner.{name}.weight"
            for name, own in config.get("aligner", {}).items()
            if own and own.get("weight", 1)
        ]
        remedy = f"Lower {' or '.join([*weights, 'optimizer.lr'])}, or train longer with trainer.max_steps."
    signs = {
        "the loss on the sources ended near chance, so the network has not learnt": _stays_at_chance,
        "nearly all target trials were given one class": _gives_one_class,
    }
    warnings = []
    for sign, shows in signs.items():
        if failed := [fold for fold in folds if shows(fold)]:
            targets = ", ".join(dict.fromkeys(fold.result["target"] for fold in failed))
            warnings.append(f"In {len(failed)} of {len(folds)} folds ({targets}) {sign}. {remedy}".strip())
    return warnings + _below_chance(folds)


def _below_chance(folds: Sequence[StoredFold]) -> list[str]:
    """A method that learnt elsewhere can disagree with a whole study's markers."""
    if not folds or len(folds[0].classes) != 2:
        return []
    # One fold for each target, since more would count its trials again.
    results = {fold.result["target"]: fold.result for fold in folds}.values()
    n_trials = sum(result["n_test"] for result in results)
    n_right = round(sum(result["balanced_accuracy"] * result["n_test"] for result in results))
    if not is_far_below_chance(n_right, n_trials):
        return []
    return [
        f"The classes may be swapped: the method agrees with only {n_right} of {n_trials} markers, far below "
        "chance. Check which marker is which class, and that C3 is on the left."
    ]
