import numpy as np
import pytest

from eegshift.report.comparison import gather
from eegshift.report.contrasts import contrasts
from eegshift.report.verdict import verdict

BASE = np.array([0.5, 0.55, 0.6, 0.65, 0.7, 0.6])


@pytest.fixture
def said(sweep):
    def say():
        (comparison,), _ = gather([sweep])
        return " ".join(verdict(comparison, contrasts(comparison)))

    return say


def test_a_steady_lead_is_more_than_noise(stored, said):
    stored("no_adaptation", BASE)
    stored("dann", BASE + np.array([0.08, 0.09, 0.1, 0.1, 0.11, 0.12]))
    text = said()
    assert text.startswith(
        "dann leads with 70.0% balanced accuracy on 6 subjects, 10.0 points ahead of no_adaptation. "
        "That lead is more than noise."
    )
    assert "is worse for 0 of 6 subjects" in text
    assert "tuning on test labels" not in text


def test_more_seeds_do_not_make_an_unsteady_lead_significant(stored, said):
    for seed in range(10):
        stored("no_adaptation", BASE, seed=seed)
        stored("dann", BASE + np.array([0.2, -0.1, 0.1, -0.05, 0.05, 0.1]), seed=seed)
    text = said()
    assert "could be noise" in text
    assert "is worse for 2 of 6 subjects" in text


def test_the_correction_can_overturn_a_lead(stored, said):
    stored("a", BASE + 0.1)
    stored("b", BASE)
    assert "is more than noise" in said()  # p = 2 / 64
    for name in "cde":
        stored(name, BASE)
    assert "could be noise" in said()  # times 10 pairs, over 4 equal p values


def test_ties_and_variants_are_called_what_they_are(stored, said):
    stored("a", BASE)
    stored("a", BASE[::-1], changed={"lr": 1})
    assert said().startswith("a and a lr=1 tie for first")
    assert "tuning on test labels" in said()


def test_one_method_is_held_against_chance(stored, said):
    stored("a", [0.45, 0.5, 0.7])
    assert "not wholly above chance (50.0%)" in said()


def test_one_subject_decides_nothing(stored, said):
    stored("a", [0.9])
    stored("b", [0.5])
    assert "too few" in said()


def test_a_studys_scores_are_not_called_test_scores(stored, said):
    for lr in (1, 2):
        stored(
            "a",
            BASE * lr / 2,
            changed={"lr": lr},
            config={"protocol": {}, "sweep": {"objective": "stand_in"}},
        )
    assert "test labels" not in said()


def test_a_reference_is_the_subject_of_the_answer_and_narrows_the_correction(stored, sweep):
    stored("best", BASE + 0.1)
    for name in "abcd":
        stored(name, BASE)
    (comparison,), _ = gather([sweep], reference="a")
    tested = contrasts(comparison)
    assert [(own.first.label, own.second.label) for own in tested] == [(x, "a") for x in ("best", *"bcd")]
    assert tested[0].q == pytest.approx(4 * 2 / 64)
    assert verdict(comparison, tested)[0] == (
        "a scores 60.0% balanced accuracy on 6 subjects, 10.0 points behind best. That gap could be noise."
    )


def test_no_interval_has_a_negative_zero(stored, sweep):
    stored("a", BASE)
    stored("b", BASE)
    (comparison,), _ = gather([sweep], reference="a")
    assert "interval is 0.0 to 0.0 points" in " ".join(verdict(comparison, contrasts(comparison)))
