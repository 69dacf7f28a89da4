"""Rest and other classes from a person's own labels, on PhysioNet, as a Markdown table.

python benchmarks/rest_state.py --root ROOT --contrasts FILE

FILE comes from `benchmarks/pretrain_contrasts.py --people 40`, so that the people scored are new to it.
Each person goes through the code of `eegshift adapt pretrained --use-labels`. Nothing of the scored run is
seen beforehand.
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
from eegshift.decoder.person import Person
from eegshift.sitting.check import Score
from eegshift.sitting.labelled import LabelledSitting, classes_of, for_classes
from eegshift.storage import read_arrays, write_arrays
from eegshift.tangent_ensemble.layouts import LAYOUTS


def sitting_of(spec: DataSpec, file: Path, channels: Sequence[str] = LAYOUTS["motor_21"]) -> LabelledSitting:
    hands = Decoder.pretrained(channels)
    person = Person.read(hands, spec)
    return LabelledSitting(for_classes(hands, classes_of(person), contrasts=str(file)), person)


def scores_by_run(sitting: LabelledSitting) -> list[float]:
    cues, scores = sitting.cues, []
    for run in np.unique(cues.run):
        held = cues.take(cues.run == run)
        predicted = sitting.trained_on(cues.index[cues.run != run]).predict_proba(held).argmax(axis=1)
        scores.append(100 * Score.of(held.labels, predicted, len(cues.classes)).balanced_accuracy)
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--root", help="data.root; by default MNE's data folder")
    parser.add_argument("--contrasts", type=Path, required=True)
    parser.add_argument("--people", type=int, nargs=2, default=(41, 60), metavar=("FIRST", "LAST"))
    parser.add_argument("--classes", nargs="+", default=["left_hand", "rest", "right_hand"])
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)

    scores: dict[str, list[list[float]]] = {}
    with tempfile.TemporaryDirectory() as folder:
        arrays, metadata = read_arrays(arguments.contrasts)
        zeros = Path(folder) / "zeros.safetensors"
        write_arrays(zeros, {name: 0 * array for name, array in arrays.items()}, metadata)
        for number in range(arguments.people[0], arguments.people[1] + 1):
            events = {name: name for name in arguments.classes}
            spec = DataSpec("physionet", root=arguments.root, subjects=[number], events=events)
            sittings = {
                "21 motor channels": sitting_of(spec, arguments.contrasts),
                "The same without the contrasts": sitting_of(spec, zeros),
                "C3, Cz and C4": sitting_of(spec, arguments.contrasts, ["C3", "Cz", "C4"]),
            }
            for name, sitting in sittings.items():
                scores.setdefault(name, []).append(scores_by_run(sitting))

    print("| Balanced accuracy % ± standard error | The last run | Each run in turn |\n|---|---|---|")
    for name, own in scores.items():
        last, each = [runs[-1] for runs in own], [np.mean(runs) for runs in own]
        print(f"| {name} | {np.mean(last):.1f} ± {sem(last):.1f} | {np.mean(each):.1f} ± {sem(each):.1f} |")


if __name__ == "__main__":
    main()
