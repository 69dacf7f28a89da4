import shlex
import shutil

import numpy as np
import pytest

from eegshift import Decoder
from eegshift.cli import main
from eegshift.datasets import DataSpec
from eegshift.decoder.person import with_pretrained
from eegshift.sitting.labelled import LabelledSitting, classes_of, for_classes
from eegshift.sitting.recorder import Recorder
from eegshift.sitting.virtual_amplifiers import SimulatedPerson
from tests.sitting.support import record


def labelled(folder):
    pretrained, person = with_pretrained(DataSpec("files", path=folder))
    return LabelledSitting(for_classes(pretrained, classes_of(person)), person)


def test_a_long_cue_gives_several_windows_that_stay_on_its_side_of_a_split(tmp_path):
    sitting = labelled(record(tmp_path, classes=["feet", "right"], runs=1, cues=4, seconds=8))
    windows = sitting.person.trials
    assert np.bincount(windows.index).tolist() == [3] * 8
    # Each window begins in the middle of the one before.
    first, second, _ = windows.signals[windows.index == 5]
    np.testing.assert_allclose(second[:, :240], first[:, 240:], atol=1e-3)
    seen = sitting.trained_on(np.arange(4)).provenance.seen(windows)
    assert (seen == "labelled").tolist() == (windows.index < 4).tolist()


def test_only_the_held_out_block_of_a_run_is_counted(tmp_path):
    sitting = labelled(record(tmp_path, runs=1, cues=4))
    (run,), held = sitting.runs, sitting.cues.take(slice(4, 8))
    (playback,) = sitting.playbacks(sitting.decoder, held)
    assert playback.held_out == (run.onsets[4], run.onsets[8])
    assert sitting.held_out().names == [f"Block {number}" for number in range(1, 6)]


def test_runs_stay_runs_beside_one_that_was_cut_short(tmp_path):
    record(tmp_path, classes=["feet", "right"], runs=2, cues=2)
    record(tmp_path, seed=1, classes=["feet", "right"], runs=1, cues=1)
    held_out = labelled(tmp_path).held_out()
    assert held_out.names == ["Sitting 1, run 1", "Sitting 1, run 2", "Sitting 2, run 1"]
    assert np.bincount(held_out.parts).tolist() == [4, 4, 2]


def test_labels_from_several_sittings_add_up(tmp_path, capsys):
    for seed in (0, 1):
        record(tmp_path / "ann", seed, classes=["feet", "tongue"], runs=1, cues=4)
    main(
        ["adapt", "pretrained", str(tmp_path / "ann"), "--use-labels", "-o", str(tmp_path / "a.safetensors")]
    )
    provenance = Decoder.load(tmp_path / "a.safetensors").provenance
    assert np.bincount(provenance.sessions[provenance.labelled]).tolist() == [8, 8]


def test_the_decoder_predicts_a_new_sitting_and_keeps_its_labels(personal, tmp_path, capsys):
    new = str(record(tmp_path / "ann", 5, runs=1, cues=5))
    main(["predict", str(personal), new])
    assert float(capsys.readouterr().err.split("markers: ")[1].split("%")[0]) > 70
    with pytest.raises(SystemExit):
        main(["adapt", str(personal), new, "-o", str(tmp_path / "b.safetensors")])
    assert "learns from the person's labels" in capsys.readouterr().err


def test_check_answers_in_sentences_and_a_page(sitting, personal, tmp_path, capsys):
    main(["check", str(sitting), "-o", str(tmp_path / "check.html")])
    said, page = capsys.readouterr().out, (tmp_path / "check.html").read_text(encoding="utf-8")
    assert said.startswith(
        "This sitting can be decoded, and well enough for commands.\nThe person is simulated"
    )
    assert f"threshold of {Decoder.load(personal).provenance.command_threshold:.2f}" in said
    # Guessing gets 14 or fewer of 30 right nineteen times in twenty.
    assert "on 30 cues; guessing could reach 47%" in said and "--commands" in said
    assert all(text in page for text in ("Each run, decoded from the others", "Signal quality", "<img"))
    assert "`" not in page and page.index("<p>Next: run <code>eegshift adapt") < page.index(
        "<p>False commands"
    )


class Idle(SimulatedPerson):
    def imagine(self, name):
        pass


class Loose(SimulatedPerson):
    def _next(self, count):
        samples, _ = super()._next(count)
        samples[self.ch_names.index("FC4")] *= self.clock() < 50
        return samples, False


class Dead(SimulatedPerson):
    def _next(self, count):
        samples, _ = super()._next(count)
        samples[self.ch_names.index("C3")] = 0
        return samples, False


def test_the_advice_to_practise_is_a_command_that_runs(sitting, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(sitting, "ann b")
    main(["check", "ann b", "--false-commands", "0.00001"])  # a limit that leaves no hits
    last_line = capsys.readouterr().out.splitlines()[-1]
    adapt, practise = (shlex.split(command)[1:] for command in last_line.split("`")[1::2])
    monkeypatch.setattr(Recorder, "record", lambda recorder: print("Practising."))
    main(adapt)
    main([*practise, "--no-browser"])
    assert "Practising." in capsys.readouterr().out and practise[:3] == ["record", "-o", "ann b"]


@pytest.mark.parametrize(
    ("person", "expected"),
    [
        (Idle, ["does not yet show", "too poor to control", "Next: record more runs"]),
        (Dead, ["Next: improve the contact of C3"]),
        (Loose, ["FC4 is flat in ", "Next: improve the contact of FC4"]),
    ],
)
def test_check_says_what_is_wrong(person, expected, tmp_path, capsys):
    main(["check", str(record(tmp_path, person=person, runs=2, cues=3))])
    said = capsys.readouterr().out
    assert [text for text in expected if text not in said] == []
