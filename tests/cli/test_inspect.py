import shlex

import pytest

from eegshift.cli.inspect import main
from eegshift.datasets import DataSpec, load_dataset
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from tests.datasets.studies import make_run, write_fif, write_npz


def suggested(output):
    return shlex.split(output.splitlines()[-1])


def test_shows_what_was_found_and_what_is_wrong(tmp_path, capsys):
    folder = tmp_path / "my [bold] study"
    for name in ("S1", "S2"):
        write_npz(folder / f"{name}.npz", make_run(ch_names=("c3", "C4.", "HEOG")))
    main([str(folder)])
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
        "8 duplicate trials (S2 repeats S1)",
    ):
        assert text in output
    assert suggested(output) == ["eegshift", "train", "data=files", f"data.path={folder}"]


def test_the_suggested_events_work(tmp_path, capsys):
    run = make_run()
    write_fif(tmp_path / "S1_raw.fif", run, markers=[f"Stimulus/S  {label + 1}" for label in run.labels])
    main([str(tmp_path)])
    output = capsys.readouterr().out
    assert "Stimulus/S  1 (4)" in output
    assert "protocol=cross_dataset" in suggested(output)
    main([str(tmp_path), *(word for word in suggested(output) if word.startswith("data.events"))])
    output = capsys.readouterr().out
    assert "left_hand 4, right_hand 4" in output
    assert "No problems found" in output


def test_carries_on_past_a_corrupt_file(tmp_path, capsys):
    for seed in (1, 3):
        write_npz(tmp_path / f"S{seed}.npz", make_run(seed))
    (tmp_path / "S2.npz").write_bytes(b"PK")
    with pytest.raises(EegshiftError, match="1 of the subjects"):
        main([str(tmp_path)])
    output = capsys.readouterr().out
    assert "S2.npz; it may be cut off or corrupt" in output
    assert "data.subjects=[S1,S3]" in suggested(output)


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("data.sfrq=100", r"mean 'data\.sfreq'"),
        ("data.window=[0,", "Cannot parse"),
        ("data.window=0,1", "brackets"),
    ],
)
def test_bad_options(option, message, tmp_path):
    with pytest.raises(EegshiftError, match=message):
        main([str(tmp_path), option])


def test_lists_what_is_passed_over_and_the_channels_that_will_be_used(tmp_path, capsys):
    write_npz(tmp_path / "S1.npz", make_run(ch_names=("C3", "Cz", "C4")))
    write_npz(tmp_path / "S2.npz", make_run(1, ch_names=("C3", "C4", "Pz")))
    for name in ("plan.pdf", "ages.csv", "S3.xlsx"):
        (tmp_path / name).write_text("id,age\nS1,30\n")
    main([str(tmp_path)])
    output = capsys.readouterr().out
    for text in (
        "Channels: C3, C4\n",
        "plan.pdf: its format",
        "ages.csv: it has under 100",
        "save it as CSV",
    ):
        assert text in output


def test_the_suggested_pattern_works(tmp_path, capsys):
    for seed, name in enumerate(["A1R1", "A1R2", "A2R1", "A2R2"]):
        write_npz(tmp_path / f"{name}.npz", make_run(seed))
    main([str(tmp_path)])
    words = suggested(capsys.readouterr().out)
    assert list(load_dataset(DataSpec(**compose(words[2:]).config["data"])).subjects) == ["A1", "A2"]
    main([str(tmp_path), "data.pattern={subject}R{run}.npz"])
    assert "No problems found" in capsys.readouterr().out
