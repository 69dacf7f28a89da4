"""`eegshift export DECODER -o FILE`: a network as ONNX, or a run's fold as a decoder file."""

from eegshift.cli.decoder_arguments import decoder_parser, expanded
from eegshift.errors import EegshiftError


def main(argv: list[str]) -> None:
    parser = decoder_parser("export", "Write a network decoder as ONNX, or a run's fold as a decoder file.")
    parser.add_argument("-o", "--output", type=expanded, required=True, help="a .onnx or .safetensors file")
    arguments = parser.parse_args(argv)
    output, suffix = arguments.output, arguments.output.suffix.lower()
    if suffix not in (".onnx", ".safetensors"):
        raise EegshiftError(f"-o {output} must end in .onnx or .safetensors, which chooses the format.")

    from eegshift.decoder.destination import check_destination
    from eegshift.experiment.decoders import open_decoder, stored_files

    check_destination(output, suffix, stored_files(arguments.decoder))
    decoder = open_decoder(arguments.decoder, arguments.target, arguments.trust)
    if suffix == ".safetensors":
        decoder.save(output)
        print(f"Decoder: {output}")
        return

    from eegshift.decoder.export import export_onnx

    difference, shape = export_onnx(decoder, output), decoder.geometry
    print(f"ONNX: {output}, within {difference:.0e} of PyTorch in onnxruntime.")
    print(
        f"Input: signals (trials, {len(shape.ch_names)}, {shape.n_times}), microvolts at {shape.sfreq:g} Hz, "
        f"{shape.window[0]:g} to {shape.window[1]:g} s from the cue, already filtered by "
        f"{decoder.preprocessing.conditioning.key}."
    )
    print(f"Output: probabilities of {', '.join(shape.classes)}.")
