"""`eegshift stream DECODER`: live class probabilities from a Lab Streaming Layer stream."""

import csv
import math
import sys

from eegshift.cli.decoder_arguments import decoder_parser


def main(argv: list[str]) -> None:
    parser = decoder_parser("stream", "Decode a live LSL stream; publish the probabilities, and print them.")
    add = parser.add_argument
    add("--name", help="the EEG stream (default: the only one of type EEG)")
    add("--outlet", default="eegshift", help="the name to publish under (default: %(default)s)")
    add("--step", type=float, default=0.25, help="seconds between decisions (default: %(default)s)")
    add("--unit", help="V, mV, uV or nV (default: by amplitude)")
    add("--no-recentre", dest="recentre", action="store_false", help="keep the re-centring as it was adapted")
    add(
        "--wait",
        type=float,
        default=30,
        help="seconds to look for the stream at first (default: %(default)s)",
    )
    add("--duration", type=float, default=math.inf, help="seconds to run for (default: until Ctrl-C)")
    arguments = vars(parser.parse_args(argv))

    from threadpoolctl import threadpool_limits

    from eegshift.decoder.lsl import StreamOptions, decode_stream
    from eegshift.experiment.decoders import open_decoder
    from eegshift.storage import as_text

    where = [arguments.pop(name) for name in ("decoder", "target", "trust")]
    options, decoder = StreamOptions(**arguments), open_decoder(*where)
    classes = decoder.geometry.classes
    table = csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["time", "predicted", *(f"p_{name}" for name in classes)])
    # One window is too little work to share out: more threads only add jitter.
    with threadpool_limits(1):
        for time, probabilities in decode_stream(decoder, options):
            predicted = as_text(classes[probabilities.argmax()])
            table.writerow([f"{time:.3f}", predicted, *(f"{p:.4f}" for p in probabilities)])
            sys.stdout.flush()
