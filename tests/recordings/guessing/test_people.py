from pathlib import Path

import pytest

from eegshift.errors import EegshiftError
from eegshift.recordings.guessing.pattern import Pattern, pattern_for
from eegshift.recordings.guessing.people import find_people, lookalikes
from tests.datasets.studies import load, make_run, write_npz


def paths(template, sittings, people):
    return {Path(template.format(s=sitting, p=person)): person for sitting in sittings for person in people}


IDS, NAMES = ("P01", "P02", "P03"), ("alice", "bob", "carol")


@pytest.mark.parametrize("people", [IDS, NAMES])
@pytest.mark.parametrize(
    ("template", "sittings"),
    [
        ("{p}/{s}.edf", ("run1", "run2")),
        ("{p}/{s}.edf", ("S1", "S2")),
        ("{p}/{s}.edf", ("imagery", "movement")),
        ("{p}.edf", [""]),
        ("{s}/{p}_raw.fif", ("session1", "Session 2")),
        ("{s}/{p}/eeg.csv", ("train", "test")),
        ("{s}/{p}_run1.edf", ("2024-01-31", "20240207")),
        ("data/{s}/{p}.edf", ("pre", "post")),
        ("{s}_{p}/raw.fif", ("2020-01-01--10-00-00", "2020-01-02--11-30-00")),
        ("{p}_{s}.edf", ("day1", "day2")),
        ("{p}-{s}.npz", ("train", "test")),
        ("{s}/{p}_07.csv", ("left", "right")),
        ("{p}_{s}.csv", ("LeftHand_1", "LeftHand_2", "RightHand_1")),
    ],
)
def test_layouts_that_are_recognised(template, sittings, people):
    truth = paths(template, sittings, people)
    assert find_people(list(truth), "study", None) == truth
    assert lookalikes(truth, None) is None


@pytest.mark.parametrize("names", [["session1/eeg.csv", "session2/eeg.csv"], ["left/01.csv", "right/01.csv"]])
def test_a_folder_of_one_persons_sittings(names):
    assert set(find_people(list(map(Path, names)), "ann", None).values()) == {"ann"}


@pytest.mark.parametrize("sittings", [("monday", "friday"), ("S1", "S2")])
def test_ids_inside_folders_of_any_name(sittings):
    truth = paths("{s}/{p}.edf", sittings, IDS)
    assert find_people(list(truth), "study", None) == truth


@pytest.mark.parametrize(
    ("template", "sittings", "people"),
    [
        ("{p}{s}.edf", ("R04", "R08"), IDS),
        ("{p}{s}.gdf", "TE", IDS),
        ("{p}_{s}.edf", ("eyes", "hands"), IDS),
        ("{p}_{s}/eeg.edf", "12", NAMES),
        ("{s}/{p}.edf", ("monday", "friday"), NAMES),
        ("{s}/{p}.edf", ("monday", "tuesday", "friday"), ("A01", "A02")),
    ],
)
def test_subjects_who_look_like_one_person_get_a_pattern_that_joins_them(template, sittings, people):
    truth = paths(template, sittings, people)
    pattern = Pattern(pattern_for(lookalikes(find_people(list(truth), "study", None), None)))
    assert {path: pattern.match(path)["subject"] for path in truth} == truth


@pytest.mark.parametrize(
    "names",
    [
        ["subject_1", "subject_2"],
        ["P1", "P10", "P11"],
        ["test", "P1", "P2"],
        ["LH", "RH", "AB"],
        ["ses_ann", "ses_bob"],
    ],
)
def test_different_people_are_left_alone(names):
    truth = paths("{p}/eeg.edf", [""], names)
    assert find_people(list(truth), "study", None) == truth
    assert lookalikes(truth, None) is None


def test_a_pattern_gives_subject_session_split_and_class(tmp_path):
    run = make_run(labels=(0, 1))
    for seed, name in enumerate(["b/x7T_up", "b/x7E_down", "a/x7T_down", "a/x9T_up", "a/x9E_down", "old/x"]):
        write_npz(tmp_path / f"{name}.npz", make_run(seed, labels=run.labels), y=None)
    subjects = load(tmp_path, pattern="{session}/x{subject}{split}_{class}.npz").subjects
    assert list(subjects) == ["7", "9"]
    trials = subjects["7"]
    assert trials.classes == ("down", "up")
    found = set(zip(trials.session.tolist(), trials.split.tolist(), trials.labels.tolist(), strict=True))
    assert found == {(0, "train", 0), (1, "train", 1), (1, "test", 0)}


@pytest.mark.parametrize(
    ("pattern", "message"),
    [("{subjet}.npz", "mean 'subject'"), ("{subject.npz", "brace"), ("{subject}.edf", "does not match")],
)
def test_a_pattern_that_will_not_do(pattern, message, tmp_path):
    write_npz(tmp_path / "S1.npz", make_run())
    with pytest.raises(EegshiftError, match=message):
        load(tmp_path, pattern=pattern)
