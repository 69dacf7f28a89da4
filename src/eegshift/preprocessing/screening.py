"""Keeping faulty electrodes out of all that is estimated, while every trial can still be decoded.

Trials are judged as a method reads them, and against no more of the person than it has been shown.
"""

from collections.abc import Hashable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Self

import numpy as np

from eegshift.notices import listing
from eegshift.preprocessing.fitted import AnyTrials
from eegshift.quality.frames import measure
from eegshift.quality.interpolation import FEWEST_EXAMPLES, NEARLY_ALL, Mender, can_be_filled
from eegshift.quality.rules import GOOD, Baseline, judge, usual_by_session, usual_in
from eegshift.sharing import Arrays, content_key, per_person
from eegshift.trials import Array, LabelledTrials, Trials

_WITH_A_CLASS = 0.5  # how much more of one class's trials than of another's must be faulty
_LIKE_A_CLASS = 0.3  # the least share of the trials that may be one class of two or three
_MEMORY = 600  # frames: 40 trials of 4 s, which take about five minutes to record


class Screen:
    """What is known of one person's electrodes. Knowing nothing, it judges each trial by itself alone."""

    def __init__(self, state: Mapping[str, Array] | None = None) -> None:
        self._sessions = np.empty(0, np.int64)
        self._usual = np.empty(0)
        self._mender = Mender()
        self._baseline: Baseline | None = None
        self._verdicts: dict[Hashable, Array] = {}
        """On the trials that it was fitted to, under their content key, until it follows others."""
        if state:
            self._sessions = state["sessions"]
            self._usual = state["usual"]
            self._mender = Mender(state["covariance"], state["is_lost"])

    def state(self) -> dict[str, Array]:
        mending = {"covariance": self._mender.covariance, "is_lost": self._mender.is_lost}
        return {"sessions": self._sessions, "usual": self._usual, **mending}

    @classmethod
    def fit(cls, trials: Trials) -> Self:
        found = _fitted(trials)
        screen = cls(found)
        screen._verdicts[content_key(trials)] = found["faulty"]
        return screen

    def faulty(self, trials: Trials) -> Array:
        """(trials, channels). Each row depends on its own trial alone."""
        usual = self._usual_for(trials.session)
        if len(trials) <= 1:
            return _judged.unshared(trials, usual)["faulty"]
        if (known := self._verdicts.get(content_key(trials))) is not None:
            return known
        return _judged(trials, usual)["faulty"]

    def faulty_in_turn(self, trials: Trials) -> Array:
        """`faulty`, had each trial been observed before the next. The screen is not changed."""
        screen = deepcopy(self)
        return np.stack([screen._follow(trials.take(slice(row, row + 1))) for row in range(len(trials))])

    def mended(self, trials: AnyTrials) -> AnyTrials:
        """The trials with their faulty channels filled in."""
        return self._mended(trials, self.faulty(trials), np.ones(len(trials), bool))

    def usable(self, trials: AnyTrials) -> AnyTrials:
        """The mended trials that may be learnt from."""
        faulty = self.faulty(trials)
        rows = _enough(trials, self._mender.is_usable(faulty, trials.ch_names))
        if not isinstance(trials, LabelledTrials) and _may_be_a_class(~rows):
            # A centre on the other class alone would leave the clean trials at chance.
            rows = rows | can_be_filled(faulty)
        return self._mended(trials, faulty, rows)

    def observe(self, trial: Trials) -> Trials | None:
        """Follow the person's newest trial, and return it mended if it may be learnt from."""
        faulty = self._follow(trial)
        self._mender.follow(trial.signals[0], faulty)
        if not self._mender.is_usable(faulty, trial.ch_names):
            return None
        return self._mended(trial, faulty[None], np.ones(1, bool))

    def _mended(self, trials: AnyTrials, faulty: Array, rows: Array) -> AnyTrials:
        """The trials that the mask `rows` keeps, mended once for all the folds that use them."""
        if not faulty.any():
            return trials
        mend = _mended_rows if len(trials) > 1 else _mended_rows.unshared
        signals = mend(trials, rows, faulty, self._mender.covariance)["signals"]
        without_signals = replace(trials, signals=trials.signals[..., :0])
        return replace(without_signals.take(rows), signals=signals)

    def _follow(self, trial: Trials) -> Array:
        """Judge one trial, and then let it move what is usual. Returns which channels are faulty."""
        frames = measure(trial.signals[0], trial.sfreq)
        usual = self._usual_for(trial.session)[:, 0] if len(self._sessions) else usual_in(frames)
        is_faulty = judge(frames, usual) != GOOD
        if self._baseline is None or trial.session[0] not in self._sessions:
            # The session's own trials must soon outweigh what was usual before.
            weight = FEWEST_EXAMPLES * frames.length if len(self._sessions) else 0
            self._baseline = Baseline(usual, weight, _MEMORY)
        self._baseline.learn(frames, is_faulty)
        self._verdicts = {}
        self._sessions = trial.session
        self._usual = self._baseline.usual[:, None]
        return is_faulty.any(axis=1)

    def _usual_for(self, session: Array) -> Array:
        """(4, trials, channels, 1), or nothing. An unknown session is judged against the latest."""
        if not len(self._sessions):
            return self._usual
        is_own = session[:, None] == self._sessions
        return self._usual[:, np.where(is_own.any(axis=1), is_own.argmax(axis=1), -1)]


def class_with_the_faults(sources: Sequence[LabelledTrials]) -> str | None:
    """The class that would lose far more trials to some channel than another, as that of a tongue does."""
    if not sources:
        return None
    labels = np.concatenate([source.labels for source in sources])
    costs = np.concatenate([own["faulty"] & ~own["is_usable"][:, None] for own in _fitted.each(sources)])
    present = np.unique(labels)
    shares = np.array([costs[labels == label].mean(axis=0) for label in present])
    excess = (shares - shares.min(axis=0)).max(axis=1)
    return sources[0].classes[present[excess.argmax()]] if excess.max() > _WITH_A_CLASS else None


def faults_in_words(people: Sequence[Trials]) -> str:
    """One sentence on the faults in these trials; empty if there are none."""
    faulty = [_fitted(trials)["faulty"] for trials in people]
    names = dict.fromkeys(trials.subject for trials, own in zip(people, faulty, strict=True) if own.any())
    if not names:
        return ""
    every = np.concatenate(faulty)
    counts = every.sum(axis=0)
    channels = [people[0].ch_names[row] for row in np.argsort(-counts, kind="stable") if counts[row]]
    n_faulty = every.any(axis=1).sum()
    where = f"{listing(channels, 4)}; in {listing(names, 4)}"
    return f"An electrode is faulty in {n_faulty} of {len(every)} trials ({where})."


def _enough(trials: Trials, is_usable: Array) -> Array:
    """`is_usable`; or all the trials, if next to nothing would be left of them or of one of their classes."""
    labels = trials.labels if isinstance(trials, LabelledTrials) else np.zeros(len(trials))
    if any(np.mean(~is_usable[labels == label]) > NEARLY_ALL for label in np.unique(labels)):
        return np.ones_like(is_usable)
    return is_usable


def _may_be_a_class(is_left_out: Array) -> bool:
    """Whether many trials alternate with the rest, as a class does. A failed electrode spoils a stretch."""
    share = is_left_out.mean()
    changes_by_chance = 2 * share * (1 - share) * len(is_left_out)
    return bool(share > _LIKE_A_CLASS and np.diff(is_left_out).sum() > changes_by_chance / 2)


@per_person()
def _judged(trials: Trials, usual: Array) -> Arrays:
    frames = measure(trials.signals, trials.sfreq)
    return {"faulty": (judge(frames, usual if usual.size else usual_in(frames)) != GOOD).any(axis=2)}


@per_person(on_disk=True)
def _fitted(trials: Trials) -> Arrays:
    """A screen's state, and its verdict on the trials that it was fitted to."""
    frames = measure(trials.signals, trials.sfreq)
    sessions, own = np.unique(trials.session, return_inverse=True)
    usual = usual_by_session(frames, own)
    faulty = (judge(frames, usual[:, own]) != GOOD).any(axis=2)
    mender = Mender()
    mender.fit(trials.signals, faulty)
    state = {"sessions": sessions, "usual": usual, "covariance": mender.covariance, "is_lost": mender.is_lost}
    return state | {"faulty": faulty, "is_usable": mender.is_usable(faulty, trials.ch_names)}


@per_person(bulky=True)
def _mended_rows(trials: Trials, rows: Array, faulty: Array, covariance: Array) -> Arrays:
    signals, faulty, mender = trials.signals[rows], faulty[rows], Mender(covariance)
    for channels in np.unique(faulty[faulty.any(axis=1)], axis=0):
        alike = (faulty == channels).all(axis=1)
        signals[alike] = mender.mended(signals[alike], channels, trials.ch_names)
    return {"signals": signals}
