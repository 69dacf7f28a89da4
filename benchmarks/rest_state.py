"""Rest and other classes from a person's own labels, and commands, on PhysioNet, as Markdown tables.

python benchmarks/rest_state.py --root ROOT --contrasts FILE

FILE comes from `benchmarks/pretrain_contrasts.py --people 40`, so that the people scored are new to it.
Each person goes through the code of `eegshift adapt pretrained --use-labels`. Nothing of the scored run is
seen beforehand: the commands' threshold, too, is chosen on the other runs alone.
"""

import argparse
import logging
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.stats import sem

from eegshift import Decoder
from eegshift.datasets import DataSpec
from eegshift.decoder.core import PRETRAINED
from eegshift.decoder.person import Person
from eegshift.decoder.recordings import Recordings
from eegshift.sitting.check import Score
from eegshift.sitting.labelled import LabelledSitting, classes_of, for_classes
from eegshift.sitting.threshold import CommandScores, choose_threshold, control_at
from eegshift.storage import read_arrays, write_arrays

RATE = 1.0


def sitting_of(
    recordings: Recordings, spec: DataSpec, channels: Sequence[str], file: Path
) -> LabelledSitting:
    hands = Decoder.pretrained(channels, PRETRAINED["preprocess"]["window"])
    person = Person(spec, *recordings.trials(hands.preprocessing.conditioning, hands.geometry))
    return LabelledSitting(for_classes(hands, classes_of(person), contrasts=str(file)), person)


def scores_by_run(sitting: LabelledSitting) -> list[float]:
    cues, scores = sitting.cues, []
    for run in np.unique(cues.run):
        held = cues.take(cues.run == run)
        predicted = sitting.trained_on(cues.index[cues.run != run]).predict_proba(held).argmax(axis=1)
        scores.append(100 * Score.of(held.labels, predicted, len(cues.classes)).balanced_accuracy)
    return scores


def commands_in_last_run(sitting: LabelledSitting) -> tuple[CommandScores, CommandScores]:
    """What the earlier runs promise, and what the last one gives."""
    cues, geometry = sitting.cues, sitting.decoder.geometry
    earlier = cues.run < cues.run.max()
    promised = choose_threshold(sitting.held_out(earlier).playbacks, geometry, RATE)
    playbacks = list(sitting.playbacks(sitting.trained_on(cues.index[earlier]), cues.take(~earlier)))
    return promised, control_at(promised.threshold, playbacks, geometry)


def print_commands(name: str, controls: Sequence[CommandScores]) -> None:
    n_cues = sum(control.n_cues for control in controls)
    delays = [delay for control in controls for delay in control.delays]
    n_false = sum(control.n_false for control in controls)
    minutes = sum(control.rest_minutes for control in controls)
    if delays:
        print(
            f"| {name} | {len(controls)} | {100 * len(delays) / n_cues:.0f} "
            f"| {100 * sum(control.n_wrong for control in controls) / n_cues:.0f} | {np.median(delays):.1f} "
            f"| {n_false / minutes:.1f} ({n_false} in {minutes:.1f} minutes) |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--root", help="data.root; by default MNE's data folder")
    parser.add_argument("--contrasts", type=Path, required=True)
    parser.add_argument("--people", type=int, nargs=2, default=(41, 60), metavar=("FIRST", "LAST"))
    parser.add_argument("--classes", nargs="+", default=["left_hand", "rest", "right_hand"])
    parser.add_argument("--no-commands", dest="commands", action="store_false")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)

    scores: dict[str, list[list[float]]] = {}
    controls = []
    with tempfile.TemporaryDirectory() as folder:
        arrays, metadata = read_arrays(arguments.contrasts)
        zeros = Path(folder) / "zeros.safetensors"
        write_arrays(zeros, {name: 0 * array for name, array in arrays.items()}, metadata)
        for number in range(arguments.people[0], arguments.people[1] + 1):
            events = {name: name for name in arguments.classes}
            spec = DataSpec("physionet", root=arguments.root, subjects=[number], events=events)
            recordings = Recordings(spec)
            channels = recordings.offer(None)[0]
            sittings = {
                "21 motor channels": sitting_of(recordings, spec, channels, arguments.contrasts),
                "The same without the contrasts": sitting_of(recordings, spec, channels, zeros),
                "C3, Cz and C4": sitting_of(recordings, spec, ["C3", "Cz", "C4"], arguments.contrasts),
            }
            for name, sitting in sittings.items():
                scores.setdefault(name, []).append(scores_by_run(sitting))
            if arguments.commands:
                controls.append(commands_in_last_run(sittings["21 motor channels"]))

    print("| Balanced accuracy % ± standard error | The last run | Each run in turn |\n|---|---|---|")
    for name, own in scores.items():
        last, each = [runs[-1] for runs in own], [np.mean(runs) for runs in own]
        print(f"| {name} | {np.mean(last):.1f} ± {sem(last):.1f} | {np.mean(each):.1f} ± {sem(each):.1f} |")
    if controls:
        print("\n| Commands in the last run | People | Hits % | Wrong % | Delay (s) | False a minute |")
        print("|---|---|---|---|---|---|")
        print_commands("Everybody", [given for _, given in controls])
        print_commands(
            "Those told to expect control", [given for told, given in controls if told.is_usable(RATE)]
        )


if __name__ == "__main__":
    main()
