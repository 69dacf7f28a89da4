"""Make the pretrained decoder's weights from PhysioNet: python benchmarks/pretrain.py --root ROOT

Without -o it replaces the file in the package.
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegshift.datasets import DataSpec, load_dataset
from eegshift.decoder.core import PRETRAINED
from eegshift.decoder.recipe import build
from eegshift.methods.base import Context, State, prefixed, unprefixed
from eegshift.preprocessing import Preprocessing
from eegshift.storage import write_arrays
from eegshift.tangent_ensemble import TangentEnsemble
from eegshift.tangent_ensemble.layouts import LAYOUTS
from eegshift.tangent_ensemble.pretrained import FEATURES, FORMAT, SHIPPED, signatures
from eegshift.trials import Dataset, LabelledTrials, Task

PENALTY = 0.012
# PhysioNet's people respond sooner than the Graz sets' do. On PhysioNet 1-40 and 2b's train split, half the
# onset window's learnt weight keeps most of its gain on the first and avoids its loss on the second.
ONSET_WEIGHT = 0.5
CREDIT = "EEG Motor Movement/Imagery Dataset (Schalk et al., 2004), from PhysioNet, under ODC-By 1.0"


def physionet(root: str | None, subjects: range, causal: bool = False) -> Dataset:
    steps: Preprocessing = build(
        {**PRETRAINED["preprocess"], "causal": causal, "_target_": "eegshift.preprocessing.Preprocessing"}, ""
    )
    return load_dataset(
        DataSpec("physionet", root=root, subjects=list(subjects), quality=False),
        steps.conditioning,
        steps.window,
    )


def on_channels(person: LabelledTrials, channels: tuple[str, ...]) -> LabelledTrials:
    rows = [person.ch_names.index(name) for name in channels]
    return replace(person, signals=person.signals[:, rows], ch_names=channels)


def weights_for(people: list[LabelledTrials]) -> State:
    method = TangentEnsemble(**FEATURES, penalty=PENALTY, joint=True, weigh_views=False, dense_pairs=False)
    method.fit(Task(tuple(people)), Context())
    state = method.state()
    contrast = (state["start.weights"] @ [-1, 1]).reshape(1 + FEATURES["n_windows"], -1)
    contrast[0] *= ONSET_WEIGHT
    stranger = unprefixed("stranger.0", state)
    stranger["offsets.means"] = stranger["offsets.means"].astype(np.float32)
    return {"contrast": contrast.ravel().astype(np.float32), **stranger}


def pretrain(root: str | None, subjects: range, output: Path) -> None:
    data, arrays = physionet(root, subjects), {}
    for layout, channels in LAYOUTS.items():
        arrays |= prefixed(
            layout, weights_for([on_channels(each, channels) for each in data.subjects.values()])
        )
    # Under either kind of filter, so that it knows these people when it is scored on them.
    people = [*data.subjects.values(), *physionet(root, subjects, causal=True).subjects.values()]
    arrays["signatures"] = np.concatenate([signatures(person) for person in people])
    about = {"format": FORMAT, "subjects": list(data.subjects), "data": CREDIT}
    write_arrays(output, arrays, {"eegshift_pretrained": json.dumps(about)})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--root", help="data.root; by default MNE's data folder")
    parser.add_argument("--people", type=int, default=60, help="train on subjects 1 to this one")
    parser.add_argument("-o", "--output", type=Path, default=SHIPPED)
    arguments = parser.parse_args()
    pretrain(arguments.root, range(1, arguments.people + 1), arguments.output)
    print(f"Weights: {arguments.output}, {arguments.output.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
