"""Run the replication and rewrite its tables in docs/replication.md. Finished folds are skipped."""

import argparse
import shlex
from pathlib import Path

from benchmarks.pages import DOCS, Page
from benchmarks.replication.page import DATA_NAMES, section
from benchmarks.replication.plan import data_keys, papers
from benchmarks.replication.scores import Arm
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.run import run


def replicate(given: argparse.Namespace) -> None:
    keys = data_keys(given.iv2b, given.mne_data)
    for paper in papers():
        if given.papers and paper.key not in given.papers:
            continue
        for data in paper.data:
            if given.data and data not in given.data:
                continue
            arms = {}
            for arm in paper.arms:
                overrides = paper.overrides(data, arm, [*keys[data], *given.keys])
                print(f"python train.py {shlex.join(overrides)}", flush=True)
                stored = run(compose(overrides), given.out / paper.key / data / arm)
                stored.raise_errors()
                arms[arm] = Arm(stored, paper.metric)
            page = Page(given.page)
            page.replace(f"{paper.key} {data}", section(paper, data, arms))
            page.save()


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.replication", description=__doc__)
    parser.add_argument("iv2b", help='the folder of the 2b copy, or "public" to download the full set')
    parser.add_argument("mne_data", help="where downloads are kept")
    parser.add_argument("--papers", nargs="+", choices=[paper.key for paper in papers()], help="default: all")
    parser.add_argument("--data", nargs="+", choices=DATA_NAMES, help="default: all")
    parser.add_argument("--keys", nargs="+", default=[], metavar="KEY=VALUE", help="such as workers=1")
    parser.add_argument("--out", type=Path, default=Path("outputs/replication"), help="where the runs go")
    parser.add_argument("--page", type=Path, default=DOCS / "replication.md")
    try:
        replicate(parser.parse_args())
    except EegshiftError as error:
        raise SystemExit(f"Error: {error}") from None


if __name__ == "__main__":
    main()
