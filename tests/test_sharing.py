import time
from dataclasses import replace

import numpy as np
import pytest

from eegshift import Decoder, sharing
from eegshift.experiment.config import compose
from eegshift.storage import trim_cache
from eegshift.trials import Task
from tests.support import made_up


@pytest.fixture(autouse=True)
def nothing_shared_yet(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGSHIFT_CACHE", str(tmp_path))
    sharing.forget()


@pytest.fixture
def counted():
    calls = []

    @sharing.per_person(on_disk=True)
    def scaled(trials, factor):
        calls.append(trials)
        return {"signals": factor * trials.signals}

    return scaled, calls


def test_equal_content_is_computed_once_and_without_labels(counted):
    scaled, calls = counted
    scaled(made_up(), 2)
    scaled(replace(made_up(), subject="other", labels=np.zeros(24, int)), 2)
    sharing.forget()  # as in another process
    np.testing.assert_array_equal(scaled(made_up(), 2)["signals"], 2 * made_up().signals)
    assert len(calls) == 1 and not hasattr(calls[0], "labels")


def test_anything_that_the_function_may_read_is_in_the_key(counted):
    scaled, calls = counted
    trials = made_up()
    trials.signals.flags.writeable = False
    changes = {"sfreq": 81.0, "tmin": 1.0, "ch_names": tuple("abc"), "session": np.zeros(24, int)}
    others = [replace(trials, **{name: value}) for name, value in changes.items()]
    for each in trials, trials.take(slice(6)), trials.take(slice(6, 12)), *others:
        scaled(each, 2)
    scaled(trials, np.array([3])), scaled(trials, np.array([4]))
    assert len(calls) == 9


def test_signals_that_change_in_place_are_noticed_even_through_a_read_only_view(counted):
    scaled, _ = counted
    trials = made_up()
    view = replace(trials, signals=np.broadcast_to(trials.signals, trials.signals.shape))
    scaled(view, 1)
    trials.signals[0] = 7
    assert (scaled(view, 1)["signals"][0] == 7).all()


def test_memory_and_disk_keep_only_the_latest_results(counted, monkeypatch, tmp_path):
    scaled, calls = counted
    room = 2.5 * made_up().signals.nbytes
    monkeypatch.setattr(sharing, "MEMORY_BYTES", room)
    monkeypatch.setenv("EEGSHIFT_CACHE_GB", f"{room / 1e9:.9f}")
    for factor in 1, 2, 3, 4, 4, 3:
        scaled(made_up(), factor)
        time.sleep(0.02)  # a tick of the file system's clock
    trim_cache()
    assert (len(calls), len(list(tmp_path.glob("shared/*")))) == (4, 2)
    scaled(made_up(), 1)
    assert len(calls) == 5


def test_a_damaged_or_unwritable_cache_costs_no_result(counted, monkeypatch, tmp_path):
    scaled, calls = counted
    scaled(made_up(), 2)
    (stored,) = tmp_path.glob("shared/*")
    stored.write_bytes(b"cut off")
    for place in tmp_path, stored:
        monkeypatch.setenv("EEGSHIFT_CACHE", str(place))
        sharing.forget()
        np.testing.assert_array_equal(scaled(made_up(), 2)["signals"], 2 * made_up().signals)
    assert len(calls) == 3


@pytest.mark.parametrize(
    "keys",
    [
        "method=tangent_ensemble",
        "method=tangent_lr",
        "method=ra_mdrm",
        "method=fbcsp",
        "method=ea_csp_lda preprocess.standardise=sources",
    ],
)
def test_a_fold_is_the_same_whatever_was_shared_before_it(keys, monkeypatch):
    people, recipe = [made_up(name, n_chans=5) for name in "abcde"], compose(keys.split()).recipe

    def fold(target):
        decoder = Decoder(recipe)
        decoder.fit(Task(tuple(each for each in people if each is not target), target.without_labels()))
        return decoder.predict_proba(target)

    from_memory = [fold(target) for target in people][-1]
    sharing.forget()
    from_disk = fold(people[-1])
    monkeypatch.setattr(sharing, "MEMORY_BYTES", 0)
    monkeypatch.setattr(sharing, "_stored", lambda path: None)
    sharing.forget()
    alone = fold(people[-1])
    np.testing.assert_array_equal(from_memory, alone)
    np.testing.assert_array_equal(from_disk, alone)
