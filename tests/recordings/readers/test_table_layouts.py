"""Tables as labs and their programs lay them out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eegshift.errors import EegshiftError
from tests.datasets.studies import (
    CHANNELS,
    CODES,
    NUMBERED,
    assert_holds,
    load,
    make_run,
    only,
    write_columns,
)

RUN = make_run(labels=(0, 1, 1, 0))
N = RUN.signal.shape[1]
COUNT = np.arange(N)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "S1.csv"


@pytest.mark.parametrize("suffix", ["txt", "dat", "asc", "tab", "CSV"])
def test_any_usual_suffix(suffix, tmp_path):
    write_columns(tmp_path / f"S1.{suffix}", {"time": RUN.times, **RUN.channels, "marker": RUN.pulses}, " ")
    assert_holds(only(load(tmp_path, events=CODES)), RUN)


@pytest.mark.parametrize(
    ("columns", "settings"),
    [
        ([RUN.times, *RUN.signal, RUN.pulses], {}),
        ([RUN.pulses, *RUN.signal], {"sfreq": 100}),
        ([COUNT % 256, *RUN.signal, *RUN.signal / 500, RUN.pulses, 1.7e12 + 10 * COUNT], {}),
        ([COUNT, *RUN.signal, RUN.pulses, COUNT // 500], {"sfreq": 100, "marker_column": 5}),
        ({str(n): column for n, column in enumerate([*RUN.signal, RUN.pulses])}, {"sfreq": 100}),
    ],
    ids=["time first", "markers first", "accelerometer", "two stepped columns", "pandas' numbers"],
)
def test_without_a_header(columns, settings, path, log):
    write_columns(path, columns)
    assert_holds(only(load(path.parent, events=CODES, **settings)), RUN, NUMBERED)
    assert "no header" in log.text


@pytest.mark.parametrize("program", ["BrainFlow", "OpenBCI 4"])
def test_openbci_boards_with_dead_channels(program, path):
    run = make_run(labels=(0, 1), ch_names="abcdefgh")
    count = np.arange(run.signal.shape[1])
    run.signal[[0, 3, 4, 5]] = 187500.0
    if program == "BrainFlow":
        noise = np.random.default_rng(0).integers(0, 256, (13, len(count)))
        write_columns(path, [count % 256, *run.signal, *noise, 1.7e9 + run.times, run.pulses], "\t")
    else:
        clock = [f"10:00:{time:06.3f}" for time in run.times]
        preamble = "%OpenBCI Raw EEG Data\n%Number of channels = 8\n%Sample Rate = 100.0 Hz\n"
        write_columns(path, [count % 256, *run.signal, run.pulses, 0 * count, clock], ", ", preamble)
    trials = only(load(path.parent, events=CODES))
    assert (trials.ch_names, trials.sfreq) == (("ch2", "ch3", "ch7", "ch8"), 100)
    assert_allclose(trials.signals, run.epochs()[:, [1, 2, 6, 7]], atol=1e-4)


def test_columns_are_renamed_by_name_or_number(path, log):
    write_columns(path, [*RUN.signal, RUN.pulses, RUN.times])
    assert_holds(only(load(path, events=CODES, rename={1: "C3", 2: "Cz", 3: "C4"})), RUN)
    write_columns(path, {"Zeit [s]": RUN.times, **RUN.channels, "Aufgabe": RUN.pulses})
    rename = {"zeit_s": "time", "Aufgabe": "marker", "Tag": "session"}
    assert_holds(only(load(path.parent, events=CODES, rename=rename)), RUN)
    assert "data.rename lists Tag, which no file has" in log.text


@pytest.mark.parametrize("named", [False, True])
def test_a_row_for_each_channel(named, path):
    rows = zip([*CHANNELS, "marker"], [*RUN.signal, RUN.pulses], strict=True)
    path.write_text("".join(",".join([name] * named + list(map(str, row))) + "\n" for name, row in rows))
    assert_holds(only(load(path.parent, events=CODES, sfreq=100)), RUN, CHANNELS if named else NUMBERED)


AXIS = np.arange(-100, 400)


@pytest.mark.parametrize(
    ("axis", "settings"),
    [
        ({"time": AXIS / 100}, {}),
        ({"time": AXIS * 10}, {}),
        ({"time": AXIS}, {"sfreq": 100}),
        ({"time": AXIS / 100 + 1}, {"tmin": -1}),
        ({}, {"sfreq": 100, "tmin": -1}),
        ({"timestamp": 1.7e9 + AXIS / 100, "time": AXIS / 100}, {}),
    ],
    ids=["seconds", "milliseconds", "samples", "from zero", "none", "beside a clock"],
)
@pytest.mark.parametrize("pulsed", [False, True])
def test_a_table_of_epochs(axis, settings, pulsed, path):
    columns = {name: np.tile(values, 4) for name, values in axis.items()}
    columns |= {} if axis else {"epoch": np.repeat(range(4), 500)}
    columns |= dict(zip(CHANNELS, np.hstack(RUN.epochs(-1, 4)), strict=True))
    labels = np.repeat(RUN.labels + 1, 500) * np.tile((AXIS == 0) | (not pulsed), 4)
    assert_holds(only(load(write_columns(path, columns | {"label": labels}), events=CODES, **settings)), RUN)


@pytest.mark.parametrize("shuffled", [False, True], ids=["by subject", "by session"])
def test_everybody_in_one_table(shuffled, path):
    runs = {(name, day): make_run(10 * day + name, labels=(0, 1)) for name in (7, 12) for day in (1, 2)}
    parts = [
        {"pid": [name] * len(run.times), "session": [day] * len(run.times), "time": run.times}
        | {**run.channels, "marker": run.pulses}
        for (name, day), run in sorted(runs.items(), key=lambda item: item[0][shuffled])
    ]
    write_columns(path, {key: np.concatenate([part[key] for part in parts]) for key in parts[0]})
    subjects = load(path, events=CODES, rename={"pid": "subject"}).subjects
    assert list(subjects) == ["7", "12"]
    assert_array_equal(subjects["12"].session, [0, 0, 1, 1])
    assert_allclose(subjects["12"].signals[2:], runs[12, 2].epochs(), atol=1e-4)


@pytest.mark.parametrize(
    "names", [("EEG-C3", "EEG-0", "EEG-1"), ("C3", "A1", "E65"), ("AUX1", "AUX2", "AUX3")]
)
def test_channels_with_odd_names_are_eeg(names, path):
    columns = {**dict(zip(names, RUN.signal, strict=True)), "marker": RUN.pulses, "score": COUNT // 300}
    trials = only(load(write_columns(path, columns), events=CODES, sfreq=100))
    assert_allclose(trials.signals, RUN.epochs(), atol=1e-4)


def test_codes_joined_by_colons(path):
    ids = np.full(N, "", dtype="U20")
    ids[RUN.cues] = ["769:33282", "770", "786:770", "769"]
    columns = {"Time:100Hz": RUN.times, "Epoch": COUNT // 32, **RUN.channels, "Event Id": ids}
    assert_holds(only(load(write_columns(path, columns))), RUN)


@pytest.mark.parametrize("idle", ["", "-1"])
def test_zero_as_a_pulse(idle, path):
    markers = np.full(N, idle, dtype="U2")
    markers[RUN.cues] = RUN.labels
    write_columns(path, {"time": RUN.times, **RUN.channels, "marker": markers})
    assert_holds(only(load(path, events={0: "left", 1: "right"})), RUN)


@pytest.mark.parametrize(
    "time",
    [COUNT % 128, COUNT % 100 / 100, [f"00:{t:05.2f}" for t in RUN.times]],
    ids=["packets", "fractions", "mm:ss"],
)
def test_time_columns_that_are_not_epochs(time, path):
    write_columns(path, {"time": time, **RUN.channels, "marker": RUN.pulses})
    assert_holds(only(load(path, events=CODES, sfreq=100 if time[1] == 1 else None)), RUN)


def test_a_counter_with_lost_samples_is_not_taken_for_milliseconds(path):
    kept = np.delete(COUNT, slice(610, 640))
    write_columns(
        path, {k: v[kept] for k, v in {"time": COUNT, **RUN.channels, "marker": RUN.pulses}.items()}
    )
    with pytest.raises(EegshiftError, match=r"data\.sfreq"):
        load(path, events=CODES)
    assert_holds(only(load(path, events=CODES, sfreq=100)), RUN)


def test_an_unusual_rate_is_said_to_be_doubtful(path, log):
    write_columns(path, {"time": COUNT / 93, **RUN.channels, "marker": RUN.pulses})
    assert only(load(path, events=CODES)).sfreq == 93
    assert "not a usual rate" in log.text
