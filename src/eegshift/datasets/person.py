"""One person's trials, from files or memory, for a decoder to adapt to or decode."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eegshift.datasets.sources import open_source
from eegshift.datasets.study.advice import describe, events_advice
from eegshift.datasets.study.cutting import Conditioning, TrialPlan, cut
from eegshift.datasets.study.planning import make_plan
from eegshift.datasets.study.reading import read_subject
from eegshift.datasets.study.survey import Survey, summarise
from eegshift.datasets.surveying import Surveyor
from eegshift.errors import EegshiftError
from eegshift.notices import announce, listing
from eegshift.recordings.channels import numbered_channels
from eegshift.recordings.markers import UNLABELLED, class_meant
from eegshift.recordings.recording import Recording, Window
from eegshift.recordings.source import DataSource, Subject
from eegshift.recordings.spec import DataSpec
from eegshift.trials import Array, Geometry, Trials

_STRETCH = 4.0  # seconds
_LATEST_START, _LATEST_END = 2.0, 4.5  # seconds; Epochs that are later in both may not count from the cue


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
    return Recordings(spec, like.ch_names).trials(conditioning, like)


class Recordings:
    """One person's runs, found and checked once. Every command that reads a person does so through this.

    Args:
        spec: As for `read_person`.
        wanted: Channels to read even if they do not seem to be EEG.
        needs_cues: If not, and no run has a cue, the trials are stretches of the whole signal.
    """

    def __init__(self, spec: DataSpec, wanted: Sequence[str] = (), *, needs_cues: bool = True) -> None:
        source = open_source(spec, one_person=not spec.subjects)
        if len(source.subjects) != 1:
            raise EegshiftError(
                f"{source.name} holds several people ({listing(source.subjects)}). Choose one with "
                "data.subjects."
            )
        self.spec = spec
        self.survey = Surveyor(spec, wanted, use_cache=False).survey(source)
        (self.name,) = self.survey.subjects
        if self.survey.spec.layout is None and (problem := self.survey.unmatched_events()):
            self.survey.source.notices.warning(problem)  # a layout's markers are those of a whole study
        if not (needs_cues or self.survey.recordings or spec.events):
            self._cut_into_stretches()
        self._is_announced = False

    def runs(self) -> Iterable[Recording]:
        """As they are stored, earliest first."""
        return self.survey.source.subjects[self.name].read()

    def plan(self, preferred: Window | None, like: Geometry | None = None) -> TrialPlan:
        """The channels that work and are in every run, and as much of the window as the trials hold."""
        if not self.survey.recordings:
            error = self.survey.markers_error(f"{self.survey.source.name}: found no cues.")
            raise EegshiftError(f"{error}\nIn data.events, null is the class of a cue without a label.")
        return make_plan([self.survey], preferred, like)

    def trials(
        self, conditioning: Conditioning | None, like: Geometry | None, preferred: Window | None = None
    ) -> tuple[Trials, list[str | None]]:
        """As `read_person` returns them. What there is to say about the files is said the first time."""
        source = self.survey.source
        joined = read_subject(self.survey, self.name, self.plan(preferred, like), conditioning)
        if not self._is_announced:
            announce(source.name, source.notices.lines())
            self._is_announced = True
        if not len(joined.trials):
            raise EegshiftError(f"{source.name}: no usable trials; each is empty or runs off the end.")
        # A decoder may know the class left_hand as Left Fist.
        own = {
            class_meant(name): name for name in (like.classes if like else ()) if name not in joined.classes
        }
        names = [None if name == UNLABELLED else own.get(name, name) for name in joined.classes.tolist()]
        return joined.trials, names

    def _cut_into_stretches(self) -> None:
        survey = self.survey
        runs = [_with_even_cues(run.eeg_only()) for run in self.runs()]
        source = replace(survey.source, subjects={self.name: Subject((), lambda: runs)})
        self.survey = Survey(survey.spec, source, {self.name: [summarise(run, survey.spec) for run in runs]})
        if not self.survey.recordings:
            raise survey.markers_error(f"{source.name}: found no cues, nor {_STRETCH:g} s of signal.")
        source.notices.warning(f"Found no cues, so trial N is the signal from N x {_STRETCH:g} s on.")
        if any(facts := survey.marker_facts):
            source.notices.warning(f"Its markers are {describe(facts)}. {events_advice(facts)}")


def _with_even_cues(run: Recording) -> Recording:
    if run.epoched:
        return run
    onsets = _STRETCH * np.arange(run.seconds // _STRETCH)
    return replace(run, onsets=onsets, markers=[UNLABELLED] * len(onsets), only_cues=True)


def described(
    X: Any, sfreq: float | None, ch_names: Sequence[str] | None, tmin: float | None, unit: str | None
) -> dict[str, Any]:
    """`X` and what is known of it, as arguments of `trials_from_array`. Only `tmin` overrides Epochs."""
    if isinstance(X, list) and X and all(hasattr(part, "get_data") for part in X):
        # scikit-learn's cross-validation hands over a list of Epochs, with one trial each.
        parts = [described(part, sfreq, ch_names, tmin, unit) for part in X]
        each = [part.pop("X") for part in parts]
        if any(part != parts[0] for part in parts) or len({own.shape[1:] for own in each}) > 1:
            raise EegshiftError("The Epochs in the list differ in their channels, rate or times.")
        return parts[0] | {"X": np.concatenate(each)}
    if hasattr(X, "get_data"):
        if "eeg" not in X.get_channel_types():
            raise EegshiftError("The Epochs have no channel of type eeg. Mark them with set_channel_types.")
        # Bad channels stay: a decoder needs the same channels from everyone.
        ch_names = [
            name for name, kind in zip(X.ch_names, X.get_channel_types(), strict=True) if kind == "eeg"
        ]
        sfreq = X.info["sfreq"]
        unit = "V"
        if tmin is None:
            tmin = _start_from_the_cue(X)
        X = X.get_data(picks=ch_names, verbose="error")
    if sfreq is None:
        raise EegshiftError(
            "An array does not say its sampling rate. Give sfreq, or pass MNE Epochs "
            "(in a MOABB evaluation, return_epochs=True)."
        )
    return {"X": _as_signals(X), "sfreq": sfreq, "ch_names": ch_names, "tmin": float(tmin or 0), "unit": unit}


def _start_from_the_cue(epochs: Any) -> float:
    if epochs.tmin >= _LATEST_START and epochs.tmax > _LATEST_END:
        raise EegshiftError(
            f"The Epochs run from {epochs.tmin:.3g} to {epochs.tmax:.3g} s, so time 0 may be the trial's "
            "start and not its cue, as in some of MOABB's datasets. Give tmin, the first sample's time from "
            "the cue (0 for MOABB), or move the cue to time 0 with Epochs.shift_time."
        )
    return epochs.tmin


def _as_signals(X: ArrayLike) -> Array:
    signals = np.asarray(X)
    if signals.ndim != 3 or signals.dtype.kind not in "fiu" or not signals.size:
        raise EegshiftError(
            f"X must be numbers of shape (trials, channels, times), not {signals.dtype} {signals.shape}."
        )
    return signals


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
    signal = _as_signals(X)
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
