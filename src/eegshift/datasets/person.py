"""One person's trials, from files or memory, for a decoder to adapt to or decode."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from eegshift.datasets.channels import numbered_channels
from eegshift.datasets.cutting import Conditioning, cut
from eegshift.datasets.folders import person_source
from eegshift.datasets.loading import SOURCES, read_subject
from eegshift.datasets.markers import UNLABELLED, Labeller, markers_error
from eegshift.datasets.notices import announce, listing
from eegshift.datasets.planning import make_plan
from eegshift.datasets.recording import Recording, Source, Window
from eegshift.datasets.spec import DataSpec
from eegshift.datasets.survey import Survey, summarise
from eegshift.errors import EegshiftError
from eegshift.trials import Geometry, Trials


def read_person(
    spec: DataSpec, conditioning: Conditioning | None, like: Geometry
) -> tuple[Trials, list[str | None]]:
    """One person's trials, shaped as `like`, and each one's class name, or None where it has no label.

    `spec.path` is a file or a folder of runs; `spec.subjects` can instead pick one subject of any dataset.
    `Trials.index` gives each trial's position as read. Nothing is cached.
    """
    source = person_source(spec) if spec.kind == "files" and not spec.subjects else SOURCES[spec.kind](spec)
    if len(source.subjects) != 1:
        raise EegshiftError(
            f"{source.name} holds several people ({listing(source.subjects)}). Choose one with data.subjects."
        )
    ((name, subject),) = source.subjects.items()
    labeller = Labeller(spec.events)
    survey = Survey(spec, source, {name: [summarise(run.eeg_only(), labeller) for run in subject.read()]})
    if not survey.recordings:
        error = markers_error(f"{source.name}: found no cues.", survey.markers)
        raise EegshiftError(f"{error} In data.events, null is the class of a cue without a label.")
    if unmatched := labeller.unmatched(survey.markers):
        source.notices.warning(f"data.events lists {listing(unmatched)}, which no recording has.")

    joined = read_subject(survey, name, make_plan([survey], None, like), conditioning)
    announce(source.name, source.notices.lines())
    if not len(joined.trials):
        raise EegshiftError(f"{source.name}: no usable trials; each has long gaps or runs off the recording.")
    return joined.trials, [None if label == UNLABELLED else str(label) for label in joined.classes]


def trials_from_array(
    X: ArrayLike,
    sfreq: float,
    ch_names: Sequence[str] | None = None,
    tmin: float = 0.0,
    subject: str = "subject",
    conditioning: Conditioning | None = None,
    like: Geometry | None = None,
    unit: str | None = None,
    *,
    window: Window | None = None,
    preferred_window: Window | None = None,
    session: ArrayLike | None = None,
) -> Trials:
    """Every trial of `X` (trials, channels, times), in the given order, repaired and conditioned.

    The windows and `like` act as in `load_datasets`. Without `like`, every EEG channel is kept, flat or
    not, so that arrays with the same channels give the same shape. Without `unit`, amplitude decides it.
    """
    signal = np.asarray(X)
    if signal.ndim != 3 or signal.dtype.kind not in "fiu":
        raise EegshiftError(
            f"X must be numbers of shape (trials, channels, times), not {signal.dtype} {signal.shape}."
        )
    names = numbered_channels(signal.shape[1]) if ch_names is None else tuple(map(str, ch_names))
    if len(names) != signal.shape[1]:
        raise EegshiftError(
            f"X has shape {signal.shape}, but should be (trials, {len(names)} channels, times)."
        )
    sessions = np.zeros(len(signal)) if session is None else np.asarray(session)
    if sessions.shape != (len(signal),):
        raise EegshiftError(f"session has shape {sessions.shape}, but X has {len(signal)} trials.")

    spec = DataSpec("files", sfreq=sfreq, tmin=tmin, unit=unit, window=window)
    recording = Recording(
        name="X", signal=signal, sfreq=float(sfreq), ch_names=names, tmin=tmin, markers=[""] * len(signal)
    ).eeg_only()
    labeller, source = Labeller(None), Source(subject, {})
    summary = replace(summarise(recording, labeller), flat_channels=())
    plan = make_plan([Survey(spec, source, {subject: [summary]})], preferred_window, like)
    part = cut(
        recording,
        labeller,
        plan,
        conditioning,
        unit=spec.unit,
        subject="X",
        notices=source.notices,
        keep_damaged=True,
    )
    assert part is not None  # every epoch is a cue
    announce(subject, source.notices.lines())
    return Trials(
        subject=subject,
        signals=part.signals,
        sfreq=part.sfreq,
        ch_names=plan.ch_names,
        tmin=round(plan.window[0] * part.sfreq) / part.sfreq,
        session=np.unique(sessions, return_inverse=True)[1],
        index=part.index,
        order=np.arange(len(signal)),
    )
