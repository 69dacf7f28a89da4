"""Whom the pretrained decoder recognises as a person that it learnt from, as a Markdown table.

python benchmarks/recognition.py --root ROOT --weights FILE --others PATH...

FILE comes from `benchmarks/pretrain.py --people 40`. The weights in the package should recognise PhysioNet's
subjects 1-60. Those in FILE should not recognise 41-60, nor the package's anybody in the other studies.
"""

import argparse
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from pretrain import on_channels
from scipy.signal import resample_poly

from eegshift import Decoder
from eegshift.datasets import DataSpec, load_dataset
from eegshift.decoder.core import PRETRAINED
from eegshift.preprocessing.causal import CausalChain
from eegshift.tangent_ensemble import Pretrained
from eegshift.tangent_ensemble.layouts import LAYOUTS
from eegshift.trials import LabelledTrials, Trials

Change = Callable[[LabelledTrials], LabelledTrials]


def cut(start: float, end: float, misstated_by: float = 0) -> Change:
    def change(person: LabelledTrials) -> LabelledTrials:
        first, last = (round((time - person.tmin) * person.sfreq) for time in (start, end))
        return replace(person, signals=person.signals[..., first:last], tmin=start + misstated_by)

    return change


def only(*channels: str) -> Change:
    return lambda person: on_channels(person, channels)


def bipolar(*pairs: str) -> Change:
    def change(person: LabelledTrials) -> LabelledTrials:
        first, second = (on_channels(person, own) for own in zip(*(p.split("-") for p in pairs), strict=True))
        return replace(first, signals=first.signals - second.signals, ch_names=pairs)

    return change


def rereferenced(person: LabelledTrials) -> LabelledTrials:
    signals = 3 * (person.signals - person.signals.mean(axis=1, keepdims=True))
    return replace(person, signals=resample_poly(signals, 100, 128, axis=2), sfreq=100.0)


CHANGES: dict[str, Sequence[Change]] = {
    f"Each of the {len(LAYOUTS)} layouts": [only(*channels) for channels in LAYOUTS.values()],
    "Average reference, another gain, 100 Hz": [rereferenced],
    "Bipolar: FC3-CP3 and FC4-CP4, or C3-Cz and Cz-C4": [
        bipolar("FC3-CP3", "FC4-CP4"),
        bipolar("C3-Cz", "Cz-C4"),
    ],
    "One run": [lambda person: person.take(slice(15, 30))],
    "Five trials, out of order": [lambda person: person.take(np.array([40, 3, 22, 9, 31]))],
    "A window of 0.5-2.5 s, stated as 0-2 s": [cut(0.5, 2.5, misstated_by=-0.5)],
    "A window of 1 s": [cut(1, 2)],
    "A window of 0.5 s": [cut(1, 1.5)],
    "Neither C3 nor C4: CP3 and CP4, FC1 and FC2, or CP5 and CP6": [
        only("CP3", "CP4"),
        only("FC1", "FC2"),
        only("CP5", "CP6"),
    ],
    "Bipolar: F3-C3 and F4-C4": [bipolar("F3-C3", "F4-C4")],
}


def recognised(method: Pretrained, people: Sequence[Trials], changes: Sequence[Change]) -> str:
    found = [bool(method.familiar([change(person)])) for change in changes for person in people]
    return f"{sum(found)} of {len(found)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--root", help="PhysioNet's data.root")
    parser.add_argument("--weights", required=True)
    parser.add_argument("--others", nargs="+", default=[], metavar="PATH")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    steps = Decoder(PRETRAINED).preprocessing
    spec = DataSpec("physionet", root=arguments.root, subjects=list(range(1, 61)))

    def print_row(name: str, people: Sequence[Trials], changes: Sequence[Change]) -> None:
        known = recognised(Pretrained(), people, changes)
        strangers = recognised(Pretrained(arguments.weights), people[40:], changes)
        print(f"| {name} | {known} | {strangers} |", flush=True)

    print("| PhysioNet's trials | Recognised, of people it learnt from | Of other people |\n|---|---:|---:|")
    people = list(load_dataset(spec, steps.conditioning, steps.window).subjects.values())
    for name, changes in CHANGES.items():
        print_row(name, people, changes)
    causal = load_dataset(spec, CausalChain(steps.conditioning.steps), steps.window)
    print_row("Causal filters", list(causal.subjects.values()), [only("C3", "C4")])
    for path in arguments.others:
        study = load_dataset(DataSpec("files", path=path), steps.conditioning, steps.window)
        sessions = [own.take(own.session == n) for own in study.subjects.values() for n in set(own.session)]
        windows = [cut(0.5, 3.5), cut(1, 2), cut(1, 1.5)]
        print(f"| {path}, each session in three windows | | {recognised(Pretrained(), sessions, windows)} |")


if __name__ == "__main__":
    main()
