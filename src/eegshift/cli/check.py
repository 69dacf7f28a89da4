"""`eegshift check RECORDING -o PAGE.html`: whether a sitting can be decoded, and what to do next."""

import argparse
import shlex

from eegshift.cli.decoder_arguments import add_recording, expanded
from eegshift.cli.sitting_arguments import add_false_commands


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="eegshift check",
        description="Say whether one person's recording can be decoded, and what to do next.",
        allow_abbrev=False,
    )
    add_recording(parser)
    parser.add_argument("-o", "--output", metavar="PAGE", type=expanded, help="also write an HTML page")
    add_false_commands(parser)
    given = parser.parse_intermixed_args(argv)

    from eegshift.experiment.decoders import recording_spec
    from eegshift.report.html import require_writable
    from eegshift.sitting.check import check_sitting
    from eegshift.sitting.threshold import checked_rate
    from eegshift.sitting.verdict import sentences, write_page

    if given.output:
        require_writable(given.output)
    found = check_sitting(recording_spec(given.path, given.keys), checked_rate(given.false_commands))
    words = [given.path, *given.keys]
    if given.false_commands is not None and found.control is not None:
        words += ["--false-commands", f"{given.false_commands:g}"]
    answer = sentences(found, shlex.join(words))
    print(*answer, sep="\n")
    if given.output:
        write_page(found, answer, given.output)
        print(f"Report: {given.output}")
