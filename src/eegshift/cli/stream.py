"""`eegshift stream DECODER`: live probabilities or commands, from LSL, a recording or a simulation."""

import argparse
import csv
import math
import sys
from collections.abc import Iterator
from dataclasses import fields, replace
from typing import TYPE_CHECKING

from eegshift.cli.decoder_arguments import add_reader_keys, decoder_parser, until_the_pipe_closes
from eegshift.cli.sitting_arguments import (
    add_server,
    add_signal,
    check_signal,
    lsl_amplifier,
    playback_speed,
    refuse,
)
from eegshift.errors import EegshiftError

if TYPE_CHECKING:
    from eegshift.decoder import Decoder
    from eegshift.decoder.live import DecoderFor, Reading, StreamOptions


def _parser() -> argparse.ArgumentParser:
    parser = decoder_parser(
        "stream",
        "Decode live EEG from Lab Streaming Layer (LSL). The class probabilities are displayed and sent on "
        "as a stream.",
    )
    add = parser.add_argument
    add(
        "--commands",
        action="store_true",
        help="send single commands: one when a class has been likely for long enough, and then a pause",
    )
    add("--outlet", default="eegshift", help="the name of the LSL stream that is sent (default: %(default)s)")
    add("--step", type=float, default=0.25, help="seconds between decisions (default: %(default)s)")
    add(
        "--no-recentre",
        dest="recentre",
        action="store_false",
        help="do not update the re-centring as the signal drifts",
    )
    add("--no-quality", dest="quality", action="store_false", help="do not watch for faulty electrodes")
    add(
        "--threshold",
        type=float,
        default=0,
        help="send no decision whose probability is below this; with --commands, the running mean "
        "probability that triggers a command (default: the one that `eegshift adapt` chose)",
    )
    add("--duration", type=float, default=math.inf, help="seconds to run for (default: until Ctrl-C)")
    add("--csv", action="store_true", help="print CSV rows instead of the moving bar")
    add_signal(parser)
    add_server(parser, port=8765, with_origins=True)
    add_reader_keys(parser)
    return parser


def main(argv: list[str]) -> None:
    parser = _parser()
    given = parser.parse_intermixed_args(argv)
    check_signal(parser, given)
    if given.replay or given.simulate:
        refuse(parser, given, ["outlet"], "--simulate and --replay publish no LSL stream")
    if not given.commands:
        refuse(parser, given, ["port", "allow_host", "allow_origin"], "Only --commands has a local page")

    from threadpoolctl import threadpool_limits

    from eegshift.cli.meter import show_meter, write_rows
    from eegshift.decoder.live import StreamOptions
    from eegshift.experiment.decoders import open_for_channels

    options = StreamOptions(**{field.name: getattr(given, field.name) for field in fields(StreamOptions)})
    decoder_for, classes = open_for_channels(given.decoder, given.target, given.trust)
    # One window is too little work to share out: more threads only add jitter.
    with threadpool_limits(1), until_the_pipe_closes():
        if given.commands:
            _send_commands(given, options, decoder_for, classes)
        elif sys.stdout.isatty() and not given.csv:
            show_meter(_readings(given, options, decoder_for), classes, sys.stdout)
        else:
            write_rows(_readings(given, options, decoder_for), classes, sys.stdout)


def _readings(
    given: argparse.Namespace, options: "StreamOptions", decoder_for: "DecoderFor"
) -> Iterator["Reading"]:
    import numpy as np

    from eegshift.decoder.amplifier import decode, decoder_of
    from eegshift.decoder.lsl import published
    from eegshift.decoder.replay import replay
    from eegshift.experiment.decoders import recording_spec
    from eegshift.sitting.virtual_amplifiers import SelfPacedPerson

    speed = playback_speed(given)
    if given.replay:
        if given.speed is None and not given.commands and not sys.stdout.isatty():
            speed = math.inf  # nobody is watching
        return replay(decoder_for, recording_spec(given.replay, given.keys), options, speed)
    if given.simulate:
        decoder = decoder_for(SelfPacedPerson.ch_names)
        person = SelfPacedPerson(decoder.geometry.classes, np.random.default_rng(0), speed)
        return decode(person, decoder, options)
    amplifier = lsl_amplifier(given)
    decoder = decoder_of(amplifier, decoder_for)
    return published(decode(amplifier, decoder, options), options.outlet, decoder.geometry.classes)


def _send_commands(
    given: argparse.Namespace, options: "StreamOptions", decoder_for: "DecoderFor", classes: tuple[str, ...]
) -> None:
    from eegshift.decoder.lsl import marker_outlet
    from eegshift.sitting.commands import Commander, centres_on_rest, require_rest
    from eegshift.sitting.server import PageServer
    from eegshift.storage import as_text

    require_rest(classes)
    decoder = decoder_for(())  # a stored one, which is the same for any channels
    commander = Commander(decoder.geometry, _command_threshold(decoder, options), options.step)
    if options.recentre and not centres_on_rest(decoder):
        print("Re-centring is off, because a long rest would bias this decoder.", file=sys.stderr)
        options = replace(options, recentre=False)

    with PageServer("commands", given.port, given.allow_origin, given.allow_host) as page:
        readings = _readings(given, replace(options, threshold=0), decoder_for)
        publish = None
        if not (given.replay or given.simulate):
            publish = marker_outlet(f"{options.outlet}-commands")
        print(f"Commands are at {page.url}events, and an example page at {page.url}", file=sys.stderr)
        table = csv.writer(sys.stdout, lineterminator="\n")
        table.writerow(["time", "command", "evidence"])
        sys.stdout.flush()
        for reading in readings:
            command = commander.take(reading)
            page.send(commander.status(reading), keep=True, topic="status")
            if command is None:
                continue
            if publish is not None:
                publish(command.name, command.time)
            page.send({"command": command.name, "time": command.time, "evidence": command.evidence})
            table.writerow([f"{command.time:.3f}", as_text(command.name), f"{command.evidence:.3f}"])
            sys.stdout.flush()


def _command_threshold(decoder: "Decoder", options: "StreamOptions") -> float:
    from eegshift.sitting.threshold import PLAYBACK_NEEDS

    threshold = options.threshold or decoder.provenance.command_threshold
    if threshold is None:
        raise EegshiftError(
            f"The decoder has no threshold for commands. `eegshift adapt --use-labels` chooses one only "
            f"where it can try commands. {PLAYBACK_NEEDS} Or give your own, such as --threshold 0.8."
        )
    return threshold
