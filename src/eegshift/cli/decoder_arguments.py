"""What the commands on decoders share: their arguments, and writing to a pipe."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def expanded(text: str) -> Path:
    return Path(text).expanduser()


@contextmanager
def until_the_pipe_closes() -> Iterator[None]:
    """A reader that has had enough, such as `head`, is no error."""
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def decoder_parser(command: str, description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"eegshift {command}", description=description, allow_abbrev=False)
    parser.add_argument(
        "decoder",
        type=expanded,
        help="a decoder file, the folder of a run or of one of its folds, or `pretrained` for the built-in "
        "decoder",
    )
    parser.add_argument(
        "--target",
        metavar="SUBJECT",
        help="if the decoder is a run's folder: use the model that was tested on this subject",
    )
    parser.add_argument(
        "--trust",
        action="append",
        default=[],
        metavar="CLASS",
        help="a class of your own that the decoder may import, such as my_lab.MyEncoder",
    )
    return parser


def add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", help="one person's recording, or a folder of their recordings")
    add_reader_keys(parser)


def add_reader_keys(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "keys",
        nargs="*",
        default=[],
        metavar="data.KEY=VALUE",
        help="how to read the recording, such as 'data.events={T1:left_hand,T2:right_hand}'",
    )
