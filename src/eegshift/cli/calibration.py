"""`eegshift calibration KEY=VALUE... -o DIR`: how many calibration trials transfer saves."""

import argparse
import sys

from eegshift.cli.decoder_arguments import expanded


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="eegshift calibration",
        description="Measure how many calibration trials other people's data can replace. Accuracy is "
        "plotted "
        "against the number of labelled trials from the target subject, with and without the source "
        "subjects.",
    )
    parser.add_argument(
        "keys", nargs="*", metavar="KEY=VALUE", help="the settings of `eegshift train`, such as data=iv2b"
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="DIR",
        type=expanded,
        help="the folder to write to (default: a new one in outputs/)",
    )
    parser.add_argument(
        "--trials",
        metavar="N,N,...",
        type=_counts,
        help="the numbers of labelled trials to try (default: 0,5,10,20,... and all)",
    )
    given = parser.parse_intermixed_args(argv)

    from eegshift.analyses.calibration import calibration_curves, calibration_settings
    from eegshift.cli.terminal import plain_console, print_table
    from eegshift.errors import EegshiftError
    from eegshift.experiment.run import new_folder
    from eegshift.report.calibration import answer, curve_table, write_calibration_report
    from eegshift.report.html import require_writable

    if given.output:
        if (given.output / "run.json").exists() or any(given.output.glob("*/job.json")):
            raise EegshiftError(
                f"{given.output} holds a run, whose report would be lost. Name another folder."
            )
        require_writable(given.output / "report.html")
    curves = calibration_curves(calibration_settings(given.keys), given.trials, _progress)
    print_table(curve_table(curves))
    plain_console().print("\n".join(answer(curves)))
    print(f"Report: {write_calibration_report(curves, given.output or new_folder('calibration'))}")


def _counts(text: str) -> list[int]:
    try:
        return [int(count) for count in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"give whole numbers such as 0,10,40, not {text!r}") from None


def _progress(n_done: int, n_targets: int) -> None:
    if not sys.stderr.isatty():
        return
    print(f"\r{n_done} of {n_targets} targets", end="", file=sys.stderr)
    if n_done == n_targets:
        print(file=sys.stderr)
