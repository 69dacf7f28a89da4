import csv
import os

import numpy as np
import pytest

from eegshift.errors import EegshiftError
from eegshift.storage import (
    atomic,
    csv_text,
    digest,
    mark_used,
    read_arrays,
    trim_cache,
    write_arrays,
    write_text,
)


def test_a_failed_write_keeps_the_old_file_and_leaves_no_draft(tmp_path):
    write_text(tmp_path / "kept", "old")
    with pytest.raises(RuntimeError), atomic(tmp_path / "kept") as draft:
        draft.write_text("new")
        raise RuntimeError
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("kept", "old")]


def test_the_first_of_two_equal_folders_wins(tmp_path):
    for text in ("first", "second"):
        with atomic(tmp_path / "fold") as draft:
            write_text(draft / "file", text)
    assert (tmp_path / "fold" / "file").read_text() == "first"
    assert len(list(tmp_path.iterdir())) == 1


def test_digest_follows_content_not_layout():
    array = np.arange(6.0).reshape(2, 3)
    assert digest(array, {"a": 1, "b": 2}) == digest(np.asfortranarray(array), {"b": 2, "a": 1})
    assert (
        len(
            {
                digest(array),
                digest(array.reshape(3, 2)),
                digest(array + 1),
                digest("ab", "c"),
                digest("a", "bc"),
            }
        )
        == 5
    )


def test_arrays_round_trip_and_a_cut_off_file_is_named(tmp_path):
    path, transposed = tmp_path / "arrays", np.arange(6).reshape(2, 3).T
    write_arrays(path, {"transposed": transposed})
    assert read_arrays(path)[0]["transposed"].tolist() == [[0, 3], [1, 4], [2, 5]]
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(EegshiftError, match="arrays"):
        read_arrays(path)


def test_names_stay_text_in_spreadsheets():
    text = csv_text([{"name": "=SUM(A1),é", "kappa": -0.5}], ["name", "kappa"])
    assert list(csv.reader(text.splitlines()))[1] == ["'=SUM(A1),é", "-0.5"]


def test_the_cache_loses_what_was_used_longest_ago_and_nothing_foreign(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGSHIFT_CACHE", str(tmp_path))
    monkeypatch.setenv("EEGSHIFT_CACHE_GB", "2.5e-6")
    foreign = ["thesis/draft.json", f"run/folds/{digest(9)}/fold.json"]
    ours = [f"datasets/trials/{digest(0)}/a.npy", *(f"shared/{digest(n)}.safetensors" for n in (1, 2))]
    ours.append(f"resnet50/{digest(3)}/a.npy")
    for age, name in enumerate(foreign + ours):
        write_text(tmp_path / name, "x" * 1000)
        for path in (tmp_path / name, (tmp_path / name).parent):
            os.utime(path, (age, age))
    mark_used(tmp_path / ours[1])
    trim_cache()
    left = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.*")}
    assert left == {*foreign, ours[1], ours[3]}
