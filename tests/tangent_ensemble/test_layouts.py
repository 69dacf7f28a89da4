import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegshift.errors import EegshiftError
from eegshift.tangent_ensemble.layouts import LAYOUTS, match_layout

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2"
EVERY = sorted({name for channels in LAYOUTS.values() for name in channels})


@pytest.mark.parametrize(
    ("offered", "layout", "used"),
    [
        ("C4 C3", "motor_2", "C3 C4"),
        ("EEG:c3-REF Cz.. C4..", "motor_3", "EEG:c3-REF Cz.. C4.."),
        ("FC4-CP4 FC3-CP3", "motor_2", "FC3-CP3 FC4-CP4"),
        ("C3-Cz C4-Cz", "motor_2", "C3-Cz C4-Cz"),
        ("O1 FC6 FC5 Fz", "motor_2", "FC5 FC6"),
        ("CCP3h CPz CCP4h Cz", "motor_3", "CCP3h Cz CCP4h"),
        (TEN_TWENTY, "ten_twenty_9", "F3 Fz F4 C3 Cz C4 P3 Pz P4"),
        (" ".join(EVERY) + " CFC3 CCP5", "motor_21", " ".join(LAYOUTS["motor_21"])),
    ],
)
def test_a_montage_fills_the_best_layout(offered, layout, used):
    match = match_layout(names := offered.split())
    assert (match.layout, [names[row] for row in match.rows]) == (layout, used.split())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_no_layout_hides_another(layout):
    assert match_layout(LAYOUTS[layout]) == (layout, tuple(range(len(LAYOUTS[layout]))))


@given(st.permutations(EVERY), st.integers(0, len(EVERY)))
def test_the_channels_that_were_chosen_are_chosen_again_alone(order, count):
    names = list(dict.fromkeys([*order[:count], "FC5", "CP6"]))
    first = match_layout(names)
    assert match_layout([names[row] for row in sorted(first.rows)]).layout == first.layout


@pytest.mark.parametrize(
    ("offered", "reason"),
    [
        ("TP9 AF7 AF8 TP10", "do not reach both"),
        ("F3 F4 T7 T8 P3 P4", "do not reach both"),
        ("C3 Cz CP3", "do not reach both"),
        ("C3-C4", "do not reach both"),
        ("ch1 ch2", "data.rename"),
    ],
)
def test_a_montage_that_cannot_work_is_refused(offered, reason):
    with pytest.raises(EegshiftError, match=reason):
        match_layout(offered.split())
