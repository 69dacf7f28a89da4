import numpy as np

from eegshift.cli.meter import meter
from eegshift.decoder.live import Reading


def test_the_bar_leans_towards_the_likelier_class():
    shown = meter(Reading(0, np.array([0.1, 0.9]), True, ()), ("left", "right")).plain
    assert shown == f"left [{' ' * 15}|{'#' * 12}   ] right\nright 90%"


def test_more_classes_have_a_bar_each_and_their_names_stay_text():
    lines = meter(Reading(0, np.array([0.2, 0.3, 0.5]), False, ()), ("[red]", "b", "c")).plain.splitlines()
    assert [line.count("#") for line in lines] == [6, 9, 15, 0]
    assert lines[0].startswith("[red]") and lines[-1] == "unsure 50%"
