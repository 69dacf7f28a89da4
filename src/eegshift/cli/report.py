"""`eegshift report RUN... -o DIR`"""

import argparse
import gc
from pathlib import Path

from eegshift.errors import EegshiftError


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="eegshift report",
        description="Compare finished runs. This writes an HTML page, and each table and figure as a file.",
    )
    parser.add_argument(
        "runs",
        metavar="RUN",
        nargs="+",
        help="the folder of a run or a sweep; write NAME=FOLDER to give it a name in the tables",
    )
    parser.add_argument(
        "-o", "--output", metavar="DIR", type=Path, required=True, help="the folder to write to"
    )
    parser.add_argument(
        "--name",
        metavar="NAME=ROW",
        action="append",
        default=[],
        help="rename the row that the report would call ROW; may be repeated",
    )
    parser.add_argument("--reference", metavar="NAME", help="the row to test the others against")
    parser.add_argument(
        "--figures", choices=("svg", "pdf"), default="svg", help="the figures' file format (default: svg)"
    )
    parser.add_argument("--quick", action="store_true", help="write only the HTML page, with fewer figures")
    given = parser.parse_intermixed_args(argv)

    folders = []
    names: dict[str | Path, str] = {}
    for argument in given.runs:
        name, folder = _named_folder(argument)
        folders.append(folder)
        if name:
            names[folder] = name
    for argument in given.name:
        name, _, row = argument.partition("=")
        if not (name and row):
            raise EegshiftError(f"--name takes NAME=ROW, as in --name Ours=dann, not '{argument}'.")
        names[row] = name

    gc.set_threshold(1_000_000)  # a small report ends before its first collection
    from eegshift.report import write_report

    page = write_report(
        folders,
        given.output,
        given.quick,
        figure_format=given.figures,
        names=names,
        reference=given.reference,
    )
    print(f"Report: {page}")


def _named_folder(argument: str) -> tuple[str, Path]:
    """A name and a folder may each hold an equals sign, so the split is where a folder begins."""
    parts = argument.split("=")
    for n_parts in range(len(parts)):
        folder = Path("=".join(parts[n_parts:])).expanduser()
        if parts[n_parts] and folder.is_dir():
            return "=".join(parts[:n_parts]), folder
    return "", Path(argument)
