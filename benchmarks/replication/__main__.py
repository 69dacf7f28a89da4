"""Run the replication and rewrite its tables in docs/replication.md. Finished folds are skipped."""

import argparse
import shlex
from pathlib import Path

from benchmarks.pages import DOCS, Page
from benchmarks.replication.page import claims, section
from benchmarks.replication.plan import Paper, data_keys, papers
from benchmarks.replication.scores import Arm
from eegshift.errors import EegshiftError
from eegshift.experiment.config import Settings, compose
from eegshift.experiment.job import Job
from eegshift.experiment.run import run
from eegshift.report.entry import Entry
from eegshift.report.figures.canvas import style
from eegshift.report.figures.sources import fusion_scores
from eegshift.storage import write_text


def _arms(paper: Paper, given: argparse.Namespace) -> dict[str, Arm]:
    """The paper's runs: all of them, or with `--no-training` those that are finished."""
    arms = {}
    for name in paper.arms:
        overrides = paper.overrides(name, [*data_keys(given.iv2b, given.mne_data), *given.keys])
        settings, folder = compose(overrides), given.out / paper.key / name
        if given.no_training and not _is_finished(settings, folder):
            continue
        print(f"python train.py {shlex.join(overrides)}", flush=True)
        stored = run(settings, folder)
        stored.raise_errors()
        arms[name] = Arm(stored, paper.metric)
    return arms


def _is_finished(settings: Settings, folder: Path) -> bool:
    if not folder.is_dir():
        return False
    job = Job.load(settings)
    return all((folder / "folds" / job.fold_id(fold)).is_dir() for fold in job.folds())


def _rewrite(path: Path, name: str, paragraphs: list[str]) -> None:
    page = Page(path)
    page.replace(name, paragraphs)
    page.save()


def _draw_rounds(arm: Arm, path: Path) -> None:
    """Only for an arm whose fusion has rounds."""
    with style():
        if chart := fusion_scores(Entry.of([arm.run])):
            write_text(path, chart.render("svg").decode())


def replicate(given: argparse.Namespace) -> None:
    _rewrite(given.page, "claims", [claims()])
    for paper in papers():
        if paper.key in given.papers:
            arms = _arms(paper, given)
            _rewrite(given.page, paper.key, section(paper, arms))
            if "full" in arms:
                _draw_rounds(arms["full"], given.page.with_name(f"replication_{paper.key}.svg"))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.replication", description=__doc__)
    parser.add_argument("iv2b", help='the folder of the 2b copy, or "public" to download the full set')
    parser.add_argument("mne_data", help="where downloads are kept")
    names = [paper.key for paper in papers()]
    parser.add_argument("--papers", nargs="*", choices=names, default=names, help="default: all")
    parser.add_argument("--no-training", action="store_true", help="write the page from the finished runs")
    parser.add_argument("--keys", nargs="+", default=[], metavar="KEY=VALUE", help="such as workers=1")
    parser.add_argument("--out", type=Path, default=Path("outputs/replication"), help="where the runs go")
    parser.add_argument("--page", type=Path, default=DOCS / "replication.md")
    try:
        replicate(parser.parse_args())
    except EegshiftError as error:
        raise SystemExit(f"Error: {error}") from None


if __name__ == "__main__":
    main()
