"""The arguments that `record`, `check`, `adapt` and `stream` share."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from eegshift.errors import EegshiftError

if TYPE_CHECKING:
    from eegshift.decoder.lsl import LslAmplifier

LSL_ONLY = ("name", "type", "source_id", "channels", "wait")


def names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def add_signal(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the signal")
    add = group.add_argument
    add("--name", help="the LSL stream's name (default: the only stream of type EEG or ExG)")
    add("--type", help="the stream's type, such as EEG")
    add("--source-id", help="the stream's source id, to tell two amplifiers of the same make apart")
    add(
        "--channels",
        type=names,
        help="the names of the stream's channels in order, such as C3,Cz,C4,none; `none` skips a channel",
    )
    add(
        "--unit",
        help="V, mV, uV or nV (default: the unit that the stream declares, or else a guess from its "
        "amplitude)",
    )
    add("--wait", type=float, default=30, help="seconds to look for the stream (default: %(default)s)")
    add("--simulate", action="store_true", help="simulate a person, instead of reading a stream")
    add("--replay", metavar="FILE", help="play this recording, instead of reading a stream")
    add("--speed", type=float, help="how fast --simulate or --replay plays; 1 is real time")


def check_signal(parser: argparse.ArgumentParser, given: argparse.Namespace) -> None:
    if given.simulate and given.replay:
        raise EegshiftError("Choose one of --simulate and --replay.")
    if given.keys and not given.replay:
        raise EegshiftError(
            f"{given.keys[0]} applies to a recording: add --replay FILE. "
            "For a stream, --channels names the channels and --unit gives the unit."
        )
    if given.simulate or given.replay:
        refuse(parser, given, LSL_ONLY, "--simulate and --replay use no LSL stream")
    elif given.speed is not None:
        raise EegshiftError("A live stream has no --speed. Leave it out, or add --replay FILE or --simulate.")
    if not given.wait > 0:
        raise EegshiftError("--wait must be a time in seconds, above 0.")


def refuse(parser: argparse.ArgumentParser, given: argparse.Namespace, keys: Sequence[str], why: str) -> None:
    """Refuse any of these options that the user has set."""
    for key in keys:
        if getattr(given, key) != parser.get_default(key):
            raise EegshiftError(f"{why}, so leave out --{key.replace('_', '-')}.")


def lsl_amplifier(given: argparse.Namespace) -> "LslAmplifier":
    """Connect to the stream that the options describe."""
    from eegshift.decoder.lsl import LslAmplifier, Wanted

    return LslAmplifier(Wanted(given.name, given.type, given.source_id, given.channels), given.wait)


def playback_speed(given: argparse.Namespace) -> float:
    """The speed of --simulate or --replay, which is real time unless the user sets it."""
    if given.speed is None:
        return 1.0
    return given.speed


def add_server(parser: argparse.ArgumentParser, port: int, with_origins: bool) -> None:
    add = parser.add_argument_group("the local page").add_argument
    add(
        "--port",
        type=int,
        default=port,
        help="the page's port on 127.0.0.1; 0 takes any free one (default: %(default)s)",
    )
    add(
        "--allow-host",
        action="append",
        default=[],
        metavar="NAME",
        help="another host name under which the page may be opened, for example through a tunnel",
    )
    if with_origins:
        add(
            "--allow-origin",
            action="append",
            default=[],
            metavar="ORIGIN",
            help="a web page of your own that may receive the commands, such as http://localhost:3000",
        )


def add_false_commands(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--false-commands",
        type=float,
        metavar="RATE",
        help="how many unintended commands you accept per minute of rest; needs a class named rest "
        "(default: 1)",
    )
