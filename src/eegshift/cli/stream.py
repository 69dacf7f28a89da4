"""`eegshift stream DECODER`: live class probabilities from a Lab Streaming Layer stream, or a replay."""

import math
import sys

from eegshift.cli.decoder_arguments import add_reader_keys, decoder_parser, until_the_pipe_closes
from eegshift.errors import EegshiftError


def main(argv: list[str]) -> None:
    parser = decoder_parser("stream", "Decode a live LSL stream; publish the probabilities, and show them.")
    add = parser.add_argument
    add("--name", help="the EEG stream (default: the only one of type EEG)")
    add("--outlet", default="eegshift", help="the name to publish under (default: %(default)s)")
    add("--step", type=float, default=0.25, help="seconds between decisions (default: %(default)s)")
    add("--unit", help="V, mV, uV or nV (default: by amplitude)")
    add("--no-recentre", dest="recentre", action="store_false", help="keep the re-centring as it was adapted")
    add("--no-quality", dest="quality", action="store_false", help="decide even with a faulty electrode")
    add("--threshold", type=float, default=0, help="send no decision whose probability is below this")
    add("--wait", type=float, default=30, help="seconds to look for the stream (default: %(default)s)")
    add("--duration", type=float, default=math.inf, help="seconds to run for (default: until Ctrl-C)")
    add("--replay", metavar="FILE", help="play this recording, in place of a stream; nothing is published")
    add("--speed", type=float, help="of the replay (default: 1 on a terminal, else as fast as it can)")
    add("--csv", action="store_true", help="write CSV on a terminal too, in place of the meter")
    add_reader_keys(parser)
    arguments = vars(parser.parse_intermixed_args(argv))
    where = [arguments.pop(name) for name in ("decoder", "target", "trust")]
    file, speed, keys, as_csv = (arguments.pop(name) for name in ("replay", "speed", "keys", "csv"))
    if file is None and (keys or speed is not None):
        raise EegshiftError(f"{keys[0] if keys else '--speed'} applies to a recording: add --replay FILE.")
    if file is not None and any(
        arguments[key] != parser.get_default(key) for key in ("name", "outlet", "wait")
    ):
        raise EegshiftError("--replay uses no LSL stream, so it takes no --name, --outlet or --wait.")

    from threadpoolctl import threadpool_limits

    from eegshift.cli.meter import show_meter, write_rows
    from eegshift.decoder.live import StreamOptions
    from eegshift.decoder.lsl import decode_stream
    from eegshift.decoder.replay import replay
    from eegshift.experiment.decoders import open_for_channels, recording_spec

    options, (decoder_for, classes) = StreamOptions(**arguments), open_for_channels(*where)
    on_terminal = sys.stdout.isatty()
    if file is None:
        readings = decode_stream(decoder_for, options)
    else:
        speed = (1 if on_terminal else math.inf) if speed is None else speed
        readings = replay(decoder_for, recording_spec(file, keys), options, speed)
    # One window is too little work to share out: more threads only add jitter.
    with threadpool_limits(1), until_the_pipe_closes():
        (show_meter if on_terminal and not as_csv else write_rows)(readings, classes, sys.stdout)
