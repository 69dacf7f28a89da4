"""Make the pretrained decoder's weights from PhysioNet: python benchmarks/pretrain.py --root ROOT

Without -o it replaces the file in the package.
"""

import argparse
import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegshift import Decoder
from eegshift.datasets import DataSpec, load_dataset
from eegshift.decoder.core import PRETRAINED
from eegshift.methods.base import Context, State, prefixed, unprefixed
from eegshift.storage import write_arrays
from eegshift.tangent_ensemble import TangentEnsemble
from eegshift.tangent_ensemble.fingerprints import WINDOW, fingerprint
from eegshift.tangent_ensemble.layouts import LAYOUTS
from eegshift.tangent_ensemble.pretrained import FEATURES, FORMAT, WEIGHTS
from eegshift.trials import LabelledTrials, Task

PENALTY = 0.012
# PhysioNet's people respond sooner than the Graz sets' do. On PhysioNet 1-40 and 2b's train split, half the
# onset window's learnt weight keeps most of its gain on the first and avoids its loss on the second.
ONSET_WEIGHT = 0.5
CREDIT = "EEG Motor Movement/Imagery Dataset (Schalk et al., 2004), from PhysioNet, under ODC-By 1.0"


def physionet(
    root: str | None, subjects: Sequence[int], window: tuple[float, float] | None = None, **keys: Any
) -> list[LabelledTrials]:
    """Through the pretrained decoder's filters, and by default in its window. `keys` are those of `data`."""
    steps = Decoder(PRETRAINED).preprocessing
    spec = DataSpec("physionet", root=root, subjects=list(subjects), **keys)
    return list(load_dataset(spec, steps.conditioning, window or steps.window).subjects.values())


def fingerprints(root: str | None, subjects: Sequence[int], **keys: Any) -> State:
    """By which the decoder knows these people when it is scored on them."""
    people = physionet(root, subjects, WINDOW, quality=False, **keys)
    return prefixed("fingerprints", {person.subject: fingerprint(person) for person in people})


def on_channels(person: LabelledTrials, channels: tuple[str, ...]) -> LabelledTrials:
    rows = [person.ch_names.index(name) for name in channels]
    return replace(person, signals=person.signals[:, rows], ch_names=channels)


def weights_for(people: list[LabelledTrials]) -> State:
    method = TangentEnsemble(
        bands=FEATURES.bands,
        n_windows=FEATURES.n_windows,
        onset=FEATURES.onset,
        channel_sets=["all"],
        n_components=0,
        pair_weight=FEATURES.pair_weight,
        overall_power=FEATURES.overall_power,
        shortest_window=0,
        penalty=PENALTY,
        joint=True,
        weigh_views=False,
        dense_pairs=False,
    )
    method.fit(Task(tuple(people)), Context())
    state = method.state()
    contrast = (state["start.weights"] @ [-1, 1]).reshape(1 + FEATURES.n_windows, -1)
    contrast[0] *= ONSET_WEIGHT
    stranger = unprefixed("stranger.0", state)
    stranger["offsets.means"] = stranger["offsets.means"].astype(np.float32)
    return {"contrast": contrast.ravel().astype(np.float32), **stranger}


def pretrain(root: str | None, subjects: range, output: Path) -> None:
    people = physionet(root, subjects, quality=False)
    arrays = fingerprints(root, subjects)
    for layout, channels in LAYOUTS.items():
        arrays |= prefixed(layout, weights_for([on_channels(person, channels) for person in people]))
    about = {"format": FORMAT, "subjects": [person.subject for person in people], "data": CREDIT}
    write_arrays(output, arrays, {WEIGHTS.key: json.dumps(about)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--root", help="data.root; by default MNE's data folder")
    parser.add_argument("--people", type=int, default=60, help="train on subjects 1 to this one")
    parser.add_argument("-o", "--output", type=Path, default=WEIGHTS.path)
    arguments = parser.parse_args()
    pretrain(arguments.root, range(1, arguments.people + 1), arguments.output)
    print(f"Weights: {arguments.output}, {arguments.output.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
