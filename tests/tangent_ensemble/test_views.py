from dataclasses import replace

import numpy as np
import pytest

from eegshift.preprocessing import reflect
from eegshift.tangent_ensemble.montage import CHANNEL_SETS, channel_subsets, mirror_of, principal_components
from eegshift.tangent_ensemble.views import FeatureSettings, View
from eegshift.trials import Geometry

GRID = [f"{row}{column}" for row in ("F", "FC", "C", "CP", "P") for column in "531z246"]


def test_channel_sets_follow_the_names():
    subsets = channel_subsets([name.upper() for name in GRID], CHANNEL_SETS)
    assert [len(rows) for rows in subsets] == [35, 9, 21, 9]
    assert [GRID[row] for row in subsets[3]] == ["FC3", "FCz", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4"]


@pytest.mark.parametrize("names", [["C3", "Cz", "C4"], ["E1", "E2", "E3"]])
def test_equal_sets_count_once_and_unknown_names_use_every_channel(names):
    assert channel_subsets(names, ["sensorimotor", "hands_and_feet"]) == [(0, 1, 2)]


def test_the_first_component_is_what_channels_share_not_the_loudest_electrode(person):
    trials = person(0, list("abcd"), depth=1)
    signals = trials.signals + trials.signals[:, :1] * np.float32([[0], [3], [3], [0]])
    signals[:, 3] *= 100
    (first,) = principal_components([replace(trials, signals=signals)], 1, None)
    np.testing.assert_allclose(abs(first), np.array([1, 1, 1, 0]) / np.sqrt(3), atol=0.03)


@pytest.mark.parametrize("kind", ["tangent", "power", "components"])
def test_mirroring_features_equals_mirroring_signals(kind, person):
    trials = person(0, GRID, ("feet", "left_hand", "right_hand"), n=16)
    geometry, axes = Geometry.of(trials, trials.classes), np.eye(35)
    if kind != "power":
        axes = (
            axes[7:14] if kind == "tangent" else principal_components([trials], 6, mirror_of(axes, geometry))
        )
    view = View(axes, FeatureSettings(((8, 13), (13, 30)), 2, 0.2, 0.4, pairs=kind != "power"))
    mirror = view.mirror(geometry)
    np.testing.assert_allclose(mirror(view.fit(trials)[1]), view.fit(reflect(trials))[1], atol=1e-6)
    assert mirror.classes.tolist() == [0, 2, 1]


def test_a_channel_without_a_partner_stops_only_the_views_that_use_it():
    geometry = Geometry(("C3", "Cz", "C4", "P3"), 100, 0, 100, ("left", "right"))
    assert mirror_of(np.eye(4), geometry) is None
    assert mirror_of(np.eye(4)[:3], geometry).order.tolist() == [2, 1, 0]


def test_the_onset_window_overlaps_only_the_first_of_the_equal_parts():
    settings = FeatureSettings(((8, 30),), 2, onset=0.2)
    assert settings.windows(100) == [slice(0, 20), slice(10, 55), slice(55, 100)]
    assert settings.apart(100).tolist() == [[0, 0, 1], [0, 0, 1], [1, 1, 0]]
