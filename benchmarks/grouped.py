"""The figures of docs/grouped.md: `protocol=grouped` against `loso`, in score, CPU time and growth."""

import argparse
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.pages import points, table
from eegshift.experiment.config import compose
from eegshift.experiment.job import Job
from eegshift.experiment.run import run
from eegshift.report.statistics import summarise
from eegshift.storage import digest

_METHODS = ("dann", "msdan")
_SMALL_TRIALS = ("data.n_channels=6", "data.n_sessions=1", "data.n_trials=40")


def physionet(root: str, n_people: int) -> list[str]:
    subjects = ",".join(map(str, range(1, n_people + 1)))
    return ["data=physionet", f"data.root={root}", f"data.subjects=[{subjects}]", "data.quality=false"]


def cpu_seconds(keys: Sequence[str]) -> float:
    """Of a whole run in this process, into an empty folder, with its data already in the cache."""
    settings = compose([*keys, "workers=1"])
    Job.load(settings)
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        run(settings, folder).raise_errors()
        return time.process_time() - started


def warm_up(method: str) -> None:
    """So that neither side pays for the imports."""
    cpu_seconds([f"method={method}", "data.n_subjects=2", "trainer.max_steps=2", *_SMALL_TRIALS])


def scores(keys: Sequence[str], sweep: Path, name: str) -> np.ndarray:
    """(people,) balanced accuracies. Finished folds and starts in `sweep` are not trained again."""
    stored = run(compose([*keys, "workers=1"]), sweep / name, sweep=sweep)
    stored.raise_errors()
    return np.array([fold.result["balanced_accuracy"] for fold in stored.folds])


def compare_scores(given: argparse.Namespace) -> list[dict[str, str]]:
    rows = []
    for method in given.methods:
        loso = []
        grouped = []
        for seed in given.seeds:
            keys = [f"method={method}", f"seed={seed}", *physionet(given.root, 40)]
            loso.append(scores([*keys, "protocol=loso"], given.output, f"{method}-loso-{seed}"))
            name = f"{method}-grouped-{seed}-{digest(given.keys)[:6]}"
            grouped.append(scores([*keys, "protocol=grouped", *given.keys], given.output, name))
        row = {
            "Method": method,
            "`loso`": f"{100 * np.mean(loso):.1f}",
            "`grouped`": f"{100 * np.mean(grouped):.1f}",
            "Difference (95% interval)": points(summarise(np.mean(grouped, 0) - np.mean(loso, 0))),
        }
        rows.append(row)
    return rows


def compare_times(given: argparse.Namespace) -> list[dict[str, str]]:
    n_people = 60
    targets = ",".join(map(str, range(1, given.loso_targets + 1)))
    rows = []
    for method in given.methods:
        warm_up(method)
        keys = [f"method={method}", *physionet(given.root, n_people)]
        # First, so that it pays for preparing the people, which scaling would charge loso many times.
        grouped = cpu_seconds([*keys, "protocol=grouped"])
        loso = cpu_seconds([*keys, "protocol=loso", f"targets=[{targets}]"]) * n_people / given.loso_targets
        row = {
            "Method": method,
            f"`loso`, scaled from {given.loso_targets} targets": f"{loso:.0f} s",
            "`grouped`": f"{grouped:.0f} s",
            "Share": f"{grouped / loso:.2f}",
        }
        rows.append(row)
    return rows


def measure_growth(given: argparse.Namespace) -> list[dict[str, str]]:
    rows = []
    for method in given.methods:
        warm_up(method)
        keys = [f"method={method}", "protocol=grouped", *_SMALL_TRIALS]
        few = cpu_seconds([*keys, f"data.n_subjects={given.people}"])
        many = cpu_seconds([*keys, f"data.n_subjects={10 * given.people}"])
        row = {
            "Method": method,
            f"{given.people} simulated people": f"{few:.0f} s",
            f"{10 * given.people} simulated people": f"{many:.0f} s",
            "Ratio": f"{many / few:.1f}",
        }
        rows.append(row)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)

    score = commands.add_parser("score", help="both protocols' scores on PhysioNet subjects 1-40")
    score.set_defaults(measure=compare_scores)
    score.add_argument("root", metavar="MNE_DATA")
    score.add_argument("keys", metavar="KEY=VALUE", nargs="*", help="for the grouped runs")
    score.add_argument("-o", "--output", type=Path, default=Path("outputs/grouped"), help="it is resumed")
    score.add_argument("--seeds", type=int, nargs="+", default=[0])

    cpu = commands.add_parser("time", help="both protocols' CPU times on PhysioNet subjects 1-60")
    cpu.set_defaults(measure=compare_times)
    cpu.add_argument("root", metavar="MNE_DATA")
    cpu.add_argument("--loso-targets", type=int, default=3, help="loso is timed on this many, and scaled")

    growth = commands.add_parser("growth", help="the CPU time of ten times the simulated people")
    growth.set_defaults(measure=measure_growth)
    growth.add_argument("--people", type=int, default=20, help="the smaller number")

    for command in (score, cpu, growth):
        command.add_argument("--methods", nargs="+", default=_METHODS)
    given = parser.parse_args()
    print(table(given.measure(given), ["Method"]))


if __name__ == "__main__":
    main()
