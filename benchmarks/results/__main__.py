"""Run all that docs/results.md shows, and rewrite its tables and its figure. Finished work is skipped."""

import argparse
import json
import logging
import subprocess
import sys
from pathlib import Path

from benchmarks.pages import DOCS, Page
from benchmarks.results import faults, live
from benchmarks.results.plan import CONTRASTS, FILES, HERE, WEIGHTS, Places
from benchmarks.results.tables import rewrite
from eegshift.errors import EegshiftError
from eegshift.identity import identity
from eegshift.storage import write_json

# What `compare` cannot run. Each gives the rows of the page's section of that name.
MEASURES = {"live": live.accuracy, "commands": live.commands, "faults": faults.rows}
PARTS = ["weights", *FILES, *MEASURES]


def run_part(name: str, places: Places) -> None:
    print(f"\n== {name}", flush=True)
    if name in FILES:
        arguments = [str(FILES[name]), "-o", name, *places.keys(name)]
        _python(["-m", "eegshift", "compare", *arguments], places)
        return

    record = places.out / f"{name}.json"
    made_by = identity(MEASURES.get(name), str(places))
    if record.is_file() and json.loads(record.read_text("utf-8"))["made_by"] == made_by:
        return
    rows = None
    if name in MEASURES:
        rows = MEASURES[name](places)
    else:
        for script, file in (("pretrain.py", WEIGHTS), ("pretrain_contrasts.py", CONTRASTS)):
            _python(
                [str(HERE.parent / script), f"--root={places.mne_data}", "--people=40", "-o", file], places
            )
    write_json(record, {"made_by": made_by, "rows": rows})


def _python(arguments: list[str], places: Places) -> None:
    if status := subprocess.run([sys.executable, *arguments], cwd=places.out).returncode:
        raise SystemExit(status)  # it has said why


def _whole_path(text: str) -> Path:
    return Path(text).expanduser().resolve()


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.results", description=__doc__)
    parser.add_argument("iv2b", type=_whole_path, help="the folder of the reduced 2b copy")
    parser.add_argument("mne_data", type=_whole_path, help="where downloads are kept")
    parser.add_argument(
        "--only",
        nargs="*",
        choices=PARTS,
        default=PARTS,
        metavar="PART",
        help=f"run just these of {', '.join(PARTS)}; with none, write the page from the stored runs",
    )
    parser.add_argument("--out", type=_whole_path, default="outputs/results", help="where the runs go")
    parser.add_argument("--page", type=Path, default=DOCS / "results.md")
    given = parser.parse_args()
    logging.disable(logging.WARNING)  # notices about single people would bury the progress

    places = Places(given.iv2b, given.mne_data, given.out)
    places.out.mkdir(parents=True, exist_ok=True)
    try:
        for name in given.only:
            run_part(name, places)
        rewrite(Page(given.page), places.out)
    except EegshiftError as error:
        raise SystemExit(f"Error: {error}") from None
    print(f"Rewrote {given.page}")


if __name__ == "__main__":
    main()
