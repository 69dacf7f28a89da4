"""What a decoder has learnt from, so that it knows those trials when it meets them again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from eegshift.methods.base import State
from eegshift.sharing import Arrays, per_person
from eegshift.trials import Array, LabelledTrials, Task, Trials

_STRETCHES = 8
# Far above the rounding that differs between machines, and far below what tells two trials apart.
_TOLERANCE = 1e-3
_SOURCE = -1
_ARRAYS = ("signatures", "sessions", "labelled")


def _signatures(trials: Trials) -> Array:
    """(trials, stretches) log power in consecutive stretches of each trial."""
    stretches = np.array_split(trials.signals, _STRETCHES, axis=2)
    power = np.stack([np.einsum("nct,nct->nc", part, part).sum(1, np.float64) for part in stretches], 1)
    return np.log(power.clip(1e-30, 1e30)).astype(np.float32)


@per_person()
def _shared_signatures(trials: Trials) -> Arrays:
    return {"each": _signatures(trials)}


def _find(wanted: Array, among: Array) -> Array:
    """Each wanted signature's row in `among`, or `len(among)`."""
    from scipy.spatial import KDTree

    return KDTree(among).query(wanted, p=np.inf, distance_upper_bound=_TOLERANCE)[1]


def share_trials(first: Trials, second: Trials) -> bool:
    return bool((_find(_signatures(first), _signatures(second)) < len(second)).any())


@dataclass(frozen=True, eq=False)
class Provenance:
    sources: tuple[str, ...] = ()
    person: str | None = None
    """Whom the decoder is adapted to."""
    events: Mapping[str, str | None] | None = None
    """The marker-to-class mapping that its files were last read with."""
    signatures: Array = field(default_factory=lambda: np.empty((0, _STRETCHES), np.float32))
    """A row for every trial that it has learnt from."""
    sessions: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """The number under which the person's session is stored; -1 for a source's trial."""
    labelled: Array = field(default_factory=lambda: np.empty(0, bool))
    command_threshold: float | None = None
    """For `stream --commands`, as chosen on the person's held-out runs."""

    def after(self, task: Task) -> Self:
        """With the task's person in place of any earlier one, and likewise its sources if it has any."""
        own: list[Trials] = list(task.labelled_target)
        if task.target is not None:
            own.append(task.target)
        parts: Sequence[Trials] = [*task.sources, *own]
        kept = (self.sessions == _SOURCE) & (not task.sources)
        sessions = [np.full(len(part), _SOURCE) for part in task.sources] + [part.session for part in own]
        labelled = [np.full(len(part), isinstance(part, LabelledTrials)) for part in parts]
        return replace(
            self,
            sources=tuple(source.subject for source in task.sources) or self.sources,
            person=own[0].subject if own else None,
            command_threshold=None,
            signatures=np.concatenate(
                [self.signatures[kept], *(each["each"] for each in _shared_signatures.each(parts))]
            ),
            sessions=np.concatenate([self.sessions[kept], *sessions]),
            labelled=np.concatenate([self.labelled[kept], *labelled]),
        )

    @property
    def next_session(self) -> int:
        """The first number that no stored session has."""
        return int(self.sessions.max(initial=_SOURCE)) + 1

    def seen(self, trials: Trials) -> Array:
        """(trials,) how each was learnt from: "labelled", "unlabelled", or "" if it was not."""
        signatures = _signatures(trials)
        with_label, without = (
            _find(signatures, self.signatures[rows]) < rows.sum() for rows in (self.labelled, ~self.labelled)
        )
        return np.select([with_label, without], ["labelled", "unlabelled"], "")

    def renumbered(self, trials: Trials) -> Trials:
        """The trials, with sessions told by their content, since every file numbers its own from 0.

        A known trial has its stored session, and its neighbours share it. Any other session is a new one.
        """
        own = self.sessions != _SOURCE
        stored = np.append(self.sessions[own], _SOURCE)[_find(_signatures(trials), self.signatures[own])]
        session = trials.session + self.next_session
        for number in np.unique(trials.session[stored != _SOURCE]):
            rows = trials.session == number
            values, counts = np.unique(stored[rows & (stored != _SOURCE)], return_counts=True)
            session[rows] = values[counts.argmax()]
        return replace(trials, session=np.where(stored == _SOURCE, session, stored))

    def header(self) -> dict[str, Any]:
        header: dict[str, Any] = {"sources": self.sources, "person": self.person, "events": self.events}
        if self.command_threshold is not None:
            header["command_threshold"] = self.command_threshold
        return header

    def state(self) -> State:
        return {name: getattr(self, name) for name in _ARRAYS}

    @classmethod
    def restored(cls, header: Mapping[str, Any], state: Mapping[str, Array]) -> Self:
        signatures, sessions, labelled = (state[name] for name in _ARRAYS)
        if signatures.shape != (len(sessions), _STRETCHES) or not np.isfinite(signatures).all():
            raise ValueError("damaged trial signatures")
        threshold = header.get("command_threshold")
        if threshold is not None and not 0 < threshold < 1:
            raise ValueError("damaged command threshold")
        return cls(
            tuple(map(str, header["sources"])),
            header["person"],
            header["events"] and dict(header["events"]),
            signatures,
            sessions.astype(np.int64).reshape(len(signatures)),
            labelled.astype(bool).reshape(len(signatures)),
            threshold,
        )
