import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from eegshift.errors import EegshiftError
from tests.datasets.studies import CHANNELS, CODES, csv_rows, load, make_run, only, write_columns, write_rows

RUN = make_run(labels=(0, 1, 1))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "S1.csv"


def assert_clean(path, events=CODES, **settings):
    trials = only(load(path, events=events, **settings))
    assert trials.sfreq == 100
    assert_array_equal(trials.labels, RUN.labels)
    assert_allclose(trials.signals, RUN.epochs(), atol=1e-4)
    return trials


@given(
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " ."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    preamble=st.sampled_from([[], [["Étude 12"]], [["# a comment, with 1 comma"], [""]], [["Run", "3"]]]),
    case=st.sampled_from([str, str.upper, str.lower]),
    empty_rows=st.lists(st.integers(1, 1500), max_size=3),
    quoted=st.booleans(),
)
def test_however_it_is_saved(marks, encoding, preamble, case, empty_rows, quoted, tmp_path_factory):
    delimiter, decimal = marks
    rows = [[case(cell).replace(".", decimal) for cell in row] for row in csv_rows(RUN)]
    rows = [[f'"{cell}"' for cell in row] for row in rows] if quoted else rows
    for line in empty_rows:
        rows.insert(line, [""] * (5 if line % 2 else 1))
    path = write_rows(tmp_path_factory.mktemp("csv") / "S1.csv", preamble + rows, delimiter, encoding)
    assert assert_clean(path).ch_names == CHANNELS


def test_openbci_export(tmp_path):
    header = "Sample Index, EXG Channel 0, EXG Channel 1, EXG Channel 2, Accel Channel 0, Other, Timestamp"
    rows = [
        ["%OpenBCI Raw EXG Data"],
        ["%Sample Rate = 100 Hz"],
        [header, "Marker Channel", "Timestamp (Formatted)"],
    ]
    for n, row in enumerate(csv_rows(RUN)[1:]):
        burst = 1.7e9 + (n // 10 + 1) / 10
        rows.append(
            [str(n % 256), *row[1:4], "0.02", "192.0", f"{burst:.3f}", f"{row[4]}.0", "2023-11-14 22:13:20"]
        )
    write_rows(tmp_path / "S1.txt", rows, ", ")
    assert assert_clean(tmp_path).ch_names == ("EXG Channel 0", "EXG Channel 1", "EXG Channel 2")


@pytest.mark.parametrize(
    "stamp",
    [
        lambda n: f"{10 * n}",
        lambda n: f"{1_700_000_000_000_000 + 10_000 * n}",
        lambda n: str(np.datetime64("2024-01-31T23:59:55") + np.timedelta64(10 * n, "ms")),
    ],
    ids=["milliseconds", "microseconds", "dates"],
)
def test_time_columns(stamp, path):
    header, *body = csv_rows(RUN)
    assert_clean(write_rows(path, [header] + [[stamp(n), *row[1:]] for n, row in enumerate(body)]))


def test_without_a_time_column_the_rate_must_be_given(path):
    write_rows(path, [row[1:] for row in csv_rows(RUN)])
    with pytest.raises(EegshiftError, match=r"no time column.*data\.sfreq"):
        load(path)
    assert_clean(path, sfreq=100)


def test_a_given_rate_wins_over_the_time_column(path, log):
    header, *body = csv_rows(RUN)
    write_rows(path, [header] + [[str(2 * n), *row[1:]] for n, row in enumerate(body)])
    load(path, events=CODES)
    assert "500 Hz is a guess" in log.text
    assert_clean(path, sfreq=100)
    assert "give 500 Hz, but data.sfreq says 100 Hz" in log.text


def test_a_label_on_every_sample(path):
    rows = csv_rows(RUN)
    for row in rows[1:]:
        row[4] = "rest"
    for cue, label in zip(RUN.cues, RUN.labels, strict=True):
        for row in rows[1 + cue : 401 + cue]:
            row[4] = ("Left", "RIGHT")[label]
    assert_clean(write_rows(path, rows), events=None)


def test_a_trial_column_separates_like_trials_and_zero_can_be_a_class(path):
    rows = [["time", *CHANNELS, "label", "trial"]]
    for n, row in enumerate(csv_rows(RUN)[201:]):
        rows.append([*row[:4], str(RUN.labels[n // 500]), str(n // 500)])
    assert_clean(write_rows(path, rows), events={0: "left", 1: "right"})


def test_columns_that_are_not_electrodes_stay_out_and_units_are_read(path):
    _, *body = csv_rows(RUN)
    rows = [["time", "C3 (mV)", "Cz (mV)", "C4 (mV)", "marker", "score"]]
    rows += [[row[0], *(f"{float(v) / 1000:.6f}" for v in row[1:4]), row[4], row[4]] for row in body]
    assert assert_clean(write_rows(path, rows)).ch_names == CHANNELS


def test_a_row_of_units_under_the_header(path):
    header, *body = csv_rows(RUN)
    scaled = [[row[0], *(f"{float(v) * 1000:.0f}" for v in row[1:4]), row[4]] for row in body]
    assert_clean(write_rows(path, [header, ["s", "[nV]", "[nV]", "[nV]", ""], *scaled]))


def test_dots_among_decimal_commas_are_read_unless_they_could_group_thousands(path):
    rows = [[row[0], *(cell.replace(".", ",") for cell in row[1:])] for row in csv_rows(RUN)]
    assert_clean(write_rows(path, rows, ";"))
    rows[9][1] = "1.234"
    with pytest.raises(EegshiftError, match=r"line 10: '1\.234'"):
        load(write_rows(path, rows, ";"), events=CODES)


def test_a_time_column_that_counts_in_ones_is_ambiguous(path):
    header, *body = csv_rows(RUN)
    write_rows(path, [header] + [[str(n), *row[1:]] for n, row in enumerate(body)])
    with pytest.raises(EegshiftError, match="samples or milliseconds"):
        load(path)
    assert_clean(path, sfreq=100)


def test_a_table_without_markers_says_where_they_go(path):
    with pytest.raises(EegshiftError, match=r"no markers.*data\.marker_column"):
        load(write_rows(path, [row[:4] for row in csv_rows(RUN)]))


def test_two_marker_columns_ask_which(path):
    write_rows(path, [[*row, "Label" if row[4] == "marker" else row[4]] for row in csv_rows(RUN)])
    with pytest.raises(EegshiftError, match=r"marker .*Label.*data\.marker_column"):
        load(path)
    assert_clean(path, marker_column="label")
    assert_clean(path, marker_column=6)


def test_lost_rows_become_a_gap_and_do_not_shift_later_samples(path, log):
    rows = csv_rows(RUN)
    del rows[301:311]
    signals = only(load(write_rows(path, rows), events=CODES)).signals
    assert_allclose(signals[..., 110:], RUN.epochs()[..., 110:], atol=1e-4)
    assert "Interpolated 30 missing" in log.text


@pytest.mark.parametrize(
    ("line", "row", "message"),
    [
        (500, ["4.98", "1.5", "oops", "2", "0"], "line 500: 'oops' in column Cz"),
        (500, ["4.98", "1", "5", "2", "2", "7"], "line 500 has more cells"),
        (500, ["4", "98", "1", "5", "2", "2", "0"], "line 500 has more cells"),
        (500, ["0.5", "1", "2", "3", "0"], "time runs backwards"),
        (500, ["#DIV/0!", "1", "2", "3", "0"], "line 500: '#DIV/0!'"),
    ],
)
def test_a_bad_row_is_named(line, row, message, path):
    rows = csv_rows(RUN)
    rows[line - 1] = row
    with pytest.raises(EegshiftError, match=message):
        load(write_rows(path, rows), events=CODES)


def test_a_cut_off_table_is_named(path, log):
    rows = csv_rows(RUN)
    assert_clean(write_rows(path, [*rows[:-1], rows[-1][:2]]))
    assert "S1.csv is incomplete" in log.text


@pytest.mark.parametrize(
    "text",
    [
        "  onset      label\n  2.000  769;33282\n  7.000        770\n 12.000  770;33282",
        "Rate: 100 Hz\nonset,label\n2.000,769;33282\n7.000,770\n12.000,770;33282\nExported by X",
        "onset duration type\n2,000 4 769\n7,000 4 770\n12,000 4 770",
        "onset,label,comment\n2,769,fine\n7,770\n12,770,blinked",
    ],
    ids=["aligned", "title and footer", "spaces and decimal commas", "a row without its comment"],
)
def test_no_event_of_a_short_list_is_lost(text, path):
    write_columns(path, {"time": RUN.times, **RUN.channels})
    path.with_name("S1_events.csv").write_text(text)
    assert_clean(path, events=None)


@pytest.mark.parametrize(("delimiter", "decimal"), [(" ", ","), (";", ","), (",", ".")])
def test_a_row_for_each_channel_below_many_settings(delimiter, decimal, path):
    settings = [[f"Gain {number}: 24"] for number in range(40)]
    rows = [[cell.replace(".", decimal) or "0" for cell in row] for row in zip(*csv_rows(RUN), strict=True)]
    assert_clean(write_rows(path, settings + rows, delimiter))
