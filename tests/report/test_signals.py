from dataclasses import replace

import numpy as np
import pytest

from eegshift.cli.inspect import main
from eegshift.errors import EegshiftError
from eegshift.report import signals
from tests.support import made_up, write_study

TIMES = np.arange(-200, 600) / 200


def person(depth):
    """A 10 Hz rhythm whose amplitude falls by `depth` at the cue, on the side opposite the hand."""
    trials = made_up(n=40, n_chans=5, n_times=len(TIMES), sfreq=200.0)
    random = np.random.default_rng(0)
    amplitude = np.full(trials.signals.shape, 10.0)
    amplitude[np.arange(40), np.where(trials.labels, 0, 2)] *= 1 - depth * (TIMES >= 0)
    rhythm = amplitude * np.sin(20 * np.pi * TIMES + random.uniform(0, 7, (40, 5, 1)))
    return replace(trials, signals=rhythm + random.normal(size=rhythm.shape), tmin=-1.0)


def test_half_the_amplitude_is_an_erd_of_three_quarters():
    course = signals.course(person(0.5))
    assert (course.classes, course.channels) == (["left_hand", "right_hand"], ["C3", "C4"])
    np.testing.assert_allclose(course.during_imagery((10, 10)), [[0, -0.75], [-0.75, 0]], atol=0.03)


def test_without_a_time_before_the_cue_the_reference_is_named():
    assert "mean of all trials" in signals.course(replace(person(0.5), tmin=0.0)).reference


def test_classes_differ_only_with_imagery():
    assert signals.class_difference(person(0.5)) < 0.001
    assert signals.class_difference(person(0)) > 0.05


def test_amplitude_and_hum_are_measured():
    trials = person(0)
    trials.signals[:, 2] += 20 * np.sin(100 * np.pi * TIMES)
    amplitude, mains = signals.strengths(trials)
    assert amplitude[0] == pytest.approx(10 / np.sqrt(2), rel=0.02)
    assert np.flatnonzero(mains > 20).tolist() == [2]


def test_a_pop_does_not_enter_the_maps():
    trials = person(0.5)
    trials.signals[5, 0, 400:420] += 5000
    assert 5 not in signals.without_faults(trials).index
    assert len(signals.without_faults(trials)) == 39


def test_inspect_writes_the_page(tmp_path, capsys):
    study = write_study(tmp_path / "study", ["a&b"], n_times=160)
    main([str(study), "--report", str(tmp_path / "page.html"), "data.unit=uV"])
    assert "at C3 and C4 for 1 of 1 subject." in capsys.readouterr().out
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert (page.count("<img"), "Signal quality" in page, "a&b" in page) == (1, True, False)
    with pytest.raises(EegshiftError, match=r"ends in \.html"):
        main([str(study), "--report", str(study / "a&b.npz")])
