"""What `check` promises of commands, and what `stream --commands` then gives, as Markdown tables.

python benchmarks/commands.py --simulated
python benchmarks/commands.py --root ROOT --contrasts FILE

The first records the tutorial's simulated person, who then makes 40 attempts without cues. The second plays
each PhysioNet person's third run to a decoder from their first two. FILE comes from
`benchmarks/pretrain_contrasts.py --people 40`, so that the people scored are new to it.
"""

import argparse
import logging
import math
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from rest_state import sitting_of

from eegshift import Decoder
from eegshift.datasets import DataSpec
from eegshift.decoder.live import LiveDecoder
from eegshift.decoder.person import with_pretrained
from eegshift.sitting.labelled import LabelledSitting, classes_of, for_classes, tried_commands
from eegshift.sitting.threshold import STEP, CommandScores, Playback, control_at
from eegshift.sitting.virtual_amplifiers import SelfPacedPerson
from eegshift.trials import Array

sys.path.append(str(Path(__file__).parents[1]))
from tests.sitting.support import another_day, record

RATE = 1.0
ATTEMPTS = 40
DAYS = {"The same day": None, "A weaker signal": 0.7, "A stronger signal": 1.4}
Rows = Iterator[tuple[str, CommandScores]]


def streams(
    decoder: Decoder, threshold: float, signal: Array, stream: dict, imagery: list, seed: int
) -> Rows:
    """`stream` holds the signal's rate, channels and unit."""
    for day, gain in DAYS.items():
        changed = signal if gain is None else another_day(len(signal), gain, seed) @ signal
        for centre, recentre in (("default", True), ("`--no-recentre`", False)):
            decisions = LiveDecoder(decoder, **stream, step=STEP, recentre=recentre).push(changed)
            times = np.array([(each.sample + 1) / stream["sfreq"] for each in decisions])
            playback = Playback(times, np.array([each.probabilities for each in decisions]), imagery)
            yield f"{day}, {centre}", control_at(threshold, [playback], decoder.geometry)


def simulated(seed: int) -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        pretrained, person = with_pretrained(DataSpec("files", path=record(Path(folder), seed)))
        sitting = LabelledSitting(for_classes(pretrained, classes_of(person)), person)
        promised = tried_commands(sitting, sitting.held_out(), RATE)
        decoder = sitting.trained_on(sitting.cues.index)
    yield "What `check` prints", promised
    amplifier = SelfPacedPerson(decoder.geometry.classes, np.random.default_rng(100 + seed), math.inf)
    chunks = []
    while amplifier.clock() < 14 * ATTEMPTS + 4:
        chunks += [chunk.samples for chunk in amplifier.pull()]
    imagery = [(("left_hand", "right_hand")[n % 2], 10 + 14 * n, 14 + 14 * n) for n in range(ATTEMPTS)]
    stream = {"sfreq": amplifier.sfreq, "ch_names": amplifier.ch_names, "unit": amplifier.unit}
    yield from streams(decoder, promised.threshold, np.hstack(chunks), stream, imagery, seed)


def real(number: int, root: str | None, contrasts: Path) -> Rows:
    events = {name: name for name in ("left_hand", "rest", "right_hand")}
    sitting = sitting_of(DataSpec("physionet", root=root, subjects=[number], events=events), contrasts)
    earlier = sitting.cues.run < sitting.cues.run.max()
    promised = tried_commands(sitting, sitting.held_out(earlier), RATE)
    yield "What `check` prints", promised
    decoder = sitting.trained_on(sitting.cues.index[earlier])
    run = sitting.runs[-1]
    recording = run.recording
    signal = recording.signal[[recording.ch_names.index(name) for name in decoder.geometry.ch_names]]
    imagery = [cue for cue in zip(run.names, run.onsets, run.ends, strict=True) if cue[0] != "rest"]
    stream = {"sfreq": recording.sfreq, "ch_names": decoder.geometry.ch_names, "unit": recording.unit}
    yield from streams(decoder, promised.threshold, signal, stream, imagery, number)


def print_table(title: str, people: Sequence[dict[str, CommandScores]]) -> None:
    print(f"\n| {title} ({len(people)}) | Cues hit % | Wrong % | Median delay (s) | False a minute |")
    print("|---|---:|---:|---:|---:|")
    rows = defaultdict(list)
    for person in people:
        for name, scores in person.items():
            rows[name].append(scores)
    for name, each in rows.items():
        total = CommandScores.total(each)
        print(
            f"| {name} | {100 * total.hits:.0f} | {100 * total.n_wrong / total.n_cues:.0f} "
            f"| {np.median(total.delays or [np.nan]):.1f} "
            f"| {total.false_rate:.1f} ({total.n_false} in {total.rest_minutes:.1f} minutes) |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--simulated", action="store_true")
    parser.add_argument("--root", help="data.root; by default MNE's data folder")
    parser.add_argument("--contrasts", type=Path)
    parser.add_argument("--people", type=int, nargs=2, default=(41, 60), metavar=("FIRST", "LAST"))
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    if arguments.simulated:
        print_table("Simulated people", [dict(simulated(seed)) for seed in range(3)])
        return
    first, last = arguments.people
    people = [dict(real(n, arguments.root, arguments.contrasts)) for n in range(first, last + 1)]
    print_table("Everybody", people)
    if told := [own for own in people if own["What `check` prints"].is_usable(RATE)]:
        print_table("Told to expect control", told)


if __name__ == "__main__":
    main()
