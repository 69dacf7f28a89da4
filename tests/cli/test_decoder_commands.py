import csv
import io
import shutil
import subprocess
import sys

import mne
import numpy as np
import pytest

from eegshift import Decoder
from eegshift.cli import main
from eegshift.datasets import DataSpec, load_dataset
from eegshift.experiment.config import compose
from eegshift.experiment.run import run
from tests.support import run_folds

EVENTS = "data.events={T1:left_hand,T2:right_hand}"


def write_recording(path, person, markers=None, gain=1.0):
    """The person's trials end to end, as a continuous recording with the markers T1 and T2."""
    path.parent.mkdir(parents=True, exist_ok=True)
    signal = np.hstack(list(person.signals * np.float32(gain)))
    info = mne.create_info(list(person.ch_names), person.sfreq, "eeg")
    raw = mne.io.RawArray(1e-6 * np.hstack([signal, signal[:, :256]]), info, verbose="error")
    markers = [f"T{label + 1}" for label in person.labels] if markers is None else markers
    raw.set_annotations(mne.Annotations(4.0 * np.arange(len(person)), 0, markers))
    raw.save(path, verbose="error")
    return path


@pytest.fixture(scope="module")
def people():
    return list(
        load_dataset(DataSpec(n_subjects=4, n_sessions=1, n_trials=32, window=(0, 4))).subjects.values()
    )


@pytest.fixture(scope="module")
def study(people, tmp_path_factory):
    folder = tmp_path_factory.mktemp("étude, 1")
    for name, person in zip("ABCD", people, strict=True):
        write_recording(folder / name / "run_raw.fif", person)
    return folder


@pytest.fixture(scope="module")
def fit(study, tmp_path_factory):
    def fitted(*keys):
        path = tmp_path_factory.mktemp("fit") / "base.safetensors"
        data = ["data=files", f"data.path={study}", "data.subjects=[A,B,C]", EVENTS]
        main(["fit", *data, "trainer.max_steps=2", *keys, "-o", str(path)])
        return path

    return fitted


@pytest.fixture(scope="module")
def base(fit):
    return fit()


@pytest.fixture
def eegshift(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def command(*words, fails=False):
        capsys.readouterr()
        if fails:
            before = sorted(tmp_path.rglob("*"))
            with pytest.raises(SystemExit, match="1"):
                main(list(map(str, words)))
            assert sorted(tmp_path.rglob("*")) == before
        else:
            main(list(map(str, words)))
        return capsys.readouterr()

    return command


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def column(rows, name="p_left_hand"):
    return np.array([float(row[name]) for row in rows])


def test_fit_adapt_predict(eegshift, base, study, people, tmp_path):
    said = eegshift("adapt", base, study / "D", "-o", "d.safetensors").err
    assert EVENTS in said
    assert "32 trials without labels, 0 with" in said
    out = eegshift("predict", "d.safetensors", study / "D", "-o", "d.csv").out
    rows = table((tmp_path / "d.csv").read_text())
    assert list(rows[0]) == ["trial", "predicted", "p_left_hand", "p_right_hand", "label", "seen", "faulty"]
    assert [row["label"] for row in rows] == [people[3].classes[label] for label in people[3].labels]
    right = sum(row["predicted"] == row["label"] for row in rows)
    assert right > 20
    assert f"({right} of 32)" in out

    unadapted = table(eegshift("predict", base, study / "D").out)
    np.testing.assert_allclose(column(unadapted), column(rows))
    other = eegshift("predict", "d.safetensors", study / "A")
    assert "another recording, of D" in other.err
    assert "32 are left out of the accuracy" in other.err
    assert "Accuracy" not in other.err


def test_predict_refuses_a_decoder_that_must_first_be_trained_for_the_person(eegshift, fit, study):
    assert "with --sources first" in eegshift("predict", fit("method=tca"), study / "D", fails=True).err
    labelled = fit("method=fine_tune")
    assert "with --use-labels and --sources" in eegshift("predict", labelled, study / "D", fails=True).err


def test_adapt_ignores_the_markers_classes_unless_told(eegshift, base, study, tmp_path):
    def adapted(*words):
        eegshift("adapt", base, study / "D", *words, "-o", "d.safetensors")
        return column(table(eegshift("predict", "d.safetensors", study / "D").out))

    swapped = "data.events={T2:left_hand,T1:right_hand}"
    blind = adapted("data.events={T1:null,T2:null}")
    np.testing.assert_array_equal(adapted(), blind)
    np.testing.assert_array_equal(adapted(swapped), blind)
    assert not np.allclose(adapted("--use-labels"), adapted("--use-labels", swapped), atol=0.01)


@pytest.mark.parametrize("method", ["tangent_ensemble", "fine_tune"])
def test_trials_whose_labels_were_used_are_not_scored(eegshift, fit, study, people, tmp_path, method):
    person = people[3]
    markers = [f"T{label + 1}" if row < 12 else "go" for row, label in enumerate(person.labels)]
    partly = write_recording(tmp_path / "partly_raw.fif", person, markers)
    words = [
        "adapt",
        fit(f"method={method}"),
        partly,
        EVENTS.replace("}", ",go:null}"),
        "-o",
        "d.safetensors",
    ]
    if method == "fine_tune":
        assert "--use-labels" in eegshift(*words, "--sources", study, fails=True).err
        words += ["--sources", study]
    said = eegshift(*words, "--use-labels").err
    assert "20 trials without labels, 12 with" in said
    assert ("4 served for validation" in said) == (method == "fine_tune")

    done = eegshift("predict", "d.safetensors", study / "D")
    assert [row["seen"] for row in table(done.out)] == ["labelled"] * 12 + ["unlabelled"] * 20
    assert "of 20)" in done.err


def test_sources_are_asked_for_and_never_include_the_person(eegshift, fit, study, tmp_path):
    words = ["adapt", fit("method=tca"), study / "D", "-o", "d.safetensors"]
    assert "--sources" in eegshift(*words, fails=True).err
    assert "only the person" in eegshift(*words, "--sources", study, "data.subjects=[D]", fails=True).err
    assert (
        "has the classes a, b"
        in eegshift(*words, "--sources", study, "data.events={T1:a,T2:b}", fails=True).err
    )
    assert (
        "Left D out of the sources" in eegshift(*words, "--sources", "data=files", f"data.path={study}").err
    )
    assert Decoder.load(tmp_path / "d.safetensors").provenance.sources == ("A", "B", "C")


def test_a_network_adapts_without_its_sources_and_refines_if_asked(eegshift, fit, base, study):
    network, sureness = fit("method=dann", "trainer.max_steps=10"), []
    for steps in 0, 20:
        eegshift("adapt", network, study / "D", "--refine", steps, "-o", "d.safetensors")
        assert Decoder.load("d.safetensors").recipe["method"]["refine_steps"] == steps
        sureness.append(np.abs(column(table(eegshift("predict", "d.safetensors", study / "D").out)) - 0.5))
    assert sureness[1].mean() > sureness[0].mean() + 0.05
    said = eegshift("adapt", base, study / "D", "--refine", 5, "-o", "e.safetensors", fails=True).err
    assert "--refine is for networks" in said


def test_a_method_that_cannot_use_what_it_is_given_says_so(eegshift, fit, study):
    words = ["adapt", fit("method=source_only", "regime=plain"), study / "D", "-o", "d.safetensors"]
    assert "--sources" in eegshift(*words, "--use-labels", fails=True).err
    assert "learnt nothing new" in eegshift(*words).err


def test_files_with_other_markers_do_not_get_the_remembered_events(eegshift, base, people):
    person = people[3]
    arrays = {"X": person.signals, "sfreq": person.sfreq, "ch_names": person.ch_names}
    np.savez("named.npz", **arrays, y=np.array(["=1+1", "right_hand"])[person.labels])
    np.savez("bare.npz", **arrays)
    named, bare = (eegshift("predict", base, name) for name in ("named.npz", "bare.npz"))
    assert {row["label"] for row in table(named.out)} == {"'=1+1", "right_hand"}
    np.testing.assert_allclose(column(table(named.out)), column(table(bare.out)))
    assert "Accuracy" not in bare.err
    assert "T1" not in bare.err
    words = ["--use-labels", "-o", "d.safetensors"]
    assert "has trials of =1+1" in eegshift("adapt", base, "named.npz", *words, fails=True).err
    assert "no trial of bare has a class" in eegshift("adapt", base, "bare.npz", *words, fails=True).err


@pytest.mark.parametrize(("protocol", "options"), [("loso", []), ("online", ["--online"])])
def test_a_runs_fold_becomes_a_decoder_that_repeats_its_predictions(
    eegshift, study, tmp_path, protocol, options
):
    keys = ["data=files", f"data.path={study}", EVENTS, f"protocol={protocol}", "targets=[C,D]", "workers=1"]
    run(compose([*keys, "method=tangent_lr"]), tmp_path / "run")
    assert "--target" in eegshift("export", "run", "-o", "d.safetensors", fails=True).err
    eegshift("export", "run", "--target", "D", "-o", "d.safetensors")
    stored = [row for row in table((tmp_path / "run/predictions.csv").read_text()) if row["target"] == "D"]
    again = table(eegshift("predict", "d.safetensors", study / "D", *options).out)
    np.testing.assert_allclose(column(again), column(stored), atol=1e-9)
    words = ["predict", "run", study / "D", "--target", "D", "-o", "run/predictions.csv"]
    assert "not replaced" in eegshift(*words, fails=True).err


def test_under_online_a_later_signal_never_changes_an_earlier_prediction(study, people, tmp_path):
    def predictions(folder):
        keys = ["data=files", f"data.path={folder}", EVENTS, "protocol=online", "targets=[D]"]
        (fold,) = run_folds(tmp_path / "runs" / folder.name, *keys)
        return fold.scored["probabilities"]

    # The change starts on the very sample after trial 19's window, where a two-way filter would show it.
    shutil.copytree(study, tmp_path / "changed", ignore=shutil.ignore_patterns("D"))
    write_recording(
        tmp_path / "changed/D/run_raw.fif", people[3], gain=np.repeat([1, 3], [20, 12])[:, None, None]
    )
    before, after = predictions(study), predictions(tmp_path / "changed")
    np.testing.assert_array_equal(before[:20], after[:20])
    assert (before[20:] != after[20:]).all()


def test_no_input_is_overwritten(eegshift, base, study, tmp_path):
    (tmp_path / "link.safetensors").symlink_to(base)
    (tmp_path / "notes.txt").write_text("mine")
    for output, message in {
        base: "never overwritten",
        "link.safetensors": "never overwritten",
        study / "D/run_raw.fif": "not replaced",
        "notes.txt/d.safetensors": "cannot be written",
        ".": "is a folder",
    }.items():
        assert message in eegshift("adapt", base, study / "D", "-o", output, fails=True).err
    assert "lies inside" in eegshift("predict", base, study / "D", "-o", study / "D/p.csv", fails=True).err


def test_mistakes_name_their_way_out(eegshift, base, study):
    for words, message in [
        (["fit", "targets=[S01]", "-o", "x"], "data.subjects"),
        (["predict", base, "absent.edf"], "absent.edf does not exist"),
        (["predict", base, study / "D", "data.event={T1:a}"], "Did you mean 'data.events'"),
        (["predict", base, study / "D", "--target", "D"], "not a run's folder"),
        (["predict", study / "D/run_raw.fif", study / "D"], "not safetensors"),
        (["export", base, "-o", "x.pt"], ".onnx or .safetensors"),
        (["export", base, "--channels", "C3,C4", "-o", "x.onnx"], "is for pretrained"),
    ]:
        assert message in eegshift(*words, fails=True).err


def test_help_and_the_package_import_nothing_heavy():
    code = (
        "import sys, eegshift; from eegshift.cli import adapt, export, fit, predict, stream;"
        "assert not {'numpy', 'torch', 'hydra'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_physionet_subject_at_another_rate(eegshift, real_data):
    edf = real_data / "mne_data/MNE-eegbci-data/files/eegmmidb/1.0.0"
    keys = ["data=files", f"data.path={edf}", "data.subjects=[1,2]", "data.channels=[C3,Cz,C4]", EVENTS]
    eegshift("fit", *keys, "method=ea_csp_lda", "~preprocess.steps.resample", "-o", "base.safetensors")
    odd = real_data / "odd/S088R10.edf"
    eegshift("adapt", "base.safetensors", odd, "-o", "new.safetensors")
    rows = table(eegshift("predict", "new.safetensors", odd).out)
    assert len(rows) >= 15
    assert {row["seen"] for row in rows} == {"unlabelled"}


def test_from_one_recording_to_predictions_without_labels_or_sources(eegshift, people, tmp_path):
    recording = write_recording(tmp_path / "in" / "me_raw.fif", people[0])
    said = eegshift("adapt", "pretrained", recording, EVENTS, "-o", "me.safetensors").err
    assert "as layout ten_twenty_6: F3 F4 C3 C4 P3 P4" in said and "32 trials without labels" in said
    rows = table(eegshift("predict", "me.safetensors", recording).out)
    assert np.mean([row["predicted"] == row["label"] for row in rows]) > 0.8
    assert table(eegshift("predict", "pretrained", recording, EVENTS).out) == rows
    assert "within" in eegshift("export", "me.safetensors", "-o", "me.onnx").out
    assert (
        "(trials, 2, 480)" in eegshift("export", "pretrained", "--channels", "C3,C4,O1", "-o", "a.onnx").out
    )


def test_a_recording_without_cues_is_taken_in_stretches(eegshift, people, tmp_path):
    recording = write_recording(tmp_path / "in" / "me_raw.fif", people[0])
    printed = eegshift("predict", "pretrained", recording)
    assert "Found no cues" in printed.err and EVENTS in printed.err
    assert (
        np.mean(
            [row["predicted"] for row in table(printed.out)] == np.take(people[0].classes, people[0].labels)
        )
        > 0.8
    )


def test_a_replay_sends_the_decisions_that_pass_the_threshold(eegshift, people, tmp_path):
    words = ["stream", "pretrained", "--replay", write_recording(tmp_path / "in" / "me_raw.fif", people[0])]
    rows = table(eegshift(*words).out)
    at_the_cues = [row["predicted"] for row in rows if float(row["time"]) % 4 == 0]
    assert np.mean(at_the_cues == np.take(people[0].classes, people[0].labels)) > 0.75
    sure = [row for row in rows if float(row[f"p_{row['predicted']}"]) >= 0.8 and float(row["time"]) <= 60]
    assert sure and table(eegshift(*words, "--threshold", 0.8, "--duration", 60).out) == sure


def test_a_terminal_gets_a_meter_that_names_dead_channels(eegshift, base, people, tmp_path, monkeypatch):
    recording = write_recording(tmp_path / "in" / "me_raw.fif", people[3], gain=np.arange(8)[:, None] != 2)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    shown = eegshift("stream", base, "--replay", recording, "--duration", 5, "--speed", 1000).out
    assert "left_hand [" in shown and "Cz is flat" in shown and "p_left_hand" not in shown


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("fit method=pretrained -o out.safetensors", "trained already"),
        ("export pretrained --channels TP9,AF7,AF8,TP10 -o out.onnx", "do not reach both"),
        ("stream pretrained --speed 2", "add --replay"),
        ("stream pretrained --threshold 70", "must be a probability"),
    ],
)
def test_a_mistake_with_the_pretrained_decoder_is_named(eegshift, words, message):
    assert message in eegshift(*words.split(), fails=True).err
