"""The arguments that the commands on decoders share."""

import argparse
from pathlib import Path


def expanded(text: str) -> Path:
    return Path(text).expanduser()


def decoder_parser(command: str, description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=f"eegshift {command}", description=description, allow_abbrev=False)
    parser.add_argument("decoder", type=expanded, help="a decoder file, a fold's folder, or a run's folder")
    parser.add_argument("--target", metavar="SUBJECT", help="with a run's folder: whose fold to take")
    parser.add_argument(
        "--trust",
        action="append",
        default=[],
        metavar="CLASS",
        help="a class of your own that the decoder may import, such as my_lab.MyEncoder",
    )
    return parser


def add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", help="one person's recording, or a folder of their runs")
    parser.add_argument(
        "keys",
        nargs="*",
        default=[],
        metavar="data.KEY=VALUE",
        help="how to read it, such as 'data.events={T1:left_hand,T2:right_hand}'",
    )
