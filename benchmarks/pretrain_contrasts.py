"""Make the contrasts from which the pretrained decoder learns rest, feet and other classes.

python benchmarks/pretrain_contrasts.py --root ROOT

Without -o it replaces the file in the package.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from pretrain import CREDIT, fingerprints, on_channels, physionet

from eegshift import Decoder
from eegshift.methods.base import State, prefixed
from eegshift.storage import write_arrays
from eegshift.tangent_ensemble.contrasts import CONTRASTS, REST
from eegshift.tangent_ensemble.layouts import LAYOUTS
from eegshift.tangent_ensemble.penalty import Penalty
from eegshift.tangent_ensemble.pretrained import CLASSES, CONTRAST_WEIGHTS, FORMAT
from eegshift.tangent_ensemble.ridge import Source, fit_ridge
from eegshift.tangent_ensemble.views import View
from eegshift.trials import Array, LabelledTrials

PENALTY = 0.004
LOGITS = 4  # for each unit of the ridge regression's scores
FEET_PEOPLE = range(5, 19)


def events(*classes: str) -> dict[str, str]:
    return {name: name for name in classes}


def described(person: LabelledTrials, view: View) -> tuple[Array, Array]:
    """The features, re-centred on the person's rest, and each trial's class."""
    names = np.array(person.classes)[person.labels]
    centre, _ = view.fit(person.take(names == REST).without_labels())
    return view.features(person.without_labels(), centre), names


def contrasts_for(
    channels: tuple[str, ...], hands: list[LabelledTrials], feet: list[LabelledTrials]
) -> State:
    decoder = Decoder.pretrained(channels)
    ((view, _),), _ = decoder.method.parts()
    mirror = view.mirror(decoder.geometry)
    symmetric = mirror._replace(classes=np.arange(2))
    with_hands, with_feet = (
        [described(on_channels(person, decoder.geometry.ch_names), view) for person in people]
        for people in (hands, feet)
    )
    with_either_hand = [(features, np.where(names == REST, REST, "hand")) for features, names in with_hands]
    weights, bias = [], []
    for (first, second), people, images in zip(
        CONTRASTS.values(),
        (with_hands, with_either_hand, with_feet),
        (mirror, symmetric, symmetric),
        strict=True,
    ):
        sources = []
        for features, names in people:
            rows = np.isin(names, (first, second))
            sources.append(Source("", [features[rows]], (names[rows] == second).astype(np.int64)))
        fitted = fit_ridge(sources, 2, Penalty(PENALTY), images)
        weights.append(fitted.weights @ [-LOGITS, LOGITS])
        bias.append(fitted.bias @ [-LOGITS, LOGITS])
    return {"weights": np.array(weights, np.float32).T, "bias": np.array(bias, np.float32)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--root", help="data.root; by default MNE's data folder")
    parser.add_argument("--feet-root", help="data.root for runs 6, 10 and 14, if it is another")
    parser.add_argument("--people", type=int, default=60, help="train on subjects 1 to this one")
    parser.add_argument("-o", "--output", type=Path, default=CONTRAST_WEIGHTS.path)
    arguments = parser.parse_args()
    subjects = range(1, arguments.people + 1)
    hands = physionet(arguments.root, subjects, events=events(*CLASSES, REST))
    feet_subjects = [number for number in FEET_PEOPLE if number in subjects]
    feet_root = arguments.feet_root or arguments.root
    feet = physionet(feet_root, feet_subjects, events=events(*CONTRASTS["feet"], REST))
    arrays = fingerprints(feet_root, feet_subjects, events=events(*CONTRASTS["feet"]))
    for layout, channels in LAYOUTS.items():
        arrays |= prefixed(layout, contrasts_for(channels, hands, feet))
    about = {"format": FORMAT, "subjects": [person.subject for person in hands], "data": CREDIT}
    write_arrays(arguments.output, arrays, {CONTRAST_WEIGHTS.key: json.dumps(about)})
    print(f"Contrasts: {arguments.output}, {arguments.output.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
