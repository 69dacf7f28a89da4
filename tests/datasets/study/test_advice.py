import numpy as np
import pytest

from eegshift.datasets.study.advice import alternatives, behaviour, marker_facts, suggested_events
from eegshift.recordings.recording import Recording

SIDES = [0, 1, 1, 0, 0, 0, 1, 0, 1, 1, 0, 1, 1, 1, 0, 0]


def facts_of(*trial):
    """A trial every 8 s, given as (seconds, marker). A pair of markers is chosen from by the side."""
    timed = [
        (8 * number + at, marker if isinstance(marker, str) else marker[side])
        for number, side in enumerate(SIDES)
        for at, marker in trial
    ]
    onsets, markers = zip(*timed, strict=True)
    signal = np.zeros((1, 9))
    return marker_facts(
        Recording(
            name="r", signal=signal, sfreq=100, ch_names=("C3",), markers=markers, onsets=np.array(onsets)
        )
    )


@pytest.mark.parametrize(
    ("trial", "groups"),
    [
        ([(0, ["1", "2"])], [["1", "2"]]),
        ([(0, "50"), (1, ["1", "2"]), (5, "9")], [["1", "2"]]),
        ([(0, "T0"), (4, ["T1", "T2"])], [["T1", "T2"]]),
        ([(0, ["1", "2"]), (4, "3")], [["1", "2"]]),
        ([(0, ["1", "2"]), (4, ["11", "12"])], []),
        ([(0, "1"), (4, "2")], []),
        ([(0, "7"), (2, "8"), (4, "9")], []),
        ([(0, ["relax", "move"])], []),
    ],
)
def test_only_markers_that_take_turns_are_offered(trial, groups):
    assert alternatives(facts_of(*trial)) == groups


def test_a_markers_place_in_the_trial():
    facts = facts_of((0, "50"), (1, ["1", "2"]), (5, "9"))
    assert behaviour("50", facts) == "comes after 9; 1 s later comes 1 or 2"


@pytest.mark.parametrize(
    ("group", "events"),
    [
        (["Stimulus/S  1", "Stimulus/S  2"], {"1": "left_hand", "2": "right_hand"}),
        (["a_right", "b_left"], {"a_right": "right_hand", "b_left": "left_hand"}),
        (["droite", "gauche"], {"droite": "droite", "gauche": "gauche"}),
        (["1", "2", "3"], {"1": "class_1", "2": "class_2", "3": "class_3"}),
    ],
)
def test_a_word_is_never_given_a_hand_that_it_does_not_name(group, events):
    assert suggested_events(group) == events
