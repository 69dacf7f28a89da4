"""Refusing a fold whose scored trials are, under another name, among those that it learns from."""

from collections.abc import Collection, Iterable, Mapping

from eegshift.errors import EegshiftError
from eegshift.trials import Dataset, LabelledTrials

_WITH_LABELS = ("own", "calibration", "validation")


def refuse_copies_in_source_data(target: str, source_data: Dataset, used: Iterable[str]) -> None:
    """`used` are the subjects of `source_data` whose labels the target's fold may read."""
    for name in used:
        if target in source_data.copies.in_study.get(name, ()):
            raise EegshiftError(
                f"{target} has the same trials as {name} of source_data, so a method would be tested on "
                "trials that it learnt from. Leave one of them out, with data.subjects or the subjects of "
                "source_data."
            )


def refuse_copies(
    target: str, sources: Collection[str], data: Dataset, parts: Mapping[str, LabelledTrials]
) -> None:
    """`sources` are subjects of `data`, and `parts` the target's trials, by their role in the fold."""
    if copies := [name for name in data.copies.people.get(target, ()) if name in sources]:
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
