"""A new person's recording: reading it for a decoder, and adapting the decoder to it."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from eegshift.datasets import DataSpec, load_dataset
from eegshift.datasets.person import Recordings
from eegshift.datasets.sources import open_source
from eegshift.decoder.core import PRETRAINED, Decoder
from eegshift.decoder.hands import agreement, swap_warning
from eegshift.decoder.provenance import share_trials
from eegshift.errors import EegshiftError
from eegshift.methods.base import Context, Method
from eegshift.notices import listing
from eegshift.preprocessing.recentring import FEW_TRIALS
from eegshift.preprocessing.reflection import is_rest
from eegshift.recordings.layout.file import load_layout
from eegshift.recordings.markers import UNLABELLED, Labeller
from eegshift.recordings.recording import NoEegError
from eegshift.trials import Array, LabelledTrials, Task, Trials

log = logging.getLogger(__name__)

_VALIDATION_SHARE = 1 / 3


@dataclass(frozen=True, eq=False)
class Person:
    recordings: Recordings
    trials: Trials
    names: Sequence[str | None]
    """Each trial's class according to its marker, or None."""

    @classmethod
    def read(cls, decoder: Decoder, spec: DataSpec) -> "Person":
        """Read through the decoder's filters."""
        spec = _with_stored_events(decoder, spec, one_person=not spec.subjects)
        recordings = Recordings(spec, decoder.geometry.ch_names, needs_cues=decoder.method.needs_sources)
        return cls(recordings, *recordings.trials(decoder.preprocessing.conditioning, decoder.geometry))

    @property
    def spec(self) -> DataSpec:
        return self.recordings.spec

    def labels(self, classes: Sequence[str]) -> Array:
        """(trials,) positions in `classes`; -1 for a trial with no class or another one."""
        return np.array([classes.index(name) if name in classes else -1 for name in self.names], np.int64)

    def foreign_classes(self, classes: Sequence[str]) -> str:
        """A sentence on the classes that the decoder lacks; empty if there are none."""
        foreign = sorted({name for name in self.names if name is not None} - set(classes))
        if not foreign:
            return ""
        return (
            f"{self.trials.subject} has trials of {listing(foreign)}, but the decoder's classes are "
            f"{listing(classes)}. data.events can rename markers or leave them out."
        )


def with_pretrained(spec: DataSpec) -> tuple[Decoder, Person]:
    """The pretrained decoder for a recording's channels and trials, and the recording as read for it."""
    recordings = Recordings(spec, needs_cues=False)
    plan = recordings.plan(tuple(PRETRAINED["preprocess"]["window"]))
    decoder = Decoder.pretrained(plan.ch_names, plan.window)
    person = Person(recordings, *recordings.trials(decoder.preprocessing.conditioning, decoder.geometry))
    if warning := swap_warning(*agreement(person.trials, person.names), person.trials.subject):
        log.warning(warning)
    return decoder, person


def _with_stored_events(decoder: Decoder, spec: DataSpec, one_person: bool) -> DataSpec:
    """The decoder's own event mapping stands in for a missing one, if the files have its markers."""
    events = decoder.provenance.events
    if spec.events is not None or not events or spec.kind != "files" or _events_of_layout(spec):
        return spec
    with_events = replace(spec, events=events)
    first = next(iter(open_source(spec, one_person=one_person).subjects.values()))
    mapped = Labeller(with_events.events)
    unmapped = Labeller({})
    markers = set()
    for part in first.parts:
        with suppress(NoEegError):  # as the checks will skip it
            markers |= {marker for run in part.read() for marker in run.markers}
    if all(mapped(marker, False) == unmapped(marker, False) for marker in markers):
        return spec
    mapping = ",".join(f"{marker}:{name or 'null'}" for marker, name in events.items())
    log.info("Reading markers with the mapping that is stored in the decoder: data.events={%s}.", mapping)
    return with_events


def _events_of_layout(spec: DataSpec) -> Mapping[str, str | None] | None:
    """The markers to which the spec's layout gives a meaning, if it has a layout."""
    if spec.layout is None:
        return None
    events = load_layout(Path(spec.layout).expanduser()).spec_for(spec).events
    if events == {UNLABELLED: None}:
        return None
    return events


def events_of(spec: DataSpec) -> Mapping[str, str | None] | None:
    """The mapping from markers to classes that a decoder should remember of its files."""
    return spec.events or _events_of_layout(spec)


def target_task(
    decoder: Decoder, unlabelled: Trials | None, labelled: LabelledTrials | None, remedy: str
) -> Task:
    """A task without sources. A method that selects gets the last third of each class for validation."""
    if not decoder.method.needs_target_labels:
        return Task((), unlabelled, labelled)
    classes = decoder.geometry.classes
    if labelled is None or np.bincount(labelled.labels, minlength=len(classes)).min() < 2:
        raise EegshiftError(
            f"method={decoder.recipe['name']} needs two or more of the person's trials of each class "
            f"({listing(classes)}) with their labels. {remedy}"
        )
    held_out = np.zeros(len(labelled), bool)
    for label in range(len(classes)):
        rows = np.flatnonzero(labelled.labels == label)
        held_out[rows[-max(1, round(_VALIDATION_SHARE * len(rows))) :]] = True
    return Task((), unlabelled, labelled.take(~held_out), labelled.take(held_out))


def adapt(
    decoder: Decoder,
    person: Person,
    use_labels: bool = False,
    sources: DataSpec | None = None,
    context: Context | None = None,
    mention_labels: bool = True,
) -> None:
    """Adapt the decoder, and log what it was given. With `sources` it is fitted again, on them too."""
    context = context or Context()
    name = decoder.recipe["name"]
    refuse_one_class(decoder, person)
    task = _task(decoder, person, use_labels)
    if person.spec.quality != decoder.recipe.get("quality", True):
        decoder.recipe["quality"] = person.spec.quality
    if sources is not None and not decoder.method.needs_sources:
        raise EegshiftError(f"method={name} uses no sources. Leave out --sources, or `eegshift fit` on them.")
    if sources is not None:
        task = replace(task, sources=_sources(decoder, sources, person.trials))
        for notice in decoder.notices(task, context):
            log.warning(notice)
        decoder.fit(task, context)
    elif use_labels and _ignores_labels(decoder.method):
        raise EegshiftError(
            f"method={name} learns from labels only by training again: name the source data with "
            "--sources, or leave out --use-labels."
        )
    else:
        decoder.adapt(task, context)
    decoder.provenance = replace(
        decoder.provenance, events=events_of(person.spec) or decoder.provenance.events
    )

    n_labelled = sum(map(len, task.labelled_target))
    n_marked = sum(n is not None for n in person.names)
    log.info(
        "Adapted to %s: %d trials without labels, %d with.",
        person.trials.subject,
        len(person.trials) - n_labelled,
        n_labelled,
    )
    if task.validation is not None:
        log.info("Of those with labels, %d served for validation.", len(task.validation))
    if mention_labels and not use_labels and n_marked:
        log.info("The class labels of %d trials were not used; --use-labels would use them.", n_marked)
    if not use_labels and not learns_from_person(decoder):
        log.warning("method=%s has nothing that adapts without labels, so it has learnt nothing new.", name)


def refuse_one_class(decoder: Decoder, person: Person) -> None:
    """Before a decoder centres on the person. Rest alone is a fair centre, and a few trials only nudge it."""
    name, *others = set(person.names)
    is_imagery = name in decoder.geometry.classes and not is_rest(str(name))
    if is_imagery and not others and len(person.names) >= FEW_TRIALS and learns_from_person(decoder):
        raise EegshiftError(
            f"Every trial of {person.trials.subject} is marked {name}. The decoder centres on the "
            "person's mean, which would remove what tells that class, and leave it guessing. Give a folder "
            "that also holds runs of the other classes, or `eegshift adapt` to such runs first and predict "
            "with that decoder, without --online."
        )


def _ignores_labels(method: Method) -> bool:
    """Whether its `adapt` would run, and make nothing of labels."""
    has_none = type(method).adapt is Method.adapt and not method.needs_sources_to_adapt
    return has_none or method.adapts_without_sources


def learns_from_person(decoder: Decoder) -> bool:
    return decoder.method.needs_target or bool(decoder.preprocessing.steps_needing_target)


def awaits_a_person(decoder: Decoder) -> bool:
    """Whether it would learn from a person, and has been given nobody."""
    could_learn = learns_from_person(decoder) or decoder.method.needs_target_labels
    return could_learn and decoder.provenance.person is None


def adapt_unasked(decoder: Decoder, person: Person) -> None:
    """As `adapt` without labels, for a command that has no options for it."""
    method = decoder.method
    if method.needs_target_labels or (method.needs_sources_to_adapt and not method.adapts_without_sources):
        options = "--use-labels and --sources" if method.needs_target_labels else "--sources"
        raise EegshiftError(
            f"The decoder is adapted to nobody, and method={decoder.recipe['name']} adapts by training "
            f"again. Run `eegshift adapt` with {options} first."
        )
    adapt(decoder, person, mention_labels=False)


def _task(decoder: Decoder, person: Person, use_labels: bool) -> Task:
    trials = person.trials
    classes = decoder.geometry.classes
    remedy = "Mark them in the recording, and pass --use-labels."
    if foreign := person.foreign_classes(classes):
        if use_labels:
            raise EegshiftError(foreign)
        log.warning(foreign)
    if not use_labels:
        # In a file stored class by class, a trial's position as read is its label.
        return target_task(decoder, replace(trials, index=np.arange(len(trials))), None, remedy)
    labels = person.labels(classes)
    known = labels >= 0
    if not known.any():
        raise EegshiftError(
            f"--use-labels: no trial of {trials.subject} has a class. Map its markers with data.events, "
            "or leave the option out."
        )
    unlabelled = None if known.all() else trials.take(~known)
    return target_task(decoder, unlabelled, trials.take(known).with_labels(labels[known], classes), remedy)


def _sources(decoder: Decoder, spec: DataSpec, person: Trials) -> tuple[LabelledTrials, ...]:
    spec = _with_stored_events(decoder, spec, one_person=False)
    data = load_dataset(spec, decoder.preprocessing.conditioning, like=decoder.geometry)
    if data.geometry.classes != decoder.geometry.classes:
        raise EegshiftError(
            f"--sources: {data.name} has the classes {listing(data.geometry.classes)}, but the decoder has "
            f"{listing(decoder.geometry.classes)}. Match them with data.events after --sources."
        )
    # A study's folder usually holds the new person too, labels and all.
    others = tuple(source for source in data.subjects.values() if not share_trials(person, source))
    if not others:
        raise EegshiftError(f"--sources: {data.name} holds only the person to adapt to. Name other people.")
    if same := [name for name, source in data.subjects.items() if source not in others]:
        log.warning("Left %s out of the sources: it holds the person's own trials.", listing(same))
    log.info("Training again on %s.", listing(source.subject for source in others))
    return others
