"""`eegshift fit KEY=VALUE... -o FILE`: a decoder from labelled subjects."""

import argparse
import shlex

from eegshift.cli.decoder_arguments import expanded


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="eegshift fit", description="Train a decoder on every subject of the data, with any method."
    )
    parser.add_argument(
        "keys",
        nargs="*",
        metavar="KEY=VALUE",
        help="the settings of `eegshift train`, such as data=physionet",
    )
    parser.add_argument(
        "-o",
        "--output",
        type=expanded,
        required=True,
        help="the file for the decoder, such as base.safetensors",
    )
    arguments = parser.parse_intermixed_args(argv)

    from eegshift.experiment.decoders import fit_decoder

    method = fit_decoder(arguments.keys, arguments.output).method
    next_step = ["eegshift", "adapt", str(arguments.output), "RECORDING", "-o", "person.safetensors"]
    if method.needs_target_labels:
        next_step.append("--use-labels")
    if method.needs_sources_to_adapt and not method.adapts_without_sources:
        next_step += ["--sources", "DATA"]
    print(f"Decoder: {arguments.output}")
    print(f"Next: {shlex.join(next_step)}")
