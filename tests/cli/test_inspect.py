import shlex

import numpy as np
import pytest

from eegshift import Decoder
from eegshift.datasets import DataSpec, load_dataset
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.run import run as run_job
from tests.datasets.studies import make_run, write_fif, write_npz
from tests.experiment.sweeping import train
from tests.support import command


def suggested(output):
    return shlex.split(output.splitlines()[-1])


def test_shows_what_was_found_and_what_is_wrong(tmp_path, capsys):
    folder = tmp_path / "my [bold] study"
    for name in ("S1", "S2"):
        write_npz(folder / f"{name}.npz", make_run(ch_names=("c3", "C4.", "HEOG")))
    command("inspect", str(folder))
    output = capsys.readouterr().out
    assert output.splitlines()[1].split() == [
        "S1",
        "1",
        "2",
        "100",
        "uV",
        "8",
        "left_hand",
        "4,",
        "right_hand",
        "4",
    ]
    for text in (
        "Channels: C3, C4",
        "Not EEG: HEOG",
        "Epochs: -1 to 4 s",
        "two ids: S2 repeats S1",
    ):
        assert text in output
    # Neither may be a source for its copy.
    assert suggested(output) == [
        "eegshift",
        "train",
        "data=files",
        f"data.path={folder}",
        "method=pretrained",
    ]


def test_the_suggested_events_work(tmp_path, capsys):
    run = make_run()
    write_fif(tmp_path / "S1_raw.fif", run, markers=[f"Stimulus/S  {label + 1}" for label in run.labels])
    command("inspect", str(tmp_path))
    output = capsys.readouterr().out
    assert "Stimulus/S  1 (4)" in output
    assert "Only you know which marker is which hand" in output
    assert suggested(output)[-2:] == ["data.events={1:left_hand,2:right_hand}", "method=pretrained"]
    command("inspect", str(tmp_path), *(word for word in suggested(output) if word.startswith("data.events")))
    output = capsys.readouterr().out
    assert "left_hand 4, right_hand 4" in output
    assert "No problems found" in output


def test_carries_on_past_a_corrupt_file(tmp_path, capsys):
    for seed in (1, 3):
        write_npz(tmp_path / f"S{seed}.npz", make_run(seed))
    (tmp_path / "S2.npz").write_bytes(b"PK")
    with pytest.raises(EegshiftError, match="1 of the subjects"):
        command("inspect", str(tmp_path))
    output = capsys.readouterr().out
    assert "S2.npz; it may be cut off or corrupt" in output
    assert "data.subjects=[S1,S3]" in suggested(output)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("data.sfrq=100", r"mean 'data\.sfreq'"),
        ("data.window=[0,", "Cannot read the settings"),
        ("data.window=0,1", "brackets"),
    ],
)
def test_bad_options(option, message, tmp_path):
    with pytest.raises(EegshiftError, match=message):
        command("inspect", str(tmp_path), option)


def test_lists_what_is_passed_over_and_the_channels_that_will_be_used(tmp_path, capsys):
    write_npz(tmp_path / "S1.npz", make_run(ch_names=("C3", "Cz", "C4")))
    write_npz(tmp_path / "S2.npz", make_run(1, ch_names=("C3", "C4", "Pz")))
    for name in ("plan.pdf", "ages.csv", "S3.xlsx"):
        (tmp_path / name).write_text("id,age\nS1,30\n")
    command("inspect", str(tmp_path))
    output = capsys.readouterr().out
    for text in (
        "Channels: C3, C4\n",
        "plan.pdf: its format",
        "ages.csv: it has under 100",
        "S3.xlsx: it may be cut off",
    ):
        assert text in output


def test_the_suggested_pattern_works(tmp_path, capsys):
    for seed, name in enumerate(["A1R1", "A1R2", "A2R1", "A2R2"]):
        write_npz(tmp_path / f"{name}.npz", make_run(seed))
    command("inspect", str(tmp_path))
    words = suggested(capsys.readouterr().out)
    assert list(load_dataset(DataSpec(**compose(words[2:]).config["data"])).subjects) == ["A1", "A2"]
    command("inspect", str(tmp_path), "data.pattern={subject}R{run}.npz")
    assert "No problems found" in capsys.readouterr().out


@pytest.mark.parametrize(("n_people", "seconds"), [(1, 4), (2, 4), (2, 0.3)])
def test_the_suggested_command_runs(n_people, seconds, tmp_path, capsys):
    for seed in range(n_people):
        run = make_run(seed)
        write_npz(tmp_path / f"study/S{seed}.npz", run, X=run.epochs(-1, seconds))
    command("inspect", str(tmp_path / "study"))
    words = [*suggested(capsys.readouterr().out)[2:], "targets=[S0]", "workers=1", "threads=1"]
    assert len(run_job(compose(words), tmp_path / "run").folds) == 1


def test_writing_editing_and_training_with_a_layout(tmp_path, capsys):
    for seed in (0, 1):
        run = make_run(seed)
        write_fif(tmp_path / f"study/S{seed}_raw.fif", run, markers=[("左", "右")[n] for n in run.labels])
    layout = tmp_path / "my layout (é).yaml"
    command("inspect", str(tmp_path / "study"), "--write", str(layout))
    text = layout.read_text("utf-8")
    assert "CHECK: it takes turns with 右" in text
    with pytest.raises(EegshiftError, match="may hold your edits"):
        command("inspect", str(tmp_path / "study"), "--write", str(layout))

    text = text.replace("左: ignore", "左: left_hand").replace("右: ignore", "右: right_hand") + "# Mine.\n"
    layout.write_text(text, encoding="utf-8")
    capsys.readouterr()
    command("inspect", str(layout))
    words = suggested(capsys.readouterr().out)[3:]
    assert words == [f"data.layout={layout}"]
    keys = ["method=tangent_lr", "targets=[S0]", "workers=1", "threads=1"]
    stored = run_job(compose([*words, *keys]), tmp_path / "run")
    assert (tmp_path / "run/layout.yaml").read_text("utf-8") == text
    layout.unlink()
    command("export", stored.folder, "-o", tmp_path / "decoder.safetensors")
    events = Decoder.load(tmp_path / "decoder.safetensors").provenance.events
    assert events == {"左": "left_hand", "右": "right_hand"}


def test_a_key_takes_markers_in_any_script():
    config = compose(["data=files", "data.events={左手:left_hand,Правая:right_hand}"]).config
    assert config["data"]["events"] == {"左手": "left_hand", "Правая": "right_hand"}


@pytest.mark.parametrize("swapped", [False, True])
def test_swapped_hands_are_pointed_out(swapped, tmp_path, capsys, caplog):
    run = make_run(labels=np.tile([0, 1, 1, 0, 1, 0], 4))
    strength = np.full(run.signal.shape, 20.0)
    for cue, label in zip(run.cues, run.labels, strict=True):
        strength[0 if label else 2, cue : cue + 400] = 5  # over the opposite hemisphere
    run.signal += strength * np.sin(2 * np.pi * np.array([[10.3], [11], [11.6]]) * run.times)
    path = str(write_npz(tmp_path / "S1.npz", run, y=run.labels))
    key = "data.events={0:right,1:left}" if swapped else "data.events={0:left,1:right}"
    command("inspect", path, key)
    assert ("hands may be swapped" in capsys.readouterr().out) == swapped
    caplog.clear()
    command("predict", "pretrained", path, key)
    assert ("hands may be swapped" in caplog.text) == swapped
    caplog.clear()
    train(
        "method=pretrained",
        "data=files",
        f"data.path={path}",
        key,
        "report=false",
        f"output_dir={tmp_path / 'run'}",
    )
    assert ("classes may be swapped" in caplog.text) == swapped
