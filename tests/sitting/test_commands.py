import csv
import io
import math
from dataclasses import replace

import numpy as np
import pytest

from eegshift import Decoder
from eegshift.cli import main
from eegshift.datasets import DataSpec
from eegshift.decoder.live import LiveDecoder, Reading
from eegshift.decoder.person import Person
from eegshift.sitting.commands import Commander
from eegshift.sitting.threshold import STEP, Playback, choose_threshold, control_at
from eegshift.sitting.virtual_amplifiers import SimulatedPerson
from eegshift.tangent_ensemble import Pretrained
from eegshift.trials import Geometry, Task

GEOMETRY = Geometry(("C3", "C4"), 128, 0, 512, ("left_hand", "rest", "right_hand"))
LEFT, REST, RIGHT = np.eye(3)


def readings(probabilities, withheld=()):
    return [Reading(step / 4, own, True, (), {}, step in withheld) for step, own in enumerate(probabilities)]


def test_evidence_gathers_and_a_command_is_followed_by_a_pause():
    # After n steps the evidence is 1 - exp(-n / 4), which first passes 0.7 at the fifth.
    sent = list(Commander(GEOMETRY, 0.7, 0.25).commands(readings([LEFT] * 30)))
    assert [(command.time, command.name) for command in sent] == [(1, "left_hand"), (6, "left_hand")]
    assert sent[0].evidence == pytest.approx(1 - math.exp(-5 / 4))


def test_rest_a_flicker_and_a_faulty_electrode_send_nothing():
    for stream in (readings([REST] * 40), readings([LEFT, RIGHT] * 20), readings([LEFT] * 9, withheld=[4])):
        assert not list(Commander(GEOMETRY, 0.7, 0.25).commands(stream))


def test_hits_wrong_commands_and_false_ones_are_told_apart():
    times, probabilities = np.arange(0, 60, STEP), np.tile(REST, (120, 1))
    for start, own in ((12, LEFT), (22, LEFT), (50, RIGHT)):
        probabilities[(times >= start) & (times < start + 2)] = own
    imagery = [("left_hand", 10, 14), ("right_hand", 20, 24), ("left_hand", 30, 34)]
    control = control_at(0.7, [Playback(times, probabilities, imagery)], GEOMETRY)
    assert (control.delays, control.n_wrong, control.n_false, control.n_cues) == ([3], 1, 1, 3)
    # Each cue takes 13 decisions, and the false command's pause 7.
    assert control.rest_minutes == pytest.approx((120 - 3 * 13 - 7) * STEP / 60)
    assert control.sentences(5)[-1] == "These figures are too poor to control anything with commands."


def test_the_threshold_keeps_its_rate_on_new_rest():
    def rest(seed):
        noise = np.random.default_rng(seed).dirichlet([0.5, 1, 0.5], 600)
        return [Playback(np.arange(1200) * STEP, np.repeat(noise, 2, axis=0), [])]

    strict, lax = (choose_threshold(rest(0), GEOMETRY, rate).threshold for rate in (1, 5))
    assert control_at(strict, rest(1), GEOMETRY).false_rate < 1.6
    assert 3 < control_at(lax, rest(1), GEOMETRY).false_rate < 6.5


def test_a_self_paced_simulated_person_sends_their_commands(personal, capsys):
    options = ["--commands", "--simulate", "--speed", "inf", "--duration", "118", "--port", "0"]
    main(["stream", str(personal), *options])
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    # The imagery begins 10 s into every 14.
    sent = [(*divmod(float(row["time"]) - 10, 14), row["command"]) for row in rows]
    assert len({turn for turn, _, _ in sent}) >= 4  # of 8: half, below which check calls control too poor
    for turn, delay, command in sent:
        assert command == ["left_hand", "right_hand"][int(turn) % 2] and delay < 8


def probability_of_rest_after_a_long_rest(decoder, gain=1.0):
    person = SimulatedPerson(decoder.geometry.classes, np.random.default_rng(1))
    live = LiveDecoder(decoder, person.sfreq, person.ch_names, step=3.75, unit="uV")
    decisions = live.push(gain * person._next(round(180 * person.sfreq))[0])
    return np.mean([decision.probabilities[1] for decision in decisions[-20:]])


def test_a_long_rest_does_not_drag_the_recentring(sitting, personal, monkeypatch):

    decoder = Decoder.load(personal)
    on_rest = probability_of_rest_after_a_long_rest(decoder)
    # A signal that is far weaker on another day looks like imagery at first.
    on_another_day = probability_of_rest_after_a_long_rest(decoder, gain=0.3)

    monkeypatch.setattr(Pretrained, "centres_on_rest", False)
    person, classes = Person.read(decoder, DataSpec("files", path=sitting)), decoder.geometry.classes
    decoder.adapt(Task((), None, person.trials.with_labels(person.labels(classes), classes)))
    assert min(on_rest, on_another_day) > probability_of_rest_after_a_long_rest(decoder) + 0.1


def test_commands_need_rest_and_a_threshold(personal, tmp_path, capsys):
    decoder = Decoder.load(personal)
    decoder.provenance = replace(decoder.provenance, command_threshold=None)
    decoder.save(tmp_path / "bare")
    for name, message in (("pretrained", "a decoder that knows rest"), (tmp_path / "bare", "no threshold")):
        with pytest.raises(SystemExit):
            main(["stream", str(name), "--commands", "--simulate"])
        assert message in capsys.readouterr().err


def test_plain_imagery_moves_the_reference_only_once_it_has_lasted_too_long(sitting, personal):
    decoder = Decoder.load(personal)
    trials = Person.read(decoder, DataSpec("files", path=sitting)).trials
    before = decoder.predict_proba(trials)
    plainest = trials.take(before[:, 1].argsort()[:1])
    moved = []
    for _ in range(4):
        decoder.observe(plainest)
        moved.append(not np.allclose(decoder.predict_proba(trials), before))
    assert moved == [False, False, False, True]
