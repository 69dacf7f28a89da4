"""What each ingredient of the default method is worth: one run without it, as a Markdown table.

python benchmarks/default_ablation.py outputs/ablation data=iv2b protocol=loso_official
"""

import argparse
from pathlib import Path

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.run import run
from eegshift.experiment.store import StoredRun

ABLATIONS = {
    "one_band": ["method.bands=[[8,30]]"],
    "no_onset": ["method.onset=0"],
    "one_window": ["method.onset=0", "method.n_windows=1"],
    "light_pairs": ["method.pair_weight=0.4"],
    "raw_length": ["method.unit_length=false"],
    "fixed_penalty": ["method.ample_seconds=0"],
    "no_reflection": ["method.reflect=false"],
    "power_removed": ["method.overall_power=false"],
    "no_co_training": ["method.co_training=0"],
    "unchecked_co_training": ["method.check_agreement=false"],
    "no_rebalancing": ["method.rebalance=false"],
    "motor_channels": ["method.channel_sets=[sensorimotor]"],
    "dense_powers": ["method.dense_pairs=false"],
    "components": ["method.n_components=12"],
    "separate_views": ["method.joint=false"],
    "weighed_views": ["method.weigh_views=true"],
}


def finished_run(folder: Path, overrides: list[str]) -> StoredRun:
    stored = run(compose(overrides), folder)
    if stored.errors:
        raise EegshiftError(stored.errors[0])
    return stored


def percentages(stored: StoredRun) -> np.ndarray:
    """(folds,) balanced accuracies."""
    return np.array([100 * fold.result["balanced_accuracy"] for fold in stored.folds])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("output_dir", type=Path, help="holds a run per row; naming it again resumes them")
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="as for train.py")
    parser.add_argument("--only", nargs="*", choices=ABLATIONS, default=ABLATIONS, help="the rows to run")
    arguments = parser.parse_args()

    whole = finished_run(arguments.output_dir / "default", arguments.overrides)
    data, reference = whole.manifest["data"], percentages(whole)
    seconds = sum(fold.result["seconds"] for fold in whole.folds)
    print(f"{data['name']}, {whole.manifest['protocol']}: {len(reference)} folds in {seconds:.0f} s.")
    print(data["note"] or "")
    print("| Setting | Balanced accuracy % | Change ± standard error |\n|---|---|---|")
    print(f"| default | {reference.mean():.1f} | |", flush=True)
    for name in arguments.only:
        scores = percentages(finished_run(arguments.output_dir / name, arguments.overrides + ABLATIONS[name]))
        change = scores - reference
        error = f" ± {change.std(ddof=1) / np.sqrt(len(change)):.1f}" if len(change) > 1 else ""
        setting = " ".join(ABLATIONS[name])
        print(f"| `{setting}` | {scores.mean():.1f} | {change.mean():+.1f}{error} |", flush=True)


if __name__ == "__main__":
    try:
        main()
    except EegshiftError as error:
        raise SystemExit(str(error)) from None
