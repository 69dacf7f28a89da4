"""The pretrained decoder on a stream: PhysioNet's recordings, played as `eegshift stream` would."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.pages import Row
from benchmarks.results.plan import CONTRASTS, SCORED, WEIGHTS, Places
from eegshift import Decoder
from eegshift.datasets import DataSpec
from eegshift.datasets.person import Recordings
from eegshift.decoder.core import PRETRAINED
from eegshift.decoder.live import LiveDecoder
from eegshift.decoder.person import Person
from eegshift.sitting.labelled import LabelledSitting, classes_of, for_classes, tried_commands
from eegshift.sitting.threshold import STEP, CommandScores, Playback, control_at
from eegshift.tangent_ensemble.layouts import LAYOUTS

CHANNELS = LAYOUTS["motor_21"]
THRESHOLDS = (0.6, 0.7, 0.8)
FALSE_A_MINUTE = 1.0


class Cue(NamedTuple):
    minute: float
    confidence: float
    """0 where a faulty electrode allowed no decision."""
    is_right: bool


def accuracy(places: Places) -> list[Row]:
    """Of the decisions whose window ends 4 s after a cue, by a decoder that starts adapted to nobody."""
    cues = [cue for subject in SCORED for cue in _cues(subject, places)]
    minute, confidence, is_right = map(np.array, zip(*cues, strict=True))

    def row(name: str, among: np.ndarray, threshold: float = 0.5) -> Row:
        is_decided = among & (confidence >= threshold)
        return {
            "Cues": name,
            "With a decision (%)": f"{100 * is_decided.sum() / among.sum():.0f}",
            "Of those, right (%)": f"{100 * is_right[is_decided].mean():.1f}",
        }

    every = minute >= 0
    rows = [row("All", every), row("In a person's first minute", minute < 1)]
    return rows + [row(f"All, with `--threshold {least}`", every, least) for least in THRESHOLDS]


def _cues(subject: int, places: Places) -> Iterator[Cue]:
    method = PRETRAINED["method"] | {"weights": str(places.out / WEIGHTS)}
    decoder = Decoder(PRETRAINED | {"method": method})
    decoder.start(Decoder.pretrained(CHANNELS).geometry)
    classes = decoder.geometry.classes
    start, end = decoder.geometry.window
    runs = list(Recordings(DataSpec("physionet", root=str(places.mne_data), subjects=[subject])).runs())

    # Decisions change nothing, so only those that move the re-centring and those at the cues are made.
    live = LiveDecoder(decoder, runs[0].sfreq, runs[0].ch_names, end - start, runs[0].unit)
    seconds_played = 0.0
    for run in runs:
        live.restart(run.sfreq, run.ch_names)
        n_pushed = 0
        for marker, onset in zip(run.markers, run.onsets, strict=True):
            stop = round((onset + end) * run.sfreq)
            if marker not in classes or stop > run.signal.shape[1]:
                continue
            live.push(run.signal[:, n_pushed:stop])
            n_pushed = stop
            minute = (seconds_played + onset) / 60
            if (probabilities := live.now()) is None:
                yield Cue(minute, 0.0, False)
            else:
                yield Cue(minute, probabilities.max(), classes[probabilities.argmax()] == marker)
        seconds_played += run.seconds


def commands(places: Places) -> list[Row]:
    """What `check` promises after a person's first two runs, and what their third then gives as a stream."""
    promised, streamed = zip(*(_promised_and_streamed(subject, places) for subject in SCORED), strict=True)
    rows = []
    for name, by_person in (("What `check` prints", promised), ("The stream", streamed)):
        total = CommandScores.total(by_person)
        n_usable = sum(scores.is_usable(FALSE_A_MINUTE) for scores in by_person)
        rows.append(
            {
                "Figures": name,
                "Cues hit (%)": f"{100 * total.hits:.0f}",
                "Wrong command (%)": f"{100 * total.n_wrong / total.n_cues:.0f}",
                "Median delay (s)": f"{np.median(total.delays):.1f}",
                "False commands": f"{total.n_false} in {total.rest_minutes:.1f} minutes",
                "People good enough": f"{n_usable} of {len(by_person)}",
            }
        )
    return rows


def _promised_and_streamed(subject: int, places: Places) -> tuple[CommandScores, CommandScores]:
    events = {name: name for name in ("left_hand", "rest", "right_hand")}
    hands = Decoder.pretrained(CHANNELS)
    person = Person.read(
        hands, DataSpec("physionet", root=str(places.mne_data), subjects=[subject], events=events)
    )
    untaught = for_classes(hands, classes_of(person), contrasts=str(places.out / CONTRASTS))
    sitting = LabelledSitting(untaught, person)
    is_earlier = sitting.cues.run < sitting.cues.run.max()
    promised = tried_commands(sitting, sitting.held_out(is_earlier), FALSE_A_MINUTE)

    decoder = sitting.trained_on(sitting.cues.index[is_earlier])
    run = sitting.runs[-1]
    recording = run.recording
    live = LiveDecoder(decoder, recording.sfreq, recording.ch_names, STEP, recording.unit)
    decisions = live.push(recording.signal)
    playback = Playback(
        np.array([(decision.sample + 1) / recording.sfreq for decision in decisions]),
        np.array([decision.probabilities for decision in decisions]),
        [cue for cue in zip(run.names, run.onsets, run.ends, strict=True) if cue[0] != "rest"],
    )
    return promised, control_at(promised.threshold, [playback], decoder.geometry)
