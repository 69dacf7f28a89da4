import csv
import io
import math
import re
import shutil
from dataclasses import replace
from types import SimpleNamespace

import mne
import numpy as np
import pytest

from eegshift import Decoder
from eegshift.cli import main
from eegshift.decoder.live import LiveDecoder, Reading
from eegshift.sitting.commands import Commander
from eegshift.sitting.threshold import STEP, Playback, choose_threshold, control_at
from eegshift.sitting.virtual_amplifiers import SelfPacedPerson, SimulatedPerson
from eegshift.trials import Geometry
from tests.sitting.support import another_day, record

GEOMETRY = Geometry(("C3", "C4"), 128, 0, 512, ("left_hand", "rest", "right_hand"))
LEFT, REST, RIGHT = np.eye(3)


def readings(probabilities, withheld=()):
    """From time 0, after the pause with which a stream begins."""
    steps = enumerate([*[REST] * 16, *probabilities], start=-16)
    return [Reading(step / 4, own, True, {}, step in withheld) for step, own in steps]


def commands(readings):
    return list(filter(None, map(Commander(GEOMETRY, 0.7, 0.25).take, readings)))


def test_evidence_gathers_and_a_command_is_followed_by_a_pause():
    # After n steps the evidence is 1 - exp(-n / 4), which first passes 0.7 at the fifth.
    sent = commands(readings([LEFT] * 30))
    assert [(command.time, command.name) for command in sent] == [(1, "left_hand"), (6, "left_hand")]
    assert sent[0].evidence == pytest.approx(1 - math.exp(-5 / 4))


def test_rest_a_flicker_a_faulty_electrode_and_the_first_window_send_nothing():
    assert not commands(readings([REST] * 40))
    assert not commands(readings([LEFT, RIGHT] * 20))
    assert not commands(readings([LEFT] * 9, withheld=[4]))
    assert not commands(readings([LEFT] * 16)[16:])


def test_the_status_gives_the_evidence_the_threshold_and_any_fault():
    commander = Commander(GEOMETRY, 0.7, 0.25)
    stream = readings([LEFT] * 7, withheld=[6])
    stream[-1] = stream[-1]._replace(faults={"C3": "flat"})
    statuses = [(commander.take(reading), commander.status(reading))[1] for reading in stream]
    assert [own["state"] for own in statuses[15:]] == [
        "starting",
        *["listening"] * 4,
        *["paused"] * 2,
        "stopped",
    ]
    assert statuses[17]["evidence"] == pytest.approx({"left_hand": 1 - math.exp(-2 / 4), "right_hand": 0})
    assert (statuses[-1]["threshold"], statuses[-1]["fault"]) == (0.7, "C3 is flat")


def test_hits_wrong_commands_and_false_ones_are_told_apart():
    times, probabilities = np.arange(0, 60, STEP), np.tile(REST, (240, 1))
    for start, own in ((12, LEFT), (22, LEFT), (50, RIGHT)):
        probabilities[(times >= start) & (times < start + 2)] = own
    imagery = [("left_hand", 10, 14), ("right_hand", 20, 24), ("left_hand", 30, 34)]
    control = control_at(0.7, [Playback(times, probabilities, imagery)], GEOMETRY)
    assert (control.delays, control.n_wrong, control.n_false, control.n_cues) == ([3], 1, 1, 3)
    # Each cue takes 25 decisions, the first pause 16, and the false command's 15.
    assert control.rest_minutes == pytest.approx((240 - 3 * 25 - 16 - 15) * STEP / 60)
    assert control.sentences(6)[-1] == "These figures are too poor to control anything with commands."
    assert re.search("Record 2.4 minutes more.* add 3", control.sentences(1)[-2])

    held_out = control_at(0.7, [Playback(times, probabilities, imagery, held_out=(20, 30))], GEOMETRY)
    assert (held_out.delays, held_out.n_wrong, held_out.n_false, held_out.n_cues) == ([], 1, 0, 1)


def rest(seed, minutes=2, imagery=0.5):
    noise = np.random.default_rng(seed).dirichlet([imagery, 1, imagery], 60 * minutes)
    return [Playback(np.arange(240 * minutes) * STEP, np.repeat(noise, 4, axis=0), [])]


def test_the_threshold_keeps_its_rate_on_new_rest():
    runs = [rest(seed) for seed in range(3)]
    strict, lax = (choose_threshold(runs, GEOMETRY, rate).threshold for rate in (1, 5))
    assert control_at(strict, rest(9, minutes=20), GEOMETRY).false_rate <= 1
    assert 2 < control_at(lax, rest(9, minutes=20), GEOMETRY).false_rate <= 5


def test_a_run_is_scored_at_a_threshold_that_it_did_not_choose():
    calm = [rest(seed, imagery=0.05) for seed in range(2)]
    # The restless run would choose a threshold that hides its own false commands.
    assert choose_threshold([*calm, rest(2, imagery=2)], GEOMETRY, 1).false_rate > 1


def test_a_long_stream_hits_as_often_as_adapt_said(tmp_path, capsys):
    decoder = str(tmp_path / "ann.safetensors")
    main(
        ["adapt", "pretrained", str(record(tmp_path / "ann", runs=3, cues=6)), "--use-labels", "-o", decoder]
    )
    promised = int(re.search(r"\((\d+)%\)", capsys.readouterr().out)[1]) / 100
    main(
        ["stream", decoder, "--commands", "--simulate", "--speed", "inf", "--duration", "426", "--port", "0"]
    )
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    # The imagery begins 10 s into every 14, so there are 30 attempts.
    sent = [(*divmod(float(row["time"]) - 10, 14), row["command"]) for row in rows]
    hits = {
        turn for turn, delay, name in sent if delay < 7 and name == ("left_hand", "right_hand")[int(turn) % 2]
    }
    assert promised > 0.5 and len(hits) / 30 > promised - 0.15
    assert len(sent) - len(hits) <= 4  # in as many minutes of rest


def signal_of(person, seconds):
    return np.hstack([person.pull()[0].samples for _ in range(2 * seconds)])


def scores(decoder, signal, imagery, recentre):
    live = LiveDecoder(decoder, 128, SimulatedPerson.ch_names, STEP, "uV", recentre, quality=False)
    samples, probabilities = map(np.array, zip(*live.push(signal), strict=True))
    playback = Playback((samples + 1) / 128, probabilities, imagery)
    return control_at(decoder.provenance.command_threshold, [playback], decoder.geometry)


@pytest.mark.parametrize("day", ["the same", "another", "changing after 30 s"])
def test_the_centre_follows_a_new_signal_and_is_not_dragged_by_imagery(personal, day):
    decoder = Decoder.load(personal)
    signal = signal_of(SelfPacedPerson(decoder.geometry.classes, np.random.default_rng(1), math.inf), 200)
    imagery = [(("left_hand", "right_hand")[turn % 2], 10 + 14 * turn, 14 + 14 * turn) for turn in range(14)]
    if day != "the same":
        start = 0 if day == "another" else 30 * 128
        signal[:, start:] = another_day(len(signal), gain=1.4) @ signal[:, start:]
    following, fixed = (scores(decoder, signal, imagery, recentre) for recentre in (True, False))
    if day == "the same":
        assert len(following.delays) >= 0.9 * len(fixed.delays) >= 6
    else:
        assert len(following.delays) >= len(fixed.delays) + 4


def test_a_long_rest_sends_no_more_commands_if_it_looks_like_imagery_at_first(personal):
    decoder = Decoder.load(personal)
    signal = signal_of(SimulatedPerson(decoder.geometry.classes, np.random.default_rng(1), math.inf), 180)
    usual = scores(decoder, signal, [], recentre=False).n_false
    following, fixed = (scores(decoder, 0.3 * signal, [], recentre).n_false for recentre in (True, False))
    assert following <= usual + 2 and fixed > 3 * following


def test_a_piped_replay_of_commands_plays_in_real_time(sitting, personal, monkeypatch):
    waits = []
    monkeypatch.setattr("eegshift.decoder.replay.time", SimpleNamespace(monotonic=int, sleep=waits.append))
    main(["stream", str(personal), "--commands", "--replay", str(sitting), "--duration", "5", "--port", "0"])
    assert waits[-1] == 5


@pytest.mark.parametrize("seconds", [1, 8])
def test_a_run_that_an_earlier_release_saved_without_a_cue_spoils_nothing(
    sitting, personal, seconds, tmp_path
):
    folder = shutil.copytree(sitting, tmp_path / "ann")
    (folder / "session-02").mkdir()
    run = mne.io.read_raw_fif(min(folder.glob("*/*.fif")), verbose="error").crop(0, seconds)
    run.save(folder / "session-02" / "simulated-ann_run-01_raw.fif", verbose="error")
    main(["adapt", "pretrained", str(folder), "--use-labels", "-o", str(tmp_path / "new.safetensors")])
    new, old = (Decoder.load(path).provenance for path in (tmp_path / "new.safetensors", personal))
    assert new.command_threshold == old.command_threshold


def test_a_decoder_with_a_threshold_is_not_replaced_by_one_without(sitting, tmp_path, capsys):
    output = tmp_path / "ann.safetensors"
    main(["adapt", "pretrained", str(sitting), "--use-labels", "-o", str(output)])
    before = output.read_bytes()
    with pytest.raises(SystemExit):
        main(
            [
                "adapt",
                "pretrained",
                str(record(tmp_path / "bo", runs=1, cues=1)),
                "--use-labels",
                "-o",
                str(output),
            ]
        )
    assert "has one, so it is kept" in capsys.readouterr().err and output.read_bytes() == before


def test_commands_need_rest_and_a_threshold(personal, tmp_path, capsys):
    decoder = Decoder.load(personal)
    decoder.provenance = replace(decoder.provenance, command_threshold=None)
    decoder.save(tmp_path / "bare")
    for name, message in (("pretrained", "a decoder that knows rest"), (tmp_path / "bare", "no threshold")):
        with pytest.raises(SystemExit):
            main(["stream", str(name), "--commands", "--simulate"])
        assert message in capsys.readouterr().err
