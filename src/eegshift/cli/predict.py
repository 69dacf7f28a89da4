"""`eegshift predict DECODER PATH [-o CSV]`: a class and probabilities for each trial."""

import sys

from eegshift.cli.decoder_arguments import add_recording, decoder_parser, expanded, until_the_pipe_closes


def main(argv: list[str]) -> None:
    parser = decoder_parser("predict", "Decode each trial of a recording.")
    add_recording(parser)
    parser.add_argument("-o", "--output", type=expanded, help="the CSV file to write (default: print it)")
    parser.add_argument(
        "--online",
        action="store_true",
        help="decode as a live decoder would: in order, and using only the signal up to each trial's end",
    )
    arguments = parser.parse_intermixed_args(argv)

    from eegshift.decoder.predictions import predict
    from eegshift.experiment import decoders
    from eegshift.outputs import check_destination, mark

    spec = decoders.recording_spec(arguments.path, arguments.keys)
    if arguments.output:
        check_destination(arguments.output, ".csv", [arguments.path])
    decoder, person = decoders.open_with_person(arguments.decoder, arguments.target, arguments.trust, spec)
    predictions = predict(decoder, person, arguments.online)
    if arguments.output:
        predictions.save(arguments.output)
        mark(arguments.output)
        print(f"{predictions.summary()}\nPredictions: {arguments.output}")
    else:
        with until_the_pipe_closes():
            predictions.print(sys.stdout)
        print(predictions.summary(), file=sys.stderr)
