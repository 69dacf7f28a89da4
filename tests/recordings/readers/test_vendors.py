"""Files written here in the makers' documented layouts."""

import pickle
import struct

import numpy as np
import pytest
from scipy.io import savemat

from eegshift.errors import EegshiftError
from tests.datasets.studies import (
    CHANNELS,
    CODES,
    as_raw,
    assert_holds,
    csv_rows,
    load,
    make_run,
    only,
    write_columns,
    write_rows,
)

RUN = make_run(labels=(0, 1, 1, 0))
RUN.signal = RUN.signal.round(1)
TENTHS = np.rint(10 * RUN.signal)


def bci2000(folder):
    lines = [
        "[ State Vector Definition ]",
        "Running 1 0 0 0",
        "TargetCode 8 0 0 5",  # across two bytes
        "[ Parameter Definition ]",
        "Source:Signal%20Properties float SamplingRate= 100Hz 256Hz 0.0 % // the rate",
        "Source list ChannelNames= 3 C3 Cz C4 // names",
        "Source floatlist SourceChOffset= 3 7 7 7 0 % % //",
        "Source floatlist SourceChGain= 3 0.1 0.1muV 0.0001mV 0.003 % % //",
    ]
    first = "BCI2000V= 1.1 HeaderLen= 1000 SourceCh= 3 StatevectorLen= 2 DataFormat= int16"
    frames = np.vstack([TENTHS + 7, 1 + 32 * np.convolve(RUN.pulses * 7, np.ones(50))[: len(RUN.times)]])
    header = "\r\n".join([first, *lines, ""]).encode().ljust(1000)
    (folder / "S1.dat").write_bytes(header + frames.T.astype("<i2").tobytes())
    return {7: "left", 14: "right"}


def neuroscan(folder):
    header, start = bytearray(900 + 75 * 3), 900 + 75 * 3
    samples = TENTHS.T.astype("<i2").tobytes()
    header[225:245] = b"01/01/20\0\00010:00:00\0\0"
    struct.pack_into("<H4xH", header, 370, 3, 100)
    struct.pack_into("<i", header, 864, len(RUN.times))
    struct.pack_into("<i", header, 886, start + len(samples))
    for row, name in enumerate(CHANNELS):
        struct.pack_into("<10s9xff32xf8xf", header, 900 + 75 * row, name.encode(), row, row % 2, 204.8, 0.1)
    pairs = zip(RUN.labels + 1, start + 6 * (RUN.cues + 1), strict=True)
    events = b"".join(struct.pack("<HBBi", code, 0, 0, place) for code, place in pairs)
    (folder / "S1.cnt").write_bytes(header + samples + struct.pack("<Bii", 1, len(events), 0) + events)
    return CODES


def egi(folder):
    header = struct.pack(">i6hi5hih", 4, 2020, 1, 1, 10, 0, 0, 0, 100, 3, 1, 0, 0, len(RUN.times), 2)
    frames = np.vstack([RUN.signal, RUN.pulses == 1, RUN.pulses == 2]).T.astype(">f4")
    (folder / "S1.raw").write_bytes(header + b"LEFTRGHT" + frames.tobytes())
    return {"LEFT": "left", "RGHT": "right"}


def test_egis_events_keep_their_names(tmp_path):
    assert_holds(only(load(tmp_path, events=egi(tmp_path))), RUN, ("E1", "E2", "E3"))


def openvibe(folder):
    cues = zip(RUN.cues / 100, RUN.labels, strict=True)
    stims = [(at, code, 0) for time, label in cues for at, code in [(time, 786), (time, 769 + label)]]
    stored = {
        "samples": RUN.signal.T,
        "sampleTime": RUN.times[:, None],
        "samplingFreq": 100.0,
        "stims": stims,
    }
    savemat(folder / "S1.mat", stored | {"channelNames": np.array(CHANNELS, dtype=object)})


def spreadsheet(folder):
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    book.create_sheet("Notes").append(["Tired"])
    sheet = book.create_sheet("EEG")
    sheet.append(["Pilot study"])
    header, *rows = csv_rows(RUN)
    for row in [header, *([float(cell) for cell in row] for row in rows)]:
        sheet.append(row)
    book.save(folder / "S1.xlsx")
    return CODES


def emotiv_table(folder):
    noise = np.random.default_rng(0).normal(0, 10, len(RUN.times))
    columns = {"Timestamp": 1.7e9 + RUN.times, "EEG.Counter": np.arange(len(noise)) % 128}
    columns |= {f"EEG.{name}": values for name, values in RUN.channels.items()}
    columns |= {"MarkerIndex": RUN.pulses.cumsum() * (RUN.pulses > 0), "MarkerValueInt": RUN.pulses}
    columns |= {"EEG.MarkerHardware": 0 * RUN.pulses, "EQ.C3": noise, "MOT.Q0": noise, "POW.C3.Alpha": noise}
    preamble = "title:S1, start timestamp:1700000000, sampling rate:eeg_100;mot_32, samples:2200\n"
    write_columns(folder / "S1.csv", columns, preamble=preamble)
    return CODES


def emotiv_markers_apart(folder):
    as_raw(RUN).set_annotations(None).export(folder / "S1.edf", verbose="error")
    times = RUN.cues / 100
    columns = {
        "latency": times,
        "type": RUN.names,
        "marker_value": RUN.labels + 5,
        "timestamp": 1.7e9 + times,
    }
    write_columns(folder / "S1_intervalMarker.csv", columns)


def classes_in_any_column(folder):
    sides = np.array(["", "Left", "Right"])[RUN.pulses]
    write_columns(folder / "S1.csv", {"time": RUN.times, **RUN.channels, "Side": sides})


def markers_in_any_script(folder):
    as_raw(RUN, [("かた", "がた")[label] for label in RUN.labels]).export(folder / "S1.edf", verbose="error")
    return {"かた": "left", "がた": "right"}


@pytest.mark.parametrize(
    "write",
    [
        *(bci2000, neuroscan, openvibe, spreadsheet, emotiv_table, emotiv_markers_apart),
        *(classes_in_any_column, markers_in_any_script),
    ],
)
def test_the_trials_are_the_runs(write, tmp_path):
    assert_holds(only(load(tmp_path, events=write(tmp_path))), RUN)


def test_a_cut_off_bci2000_file_is_named(tmp_path):
    events = bci2000(tmp_path)
    (tmp_path / "S1.dat").write_bytes((tmp_path / "S1.dat").read_bytes()[:-3])
    with pytest.raises(EegshiftError, match=r"S1\.dat is cut off"):
        load(tmp_path, events=events)


def test_a_pickle_is_refused_with_two_lines_that_work(tmp_path):
    (tmp_path / "S1.pkl").write_bytes(pickle.dumps(list(RUN.epochs())))
    with pytest.raises(EegshiftError, match="pickled") as refusal:
        load(tmp_path)
    exec("\n".join(line.strip() for line in str(refusal.value).splitlines()[-2:]), {})
    assert np.load(tmp_path / "S1.npz")["X"].shape == (4, 3, 400)


def two_people():
    header, *rows = csv_rows(RUN)
    return [["subject", *header], *([name, *row] for name in ("P1", "P2") for row in rows)]


def test_a_nul_after_a_marker_does_not_merge_people(tmp_path):
    rows = two_people()
    rows[5][-1] += "\0"
    assert list(load(write_rows(tmp_path / "all.csv", rows), events=CODES).subjects) == ["P1", "P2"]


@pytest.mark.parametrize(
    ("line", "cells", "message"),
    [(300, ["p1"], "'p1' is spelt 'P1' above"), (4401, ["Total", ""], "'Total' has too few rows")],
)
def test_a_slip_in_the_subject_column_gets_its_line(line, cells, message, tmp_path):
    rows = two_people()
    rows[line - 1][: len(cells)] = cells
    with pytest.raises(EegshiftError, match=f"line {line}: the subject {message}"):
        load(write_rows(tmp_path / "all.csv", rows), events=CODES)
