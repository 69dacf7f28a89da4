import pytest

from eegshift.datasets import canonical_channel, match_channels
from eegshift.recordings.channels import may_be_eeg
from eegshift.recordings.markers import Labeller


@pytest.mark.parametrize(
    "name", ["C3..", "c3", "EEG:C3", "EEG C3-REF", "EEG-C3", "C3-A2", "RAW_C3", " C3 (uV)"]
)
def test_decoration_is_removed(name):
    assert canonical_channel(name) == "C3"


def test_the_whole_standard_montage_is_spelled_as_in_mne():
    import mne

    names = set(mne.channels.make_standard_montage("standard_1005").ch_names) - {"T3", "T4", "T5", "T6"}
    assert {name: canonical_channel(name.upper()) for name in names} == {name: name for name in names}
    assert all(map(may_be_eeg, names))


def test_matching():
    assert match_channels(["T4", "EEG Fpz-Cz", "t3.", "FPZ"], ["T7", "T8", "Fpz"]) == [2, 0, 3]


@pytest.mark.parametrize(
    "name", ["EOG:ch01", "vEOG", "STI 014", "Status", "COUNTER", "Acc_X", "AccX", "Right AUX"]
)
def test_other_channels_are_recognised(name):
    assert not may_be_eeg(name)


@pytest.mark.parametrize(
    ("events", "marker", "expected"),
    [
        (None, "Left", "left_hand"),
        (None, "right hand", "right_hand"),
        (None, "769", "left_hand"),
        (None, "Comment/foot", "feet"),
        (None, "783", "?"),
        (None, "rest", None),
        (None, "left_foot", None),
        ({"1": "Left"}, "Stimulus/S  1", "left_hand"),
        ({"S1": "a"}, "Stimulus/S  1", "a"),
        ({"1": "a"}, "Response/R  1", None),
        ({"1": "a", "-1": "b"}, "-1.0", "b"),
        ({"main_levee": "a"}, "Main levée", "a"),
        ({"T1": None}, "T1", "?"),
        ({"T1": "a"}, "Left", None),
    ],
)
def test_markers(events, marker, expected):
    assert Labeller(events)(marker, False) == expected
