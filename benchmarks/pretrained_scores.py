"""The pretrained decoder's balanced accuracy on people it has not seen, as Markdown tables.

python benchmarks/pretrained_scores.py --root ROOT --weights FILE
python benchmarks/pretrained_scores.py --on "data=iv2b protocol=loso_official" data=ii3

The first scores PhysioNet 41-60 by montage, with weights from `benchmarks/pretrain.py --people 40`.
The second scores the shipped weights on other data, each given by the keys of train.py.
"""

import argparse
import logging
from dataclasses import replace

import numpy as np
from scipy.stats import sem

from eegshift.experiment.config import compose
from eegshift.experiment.fold import run_fold
from eegshift.experiment.job import Job
from eegshift.tangent_ensemble.layouts import LAYOUTS
from eegshift.trials import Dataset

PRETRAINED = ["method=pretrained", "data.quality=false"]
MONTAGES = {**LAYOUTS, "motor_2, on FC5 and FC6": ("FC5", "FC6"), "motor_2, on CP3 and CP4": ("CP3", "CP4")}


def score(job: Job) -> str:
    scores = [100 * run_fold(job, fold).result["balanced_accuracy"] for fold in job.folds()]
    return f"{len(scores)} | {np.mean(scores):.1f}" + (f" ± {sem(scores):.1f}" if len(scores) > 1 else "")


def on_channels(data: Dataset, channels: tuple[str, ...]) -> Dataset:
    rows = [data.geometry.ch_names.index(name) for name in channels]
    subjects = {
        name: replace(own, signals=own.signals[:, rows], ch_names=channels)
        for name, own in data.subjects.items()
    }
    return replace(data, subjects=subjects)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--root", default="null", help="PhysioNet's data.root")
    parser.add_argument("--weights")
    parser.add_argument("--on", nargs="+", default=[], metavar="KEYS")
    arguments = parser.parse_args()
    logging.disable(logging.INFO)
    print("| Data | People | Balanced accuracy % ± standard error |\n|---|---|---|")
    for keys in arguments.on:
        print(f"| {keys} | {score(Job.load(compose([*PRETRAINED, *keys.split()])))} |", flush=True)
    if arguments.weights:
        keys = ["data=physionet", f"data.root={arguments.root}", f"data.subjects={list(range(41, 61))}"]
        job = Job.load(compose([*PRETRAINED, f"method.weights='{arguments.weights}'", *keys]))
        for name, channels in MONTAGES.items():
            print(f"| {name} | {score(replace(job, data=on_channels(job.data, channels)))} |", flush=True)


if __name__ == "__main__":
    main()
