"""One person's trials, from files or memory, for a decoder to adapt to or decode."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from eegshift.datasets.sources import open_source
from eegshift.datasets.study.cutting import Conditioning, cut
from eegshift.datasets.study.planning import make_plan
from eegshift.datasets.study.reading import read_subject
from eegshift.datasets.study.survey import Survey, summarise
from eegshift.datasets.surveying import Surveyor
from eegshift.errors import EegshiftError
from eegshift.notices import announce, listing
from eegshift.recordings.channels import numbered_channels
from eegshift.recordings.markers import UNLABELLED, class_meant
from eegshift.recordings.recording import Recording, Window
from eegshift.recordings.source import DataSource
from eegshift.recordings.spec import DataSpec
from eegshift.trials import Geometry, Trials


def read_person(
    spec: DataSpec, conditioning: Conditioning | None, like: Geometry
) -> tuple[Trials, list[str | None]]:
    """One person's trials, shaped as `like`, and each one's class name, or None where it has no label.

    Args:
        spec: Its `path` is a file or a folder of runs; `subjects` can instead pick one of any dataset.
        conditioning: Filters and resampling, applied to each whole recording before it is cut.
        like: The channels, window and rate to bring the trials to, such as a decoder's `geometry`.

    Returns:
        `Trials`, whose `index` gives each trial's position as read, and the class names. Nothing is cached.
    """
    return person_trials(survey_person(spec, like.ch_names), conditioning, like)


def one_persons_source(spec: DataSpec) -> DataSource:
    source = open_source(spec, one_person=not spec.subjects)
    if len(source.subjects) != 1:
        raise EegshiftError(
            f"{source.name} holds several people ({listing(source.subjects)}). Choose one with data.subjects."
        )
    return source


def survey_person(spec: DataSpec, wanted: Sequence[str] = ()) -> Survey:
    survey = Surveyor(spec, wanted, use_cache=False).survey(one_persons_source(spec))
    if survey.spec.layout is None and (problem := survey.unmatched_events()):
        survey.source.notices.warning(problem)  # a layout's markers are those of a whole study
    return survey


def person_trials(
    survey: Survey, conditioning: Conditioning | None, like: Geometry
) -> tuple[Trials, list[str | None]]:
    source = survey.source
    (name,) = survey.subjects
    if not survey.recordings:
        error = survey.markers_error(f"{source.name}: found no cues.")
        raise EegshiftError(f"{error}\nIn data.events, null is the class of a cue without a label.")
    joined = read_subject(survey, name, make_plan([survey], None, like), conditioning)
    announce(source.name, source.notices.lines())
    if not len(joined.trials):
        raise EegshiftError(f"{source.name}: no usable trials; each has long gaps or runs off the recording.")
    # A decoder may know the class left_hand as Left Fist.
    own = {class_meant(name): name for name in like.classes if name not in joined.classes}
    return joined.trials, [
        None if name == UNLABELLED else own.get(name, str(name)) for name in joined.classes
    ]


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

    Args:
        X: (trials, channels, times) numbers; it is not modified.
        sfreq: Its rate in Hz.
        ch_names: Without them, channels are taken in order.
        tmin: The first sample's time from the cue, in seconds.
        subject: The name that the trials and any notice go by.
        conditioning, like, preferred_window: As in `load_dataset`. Without `like`, every EEG channel is
            kept, flat or not, so that arrays with the same channels give the same shape.
        unit: "V", "mV", "uV" or "nV". Without it, amplitude decides.
        window: Seconds from the cue, which must lie within the trials.
        session: (trials,) any values that tell the recording sessions apart.

    Returns:
        `Trials` in float32 microvolts, without labels.
    """
    signal = np.asarray(X)
    if signal.ndim != 3 or signal.dtype.kind not in "fiu":
        raise EegshiftError(
            f"X must be numbers of shape (trials, channels, times), not {signal.dtype} {signal.shape}."
        )
    if ch_names is None:
        names = numbered_channels(signal.shape[1])
    else:
        names = tuple(map(str, ch_names))
    if len(names) != signal.shape[1]:
        raise EegshiftError(
            f"X has shape {signal.shape}, but should be (trials, {len(names)} channels, times)."
        )
    if session is None:
        sessions = np.zeros(len(signal))
    else:
        sessions = np.asarray(session)
    if sessions.shape != (len(signal),):
        raise EegshiftError(f"session has shape {sessions.shape}, but X has {len(signal)} trials.")

    spec = DataSpec("files", sfreq=sfreq, tmin=tmin, unit=unit, window=window)
    recording = Recording(
        name="X", signal=signal, sfreq=float(sfreq), ch_names=names, tmin=tmin, markers=[""] * len(signal)
    ).eeg_only(like.ch_names if like else ())
    source = DataSource(subject, {})
    summary = replace(summarise(recording, spec), flat_channels=())
    plan = make_plan([Survey(spec, source, {subject: [summary]})], preferred_window, like)
    part = cut(
        recording,
        spec,
        plan,
        conditioning,
        subject="X",
        notices=source.notices,
        keep_empty=True,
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
