"""`eegshift export DECODER -o FILE`: a decoder as ONNX, or a run's fold as a decoder file."""

import logging

from eegshift.cli.decoder_arguments import decoder_parser, expanded
from eegshift.errors import EegshiftError

log = logging.getLogger(__name__)


def main(argv: list[str]) -> None:
    parser = decoder_parser("export", "Save a decoder as ONNX, or save a model from a run as a decoder file.")
    parser.add_argument(
        "-o",
        "--output",
        type=expanded,
        required=True,
        help="the file to write, which ends in .onnx or .safetensors",
    )
    parser.add_argument(
        "--channels",
        metavar="A,B,...",
        help="for the pretrained decoder: the channels that your headset has (default: C3,Cz,C4)",
    )
    arguments = parser.parse_args(argv)
    output = arguments.output
    suffix = arguments.output.suffix.lower()
    if suffix not in (".onnx", ".safetensors"):
        raise EegshiftError(f"-o {output} must end in .onnx or .safetensors, which chooses the format.")

    from eegshift.decoder.person import awaits_a_person
    from eegshift.experiment.decoders import names_pretrained, open_for_channels
    from eegshift.outputs import check_destination, mark

    check_destination(output, suffix, [arguments.decoder])
    if arguments.channels and not names_pretrained(arguments.decoder, arguments.target):
        raise EegshiftError(
            f"--channels is for pretrained only. {arguments.decoder} has fixed channels, so leave it out."
        )
    decoder_for, _ = open_for_channels(arguments.decoder, arguments.target, arguments.trust)
    decoder = decoder_for((arguments.channels or "C3,Cz,C4").split(","))
    if suffix == ".safetensors":
        decoder.save(output)
        mark(output)
        print(f"Decoder: {output}")
        return

    from eegshift.decoder.export import export_onnx

    if awaits_a_person(decoder):  # a graph cannot re-centre itself
        log.warning(
            "The decoder is not adapted to a person, which costs accuracy. Run `eegshift adapt` first."
        )
    difference = export_onnx(decoder, output)
    mark(output)
    shape = decoder.geometry
    print(f"ONNX: {output}. In onnxruntime, its probabilities are within {difference:.0e} of the decoder's.")
    print(
        f"Input: signals (trials, {len(shape.ch_names)}, {shape.n_times}), microvolts at {shape.sfreq:g} Hz, "
        f"from {', '.join(shape.ch_names)}, "
        f"{shape.window[0]:g} to {shape.window[1]:g} s from the cue, already filtered by "
        f"{decoder.preprocessing.conditioning}."
    )
    print(f"Output: probabilities of {', '.join(shape.classes)}.")
