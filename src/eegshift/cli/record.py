"""`eegshift record -o DIR`: cues in the browser, and the person's EEG in files that every command reads."""

import argparse
import shlex
import threading
import webbrowser
from typing import TYPE_CHECKING

from eegshift.cli.decoder_arguments import add_reader_keys, expanded
from eegshift.cli.sitting_arguments import (
    add_server,
    add_signal,
    check_signal,
    lsl_amplifier,
    names,
    playback_speed,
    refuse,
)

if TYPE_CHECKING:
    from eegshift.decoder import Decoder
    from eegshift.decoder.amplifier import Amplifier
    from eegshift.sitting.feedback import Feedback
    from eegshift.sitting.plan import Plan

_DESIGN = ("classes", "runs", "cues", "seconds")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="eegshift record",
        description="Show cues in the browser, and record a person's EEG from a Lab Streaming Layer (LSL) "
        "stream.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add(
        "-o",
        "--output",
        metavar="DIR",
        type=expanded,
        required=True,
        help="the person's folder; each recording session gets a sub-folder",
    )
    add("--classes", type=names, help="the classes to cue (default: left,right,rest, or those of --decoder)")
    add("--runs", type=int, help="the number of runs, with a break between them (default: 4)")
    add("--cues", type=int, help="the number of cues of each class in a run (default: 8)")
    add("--seconds", type=float, help="the length of a cue in seconds (default: 4)")
    add(
        "--seed",
        type=int,
        help="the random seed for the order of the cues and for --simulate (default: a new one)",
    )
    add(
        "--decoder",
        type=expanded,
        help="a decoder file or `pretrained`; it gives feedback during each cue, and learns from it "
        "afterwards",
    )
    add(
        "--trust",
        action="append",
        default=[],
        metavar="CLASS",
        help="a Python class of your own that --decoder may import",
    )
    add(
        "--no-browser",
        dest="browser",
        action="store_false",
        help="print the address of the page, but do not open it",
    )
    add_signal(parser)
    add_server(parser, port=0, with_origins=False)
    add_reader_keys(parser)
    return parser


def main(argv: list[str]) -> None:
    parser = _parser()
    given = parser.parse_intermixed_args(argv)
    check_signal(parser, given)
    if given.replay:
        refuse(parser, given, _DESIGN, "--replay uses the recording's own cues")

    from threadpoolctl import threadpool_limits

    from eegshift.experiment.decoders import names_pretrained, open_decoder
    from eegshift.recordings.units import canonical_unit
    from eegshift.sitting.files import REPLAYED, SIMULATED, Session
    from eegshift.sitting.recorder import Recorder
    from eegshift.sitting.server import PageServer

    unit = given.unit and canonical_unit(given.unit, "--unit")
    prefix = ""
    if given.simulate:
        prefix = SIMULATED
    elif given.replay:
        prefix = REPLAYED
    stored = None
    if given.decoder and not names_pretrained(given.decoder, None):
        stored = open_decoder(given.decoder, None, given.trust)

    with Session.next_in(given.output, prefix) as session:
        amplifier, plan = _amplifier_and_plan(given, stored, session.folder.name)
        feedback = None
        if given.decoder:
            feedback = _feedback(stored, amplifier, plan, unit)
        with PageServer("record", given.port, hosts=given.allow_host) as page, threadpool_limits(1):
            recorder = Recorder(amplifier, plan, page, session, unit, feedback)
            print(f"Recording from {amplifier.name}. The page is at {page.url}", flush=True)
            if given.browser:
                # A browser in the terminal would not return.
                threading.Thread(target=webbrowser.open, args=(page.url,), daemon=True).start()
            try:
                recorder.record()
            finally:
                print(*recorder.summary(), sep="\n")
                if recorder.saved_cues:
                    print(f"Next: eegshift check {shlex.quote(str(given.output))} -o check.html")


def _amplifier_and_plan(
    given: argparse.Namespace, stored: "Decoder | None", session: str
) -> tuple["Amplifier", "Plan"]:
    import numpy as np

    from eegshift.decoder.amplifier import require_electrodes
    from eegshift.experiment.decoders import recording_spec
    from eegshift.sitting.plan import Design
    from eegshift.sitting.virtual_amplifiers import Replay, SimulatedPerson

    speed = playback_speed(given)
    if given.replay:
        replay = Replay(recording_spec(given.replay, given.keys), speed)
        return replay, replay.plan
    settings = {key: value for key in _DESIGN if (value := getattr(given, key)) is not None}
    if stored is not None:
        settings.setdefault("classes", stored.geometry.classes)
    design = Design(**settings)
    seed = None
    if given.seed is not None:
        # With the session's name, so that one seed does not give two sittings the same trials.
        seed = [given.seed % 2**32, *session.encode()]
    random = np.random.default_rng(seed)
    plan = design.plan(random)
    if given.simulate:
        return SimulatedPerson(design.classes, random, speed), plan
    amplifier = lsl_amplifier(given)
    if given.channels is None:
        require_electrodes(amplifier)
    return amplifier, plan


def _feedback(stored: "Decoder | None", amplifier: "Amplifier", plan: "Plan", unit: str | None) -> "Feedback":
    from eegshift.decoder import Decoder
    from eegshift.sitting.feedback import Feedback
    from eegshift.sitting.labelled import for_classes

    classes = sorted({cue.name for cues in plan for cue in cues})
    decoder = stored or for_classes(Decoder.pretrained(amplifier.ch_names), classes)
    return Feedback(decoder, amplifier, classes, unit)
