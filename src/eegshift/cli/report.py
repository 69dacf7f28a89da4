"""`eegshift report RUN... -o DIR`"""

import argparse
from pathlib import Path


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="eegshift report",
        description="Compare finished runs: a page, with its tables and figures as files.",
    )
    parser.add_argument("runs", metavar="RUN", type=Path, nargs="+", help="a run's or a sweep's folder")
    parser.add_argument("-o", "--output", metavar="DIR", type=Path, required=True, help="where to write")
    parser.add_argument("--figures", choices=("svg", "pdf"), default="svg", help="file format (default: svg)")
    parser.add_argument("--quick", action="store_true", help="write the page alone, with few diagnostics")
    given = parser.parse_args(argv)

    from eegshift.report import write_report

    print(f"Report: {write_report(given.runs, given.output, given.quick, figure_format=given.figures)}")
