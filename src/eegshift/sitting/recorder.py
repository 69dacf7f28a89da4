"""A sitting from its first screen to its last: what the page shows, and what is saved meanwhile."""

import logging
import math
import time
from collections import Counter
from contextlib import suppress
from typing import Any

from eegshift.decoder.amplifier import Amplifier, Chunk
from eegshift.errors import EegshiftError
from eegshift.quality import Monitor
from eegshift.recordings.channels import eeg_rows
from eegshift.sitting.feedback import Feedback
from eegshift.sitting.files import RunFile, Session
from eegshift.sitting.plan import Cue, Plan
from eegshift.sitting.server import PageServer

log = logging.getLogger(__name__)

# In seconds.
_TAIL = 1.0  # after a run's last cue, so that no filter meets the file's end within a trial
_REFRESH = 0.25  # of the electrodes' states


class _Interrupted(Exception):
    """The run cannot go on until the person says so. The message is for them."""


class _Gap(Exception):
    """Samples were lost, so the trial starts again."""


class Recorder:
    """Shows the cues of `plan` on `page`, and saves each run in `session`.

    A cue's time is the page's own, from the frame in which it drew the cue. A cue that is cut short is
    marked bad and shown again.

    Args:
        unit: In place of the amplifier's own.
        feedback: Gives the bar that is shown during each cue.
    """

    def __init__(
        self,
        amplifier: Amplifier,
        plan: Plan,
        page: PageServer,
        session: Session,
        unit: str | None = None,
        feedback: Feedback | None = None,
    ) -> None:
        self._files: list[RunFile] = []
        self._amplifier = amplifier
        self._plan = plan
        self._page = page
        self._session = session
        self._unit = unit or amplifier.unit
        self._feedback = feedback
        self._rate_and_channels = amplifier.sfreq, amplifier.ch_names
        self._eeg = eeg_rows(amplifier.ch_names)
        self._monitor = Monitor(amplifier.sfreq, [amplifier.ch_names[row] for row in self._eeg])
        self._file: RunFile | None = None
        self._screen: dict[str, Any] = {"number": 0}
        self._answers: dict[str, Any] = {}
        self._wants_pause = False
        self._cue: str | None = None
        self._onset: float | None = None
        """The stamp from which the cue is being shown. A gap in the signal clears it."""
        self._newest = -math.inf
        self._n_samples = 0
        self._refreshed = -math.inf

    @property
    def saved_cues(self) -> Counter[str]:
        """How many of each class are on the disk."""
        return sum((file.saved_cues for file in self._files), Counter())

    def summary(self) -> list[str]:
        """What is saved so far, and how the feedback's decoder did."""
        saved = self.saved_cues
        if not saved:
            return ["No cue was saved."]
        counts = ", ".join(f"{count} {name}" for name, count in sorted(saved.items()))
        lines = [f"Saved {saved.total()} cues ({counts}) in {self._session.folder}."]
        if self._feedback is not None and (outcomes := self._feedback.outcomes):
            lines.append(
                f"The decoder got {sum(outcomes)} of {len(outcomes)} cues right. "
                "It decoded each cue before it learnt from it."
            )
        return lines

    def record(self) -> None:
        try:
            self._all_runs()
        except (EegshiftError, KeyboardInterrupt) as error:
            self._show("ended", note=str(error))
            raise
        self._show("done")

    def _all_runs(self) -> None:
        classes = sorted({cue.name for cues in self._plan for cue in cues})
        seconds = sum(cue.pause + cue.seconds for cues in self._plan for cue in cues)
        self._show_and_wait("signal", source=self._amplifier.name)
        self._show_and_wait(
            "instructions",
            classes=classes,
            runs=len(self._plan),
            minutes=math.ceil(seconds / 60),
            feedback=self._feedback is not None,
        )
        for number in range(len(self._plan)):
            if number:
                self._show_and_wait("break", note=f"Run {number} of {len(self._plan)} is over.")
            self._run(number)

    def _run(self, number: int) -> None:
        path = self._session.run(number + 1)
        file = RunFile(path, *self._rate_and_channels, self._unit)
        self._files.append(file)
        cues = self._plan[number]
        done = 0
        self._resume(file)
        try:
            while done < len(cues):
                try:
                    self._amplifier.expect(number, done)
                    self._trial(cues[done], file)
                    done += 1
                except _Gap:
                    continue
                except _Interrupted as reason:
                    self._file = None
                    file.save()
                    log.warning("%s %s The run goes on from %s", reason, self.summary()[0], self._page.url)
                    self._show_and_wait("break", note=str(reason))
                    self._resume(file)
            self._show("cross")
            with suppress(_Interrupted):
                self._pause(_TAIL)
        finally:
            self._file = None
            file.save()
        log.info("Saved %s.", path)

    def _resume(self, file: RunFile) -> None:
        file.mark_break()
        self._file = file
        self._wants_pause = False
        if self._feedback is not None:
            self._feedback.restart()

    def _trial(self, cue: Cue, file: RunFile) -> None:
        self._show("cross")
        self._pause(cue.pause)
        self._onset = self._newest + 1 / self._amplifier.sfreq
        try:
            onset = self._show_cue(cue.name)
            if self._feedback is not None:
                self._wait_until(onset + min(self._feedback.decides_at, cue.seconds))
                self._feedback.learn(cue.name)
            self._wait_until(onset + cue.seconds)
        except (_Interrupted, KeyboardInterrupt):
            if self._onset is not None:
                file.mark_spoilt(self._onset)
            raise
        finally:
            self._cue = self._onset = None
            self._amplifier.imagine(None)
        file.mark_cue(cue.name, onset, cue.seconds)

    def _show_cue(self, name: str) -> float:
        """Returns when the page drew it, on the stream's clock."""
        sent = time.time()
        self._cue = name
        self._show("cue", cue=name)
        while not isinstance(drawn := self._answers.get("drawn"), int | float):
            self._advance(until=self._newest)
            self._raise_if_interrupted()
        self._amplifier.imagine(name)
        # A browser on another computer has another clock, but it cannot have drawn outside these times.
        return self._amplifier.stamp_of(min(max(sent, drawn), time.time()))

    def _pause(self, seconds: float) -> None:
        """Counted in samples, since the stamps may jump either way."""
        end = self._n_samples + round(seconds * self._amplifier.sfreq)
        while self._n_samples < end:
            self._advance(until=self._newest + (end - self._n_samples) / self._amplifier.sfreq)
            self._raise_if_interrupted()

    def _wait_until(self, stamp: float) -> None:
        """Until the last sample before `stamp` has come."""
        last = stamp - 1 / self._amplifier.sfreq
        while self._newest < last - 1e-6:
            self._advance(until=last)
            self._raise_if_interrupted()

    def _raise_if_interrupted(self) -> None:
        if not self._amplifier.is_connected:
            raise _Interrupted("The amplifier's stream was lost.")
        if not self._page.has_listeners:
            raise _Interrupted("The page was closed.")
        if self._wants_pause:
            raise _Interrupted("The sitting is paused.")
        if self._cue is not None and self._onset is None:
            raise _Gap

    def _show_and_wait(self, stage: str, **details: Any) -> None:
        """Show a screen until the person goes on, which takes a signal."""
        self._show(stage, **details)
        while not (self._answers.pop("next", False) and self._has_signal):
            self._advance()

    @property
    def _has_signal(self) -> bool:
        return self._amplifier.is_connected and math.isfinite(self._newest)

    def _show(self, stage: str, **details: Any) -> None:
        self._answers = {}
        self._screen = {"number": self._screen["number"] + 1, "stage": stage, **details}
        self._send()

    def _send(self) -> None:
        self._refreshed = time.monotonic()
        live: dict[str, Any] = {"connected": self._has_signal, "summary": self.summary()}
        if self._file is None:
            live["electrodes"] = list(self._monitor.states().items())
        if self._feedback is not None and self._cue is not None:
            live["bar"] = self._feedback.bar(self._cue)._asdict()
        self._page.send(self._screen | live, keep=True)

    def _advance(self, until: float = math.inf) -> None:
        """Take in what the amplifier and the page have sent."""
        for chunk in self._amplifier.pull(until):
            self._take(chunk)
        while not self._page.messages.empty():
            message = self._page.messages.get()
            if message.get("pause"):
                self._wants_pause = True
            elif message.get("number") == self._screen["number"]:
                self._answers = dict(message) | self._answers
        if time.monotonic() - self._refreshed >= _REFRESH:
            self._send()

    def _take(self, chunk: Chunk) -> None:
        if (self._amplifier.sfreq, self._amplifier.ch_names) != self._rate_and_channels:
            raise EegshiftError(
                f"{self._amplifier.name} came back with other channels or another rate. "
                "Record the rest as a new sitting."
            )
        if chunk.follows_gap:
            self._monitor.restart()
            if self._feedback is not None:
                self._feedback.restart()
        self._monitor.push(chunk.samples[self._eeg])
        self._newest = float(chunk.stamps[-1])
        self._n_samples += len(chunk.stamps)
        if self._file is None:
            return
        if chunk.follows_gap and self._onset is not None:
            self._file.mark_spoilt(self._onset)
            self._onset = None
        self._file.add(chunk)
        if self._feedback is not None:
            self._feedback.push(chunk.samples, self._cue)
