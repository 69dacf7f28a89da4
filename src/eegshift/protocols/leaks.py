"""Refusing a fold whose scored trials are, under another name, among those that it learns from."""

from collections.abc import Mapping

from eegshift.errors import EegshiftError
from eegshift.protocols.folds import Fold
from eegshift.trials import Dataset, LabelledTrials

_WITH_LABELS = ("own", "calibration", "validation")


def refuse_copies(
    fold: Fold, data: Dataset, is_cross_dataset: bool, parts: Mapping[str, LabelledTrials]
) -> None:
    """`parts` are the target's trials, by their role in the fold."""
    target = fold.target
    if is_cross_dataset:
        if copies := [name for name in data.copies.in_source_data.get(target, ()) if name in fold.sources]:
            raise EegshiftError(
                f"{target} has the same trials as {copies[0]} of source_data, so a method would be tested on "
                "trials that it learnt from. Leave one of them out, with data.subjects or "
                "source_data.subjects."
            )
    elif copies := [name for name in data.copies.people.get(target, ()) if name in fold.sources]:
        raise EegshiftError(
            f"{target} and {copies[0]} hold the same trials, so a method would be tested on trials that it "
            f"learnt from. If they are one person, run `eegshift inspect FOLDER --write layout.yaml`, give "
            f"the files of both `subject: {target}` there, and add data.layout=layout.yaml. To leave a file "
            "out, give it `role: skip` there; to leave a subject out, list the others in data.subjects."
        )
    for same in data.copies.trials.get(target, ()):
        is_scored = not set(same).isdisjoint(parts["scored"].index)
        if is_scored and any(
            not set(same).isdisjoint(parts[role].index) for role in parts.keys() & _WITH_LABELS
        ):
            raise EegshiftError(
                f"Trials {same[0]} and {same[1]} of {target} are one trial stored twice, and this protocol "
                "would learn from one and test on the other. Remove the copy, give its file `role: skip` in "
                "a layout, or use protocol=loso."
            )
