"""`eegshift adapt DECODER PATH -o FILE`: a decoder for the person in a recording."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from eegshift.cli.decoder_arguments import add_recording, decoder_parser, expanded
from eegshift.cli.sitting_arguments import add_false_commands
from eegshift.errors import EegshiftError

if TYPE_CHECKING:
    from eegshift.sitting.labelled import LabelledSitting


def main(argv: list[str]) -> None:
    parser = decoder_parser(
        "adapt", "Adapt a decoder to a new person's recording. By default no labels are used."
    )
    add_recording(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=expanded,
        required=True,
        help="the file for the adapted decoder, such as person.safetensors",
    )
    parser.add_argument(
        "--use-labels",
        action="store_true",
        help="also learn from the class labels in the recording's markers",
    )
    add_false_commands(parser)
    parser.add_argument(
        "--refine",
        type=int,
        metavar="STEPS",
        help="for a neural network: finish with this many training steps, such as 10, that make its "
        "predictions on the recording more confident (information maximisation)",
    )
    parser.add_argument(
        "--sources",
        nargs="+",
        metavar="DATA",
        help="train again on these source subjects and the new person together, which some methods need; "
        "give a folder or data=NAME, followed by any data.KEY=VALUE settings",
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="the random seed for --sources and --refine (default: 0)"
    )
    parser.add_argument("--device", default="auto", help="where --sources trains: auto, cpu or cuda:N")
    parser.add_argument(
        "--threads", type=int, default=1, help="the CPU threads that --sources may use (default: %(default)s)"
    )
    arguments = parser.parse_intermixed_args(argv)

    from eegshift.experiment import decoders
    from eegshift.outputs import check_destination, mark
    from eegshift.sitting.labelled import LabelledSitting, classes_of, for_classes
    from eegshift.sitting.threshold import checked_rate

    rate = checked_rate(arguments.false_commands)
    spec = decoders.recording_spec(arguments.path, arguments.keys)
    inputs = [arguments.decoder, arguments.path]
    sources = None
    if arguments.sources:
        sources = decoders.sources_spec(arguments.sources)
        inputs.append(sources.path)
    check_destination(arguments.output, ".safetensors", inputs)
    decoder, person = decoders.open_with_person(arguments.decoder, arguments.target, arguments.trust, spec)
    if arguments.refine is not None:
        decoders.set_refinement(decoder, arguments.refine)
    sitting = None
    if arguments.use_labels and sources is None:
        if decoders.names_pretrained(arguments.decoder, arguments.target):
            decoder = for_classes(decoder, classes_of(person))
        sitting = LabelledSitting(decoder, person)
        person = sitting.person
    if arguments.false_commands is not None and not (sitting and sitting.has_rest):
        raise EegshiftError("--false-commands needs --use-labels, a class named rest, and no --sources.")
    decoders.adapt_decoder(decoder, person, arguments.use_labels, sources, vars(arguments))
    if sitting and sitting.has_rest:
        _set_command_threshold(sitting, rate, arguments.output)
    decoder.save(arguments.output)
    mark(arguments.output)
    print(f"Decoder: {arguments.output}")


def _has_threshold(decoder_file: Path) -> bool:
    from eegshift.storage import read_arrays

    header = json.loads(read_arrays(decoder_file)[1]["eegshift"])
    return "command_threshold" in header["provenance"]


def _set_command_threshold(sitting: "LabelledSitting", rate: float, output: Path) -> None:
    from eegshift.sitting.labelled import tried_commands
    from eegshift.sitting.threshold import PLAYBACK_NEEDS

    decoder = sitting.decoder
    if control := tried_commands(sitting, sitting.held_out(), rate):
        decoder.provenance = replace(decoder.provenance, command_threshold=control.threshold)
        print(*control.sentences(rate), sep="\n")
        return
    problem = f"No threshold for commands could be chosen. {PLAYBACK_NEEDS}"
    if output.exists() and _has_threshold(output):
        raise EegshiftError(f"{problem} {output} has one, so it is kept. Record more, or name another file.")
    print(problem)
