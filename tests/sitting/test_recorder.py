import errno
import math
import shutil
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
import pytest

from eegshift import Decoder
from eegshift.cli import main
from eegshift.datasets import DataSpec, load_dataset
from eegshift.decoder.amplifier import Chunk
from eegshift.errors import EegshiftError
from eegshift.sitting import files
from eegshift.sitting.feedback import Feedback
from eegshift.sitting.files import REPLAYED, RunFile, Session
from eegshift.sitting.labelled import for_classes
from eegshift.sitting.plan import Design
from eegshift.sitting.recorder import Recorder
from eegshift.sitting.virtual_amplifiers import Replay, SimulatedPerson
from tests.sitting.support import Viewer, record


def runs_in(folder):
    return [mne.io.read_raw_fif(path, verbose="error") for path in sorted(folder.glob("*/*.fif"))]


def person_in(folder, **settings):
    (person,) = load_dataset(DataSpec("files", path=folder, **settings)).subjects.values()
    return person


def test_every_run_is_balanced_and_in_an_order_of_its_own():
    plan = Design(["Left", "right", "feet", "REST"], runs=3, cues=5).plan(np.random.default_rng(0))
    orders = [tuple(cue.name for cue in run) for run in plan]
    assert len(set(orders)) == 3
    for order in orders:
        assert Counter(order) == dict.fromkeys(["feet", "left_hand", "rest", "right_hand"], 5)


def test_any_classes_are_read_with_no_keys_and_a_second_sitting_goes_beside_the_first(tmp_path):
    classes = ("count down, 3", "rest", "é<b>")
    for seed in (0, 1):
        record(tmp_path / "ann", seed, classes=classes, runs=1, cues=2)
    person = person_in(tmp_path / "ann")
    assert person.classes == classes and person.session.tolist() == [0] * 6 + [1] * 6
    assert 5 < person.signals.std() < 20  # microvolts
    assert person_in(tmp_path / "ann", events={"rest": "rest", "é<b>": "b"}).classes == ("b", "rest")
    with pytest.raises(EegshiftError, match="Real, simulated and replayed"):
        Session.next_in(tmp_path / "ann")


def test_a_cue_lands_on_its_sample_despite_jitter_a_wrong_rate_and_a_gap(tmp_path):
    file = RunFile(tmp_path / "a_raw.fif", 100, ["C3"], "uV")
    jitter = np.repeat(np.random.default_rng(0).uniform(-0.03, 0.03, 1000), 10)
    for start in (500, 900):
        stamps = start + np.arange(10_000) / 100.5 + jitter
        file.add(Chunk(np.zeros((1, 10_000)), stamps, follows_gap=True))
        file.mark_cue("rest", start + 9000 / 100.5, 4)
    file.save()
    notes = mne.io.read_raw_fif(file.path, verbose="error").annotations
    assert notes.description.tolist() == ["class/rest", "BAD_break", "class/rest"]
    np.testing.assert_allclose(notes.onset, [90, 100, 190], atol=0.015)


class Skipping(SimulatedPerson):
    """Loses samples once, in the first cue."""

    def _next(self, count):
        return super()._next(count)[0], 21 <= self.clock() < 21.5


@pytest.mark.parametrize("trouble", ["closed page", "pause", "gap"])
def test_a_cue_that_is_cut_short_is_marked_bad_and_shown_again(trouble, tmp_path):
    def interrupt(screen):
        is_first_cue = [own["stage"] for own in viewer.screens].count("cue") == 1 and screen["stage"] == "cue"
        viewer.has_listeners = not (is_first_cue and trouble == "closed page")
        if is_first_cue and trouble == "pause":
            viewer.messages.put({"pause": True})

    viewer = Viewer(interrupt)
    record(tmp_path, viewer=viewer, person=Skipping if trouble == "gap" else SimulatedPerson, runs=1, cues=2)
    assert "BAD_interrupted" in runs_in(tmp_path)[0].annotations.description
    assert np.bincount(person_in(tmp_path).labels).tolist() == [2, 2, 2]
    assert any(screen["stage"] == "break" for screen in viewer.screens) == (trouble != "gap")


def test_ctrl_c_loses_nothing_and_a_kill_only_what_came_since_the_last_save(tmp_path, monkeypatch):
    class Stopped(SimulatedPerson):
        def _next(self, count):
            if self.clock() > 35:
                shutil.copytree(tmp_path / "ann", tmp_path / "killed")
                raise KeyboardInterrupt
            return super()._next(count)

    monkeypatch.setattr(files, "_SAVE_EVERY", 0)
    with pytest.raises(KeyboardInterrupt):
        record(tmp_path / "ann", person=Stopped)
    for name in ("ann", "killed"):
        (run,) = runs_in(tmp_path / name)
        assert (
            run.duration > 33 and sum(note.startswith("class/") for note in run.annotations.description) == 2
        )


def test_ctrl_c_before_the_first_cue_leaves_nothing(tmp_path, monkeypatch):
    class Stopped(SimulatedPerson):
        def _next(self, count):
            if self.clock() > 8:
                raise KeyboardInterrupt
            return super()._next(count)

    monkeypatch.setattr(files, "_SAVE_EVERY", 0)
    with pytest.raises(KeyboardInterrupt):
        record(tmp_path / "ann", person=Stopped)
    assert not list(tmp_path.iterdir())


def test_after_a_failed_write_only_the_cues_on_the_disk_are_called_saved(tmp_path, monkeypatch):
    save = mne.io.RawArray.save

    def save_until_full(raw, *arguments, **settings):
        if len(raw.annotations) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")
        save(raw, *arguments, **settings)

    monkeypatch.setattr(files, "_SAVE_EVERY", 0)
    monkeypatch.setattr(mne.io.RawArray, "save", save_until_full)
    viewer = Viewer()
    with pytest.raises(EegshiftError, match="No space left"):
        record(tmp_path, viewer=viewer)
    last = viewer.screens[-1]
    assert last["stage"] == "ended" and "No space left" in last["note"]
    assert last["summary"][0].startswith("Saved 2 cues") and len(runs_in(tmp_path)[0].annotations) == 2


def test_two_recorders_that_start_together_get_a_sitting_each(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        sessions = list(pool.map(Session.next_in, [tmp_path / "ann"] * 8))
    assert len({session.folder for session in sessions}) == 8


def test_the_bar_answers_within_two_seconds_and_names_a_fault(personal, tmp_path):
    class Loose(SimulatedPerson):
        def _next(self, count):
            samples, _ = super()._next(count)
            samples[self.ch_names.index("C3")] *= self.clock() < 120
            return samples, False

    decoder = Decoder.load(personal)
    person = Loose(decoder.geometry.classes, np.random.default_rng(3), math.inf)
    feedback = Feedback(decoder, person, decoder.geometry.classes)

    def bar_after(seconds, name):
        for cue, length in ((None, 8), (name, seconds)):
            person.imagine(cue)
            for _ in range(2 * length):
                feedback.push(person.pull()[0].samples, cue)
        return feedback.bar(name)

    assert bar_after(1, "left_hand") == (None, pytest.approx(2 / 3), "")
    assert np.median([bar_after(2, name).probability for name in ["left_hand", "right_hand"] * 5]) > 0.6
    assert [bar_after(2, "left_hand") for _ in range(2)][-1] == (None, 1, "C3 is flat")


def test_a_replay_is_recorded_with_its_own_cues(sitting, tmp_path):
    replay = Replay(DataSpec("files", path=sitting), math.inf)
    Recorder(replay, replay.plan, Viewer(), Session.next_in(tmp_path, REPLAYED)).record()
    original, copy = person_in(sitting), person_in(tmp_path)
    assert copy.labels.tolist() == original.labels.tolist()
    np.testing.assert_allclose(copy.signals, original.signals, atol=1e-3)


@pytest.mark.parametrize("learns", [True, False])
def test_the_feedback_learns_classes_that_it_did_not_know(learns, tmp_path):
    classes, made, viewer = ("sing", "walk"), [], Viewer()

    def feedback(amplifier):
        made.append(
            Feedback(for_classes(Decoder.pretrained(amplifier.ch_names), classes), amplifier, classes)
        )
        made[0]._learns = learns
        return made[0]

    record(tmp_path, viewer=viewer, feedback=feedback, classes=classes, runs=1, cues=8)
    assert len(made[0].outcomes) == 16
    assert (np.mean(made[0].outcomes[8:]) > 0.8) == learns
    assert all(("bar" in screen) == (screen["stage"] == "cue") for screen in viewer.screens)
    assert f"got {sum(made[0].outcomes)} of 16 cues right" in viewer.screens[-1]["summary"][1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--simulate --classes left,Left", "two or more different"),
        ("--simulate --seconds nan", "--seconds must be"),
        ("--simulate --runs 0", "--runs must be"),
        ("--simulate --speed 0", "--speed must be"),
        ("--simulate --name amp", "leave out --name"),
        ("--simulate --port 70000", "--port must be"),
        ("--simulate --decoder PERSONAL --classes left,feet", "no feedback on feet"),
        ("--replay SITTING --runs 2", "leave out --runs"),
        ("data.rename={ch1:C3}", "--channels names"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(words, message, sitting, personal, tmp_path, capsys):
    places = {"SITTING": str(sitting), "PERSONAL": str(personal)}
    with pytest.raises(SystemExit):
        main(["record", "-o", str(tmp_path / "ann"), *(places.get(word, word) for word in words.split())])
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize("clock_error", [0, -3600, 3600])
def test_a_cue_is_timed_by_the_page_unless_its_clock_cannot_be_right(clock_error, tmp_path):
    moments, drawn = [], {}

    class Timed(SimulatedPerson):
        def stamp_of(self, moment):
            moments.append(moment)
            return super().stamp_of(moment)

    def draw(screen):
        if screen["stage"] == "cue":
            moment = drawn.setdefault(screen["number"], time.time())
            viewer.messages.put({"number": screen["number"], "drawn": moment + clock_error})

    viewer = Viewer(draw)
    record(tmp_path, viewer=viewer, person=Timed, runs=1, cues=1)
    assert moments == pytest.approx(list(drawn.values()), rel=0, abs=60 if clock_error else 0)
