import numpy as np
import pytest

from eegshift.report.comparison import gather
from eegshift.report.figures import scalp, scores, sources, training


@pytest.fixture
def compared(sweep):
    return lambda: gather([sweep])[0][0]


def test_transfer_marks_who_is_harmed(stored, compared):
    stored("no_adaptation", [0.6, 0.7, 0.8])
    stored("dann", [0.9, 0.5, 0.8])
    (axes,) = scores.transfer(compared()).figure.axes
    (harmed,) = (line for line in axes.lines if line.get_marker() == "v")
    assert harmed.get_xydata().tolist() == [[70, 50]]
    assert [axes.get_title(), axes.texts[0].get_text()] == ["1 of 3 subjects harmed", "Worst: S2"]


def test_each_round_of_a_fusion_is_scored_and_an_early_end_is_held(stored, compared):
    stored("mtdann", [0.5, 0.5])
    (entry,) = compared().entries
    rounds = [[1, 1, 0, 0], [0, 1, 1, 1], [0, 0, 1, 1]], [[0, 0, 0, 0], [0, 0, 0, 1]]
    for fold, predicted in zip(entry.folds, rounds, strict=True):
        fold.scored.update(
            label=np.array([0, 0, 1, 1]), round_predictions=np.array(predicted), votes=np.eye(3)
        )
    (axes,) = sources.fusion_scores(entry).figure.axes
    assert [line.get_ydata().tolist() for line in axes.lines] == [[0, 75, 100], [50, 75, 75], [25, 75, 87.5]]


def test_a_sweep_places_the_default_at_its_value(stored, compared):
    stored("dann", [0.5, 0.7], changed={"optimizer.lr": 0.1})
    stored("dann", [0.7, 0.9])
    stored("dann", [0.6, 0.8], changed={"optimizer.lr": 1e-5})
    stored("other", [0.9, 0.9])
    (chart,) = scores.sweeps(compared())
    (line,) = chart.figure.axes[0].lines
    np.testing.assert_allclose(line.get_xydata(), [[1e-5, 70], [1e-3, 80], [0.1, 60]])
    assert chart.figure.axes[0].get_xscale() == "log"


def test_a_sweep_of_names_is_categorical(stored, compared):
    stored("dann", [0.5], changed={"optimizer": "sgd"})
    stored("dann", [0.7])
    (chart,) = scores.sweeps(compared())
    assert [tick.get_text() for tick in chart.figure.axes[0].get_xticklabels()] == ["default", "sgd"]


def test_points_of_a_random_search_are_not_joined(stored, compared):
    stored("dann", [0.5], changed={"a": 1, "b": 4})
    stored("dann", [0.7], changed={"a": 2, "b": 3})
    assert [chart.figure.axes[0].lines[0].get_linestyle() for chart in scores.sweeps(compared())] == [
        "None"
    ] * 2


def test_tied_weights_are_drawn_once_and_near_values_share_no_tick(stored, compared):
    for weight in (0.1, 0.11, 1):
        stored("msdan", [0.5], changed={"aligner.a.weight": weight, "aligner.b.weight": weight})
    (chart,) = scores.sweeps(compared())
    (axes,) = chart.figure.axes
    assert axes.get_xlabel() == "aligner.a.weight = aligner.b.weight"
    assert np.diff(axes.get_xticks()).min() > 0.05


def test_confusion_has_true_classes_in_rows(stored, compared):
    stored("a", [0.75, 0.75])
    assert scores.confusion_shares(compared().entries[0]).tolist() == [[0.5, 0.5], [0, 1]]


def test_values_go_to_their_source_and_target(stored, compared):
    stored("a", {("A", "B", "C"): 0.5, ("B", "A", "C"): 0.5}, arrays={"js_distance": np.array([0.1, 0.2])})
    *names, values = sources.by_source_and_target(compared().entries[0], "js_distance")
    assert names == [["A", "B", "C"], ["A", "B"]]
    np.testing.assert_array_equal(values, [[np.nan, 0.1], [0.1, np.nan], [0.2, 0.2]])


@pytest.mark.parametrize(
    ("seed", "title"), [(0, "Without adaptation: no_adaptation"), (1, "Untrained encoder")]
)
def test_the_first_embedding_says_what_it_is(stored, compared, features, seed, title):
    stored("dann", [0.7], arrays=features)
    stored("no_adaptation", [0.6], arrays=features, seed=seed)
    before, _, _, by_class = training.embedding(*compared().entries, quick=True).figure.axes
    assert before.get_title() == title
    names = [text.get_text() for text in by_class.get_legend().get_texts()]
    assert dict(zip(names, (len(line.get_xdata()) for line in by_class.lines), strict=True)) == {
        "left (source)": 3,
        "left (target)": 0,
        "right (source)": 4,
        "right (target)": 0,
        "class not stored": 5,
    }


def test_the_target_is_marked_by_its_true_class_whatever_was_predicted(stored, compared, features):
    stored("dann", [0.7], arrays=features | {"features/label": np.array([0] * 3 + [1] * 4 + [0] * 4 + [1])})
    by_class = training.embedding(compared().entries[0], None, quick=True).figure.axes[3]
    assert [len(line.get_xdata()) for line in by_class.lines] == [3, 4, 4, 1]


def test_collapsed_features_can_be_drawn(stored, compared, features):
    stored("dann", [0.5], arrays=features | {"features/after": np.zeros((12, 3))})
    after = training.embedding(compared().entries[0], None, quick=True).figure.axes[1]
    assert np.isfinite(np.concatenate([line.get_xydata() for line in after.lines])).all()


def test_the_nose_is_up_and_left_is_left():
    places = scalp.scalp_positions(["C3", "Cz", "Fz"], {})
    np.testing.assert_allclose(places, [[-0.4, 0], [0, 0], [0, 0.4]], atol=0.01)
    assert scalp.scalp_positions(["odd"], {"odd": [0.1, 0.2]}).tolist() == [[0.1, 0.2]]


@pytest.mark.parametrize(
    ("channels", "shapes"),
    [("C3 Cz C4", []), ("F3 Fz F4 C5 C3 Cz C4 C6 P3 Pz P4 Oz", [(64, 64)]), ("C3 ch2", [(1, 2)])],
)
def test_a_surface_is_drawn_only_between_enough_known_places(channels, shapes):
    names = channels.split()
    axes = scalp.scalp_maps(np.eye(1, len(names)), ["map"], names, {}, "unit", 1).axes[0]
    assert [image.get_array().shape for image in axes.images] == shapes


def test_source_only_is_not_called_without_adaptation(stored, compared, features):
    stored("dann", [0.7], arrays=features)
    stored("source_only", [0.6], arrays=features)
    comparison = compared()
    assert [comparison.baseline(entry) for entry in comparison.entries] == [None, None]
    assert scores.transfer(comparison) is None


def test_the_curve_over_sources_ends_at_all_of_them(stored, compared):
    drawn = {"name": "loso", "n_sources": 1}
    for method, low, high in (("dann", 0.6, 0.8), ("no_adaptation", 0.5, 0.55)):
        stored(method, {("A", "B"): low}, changed={"protocol.n_sources": 1}, config={"protocol": drawn})
        stored(method, {("A", "B", "C", "D"): high})
    comparison = compared()
    lines = scores.by_sources(comparison).figure.axes[0].lines
    np.testing.assert_allclose(
        [line.get_xydata() for line in lines], [[[1, 60], [3, 80]], [[1, 50], [3, 55]]]
    )
    assert list(scores.sweeps(comparison)) == []
    assert comparison.baseline(comparison.entries[0]).label == "no_adaptation n_sources=1"
