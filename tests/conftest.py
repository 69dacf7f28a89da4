import gc
import importlib.metadata
import logging
import os
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=20, deadline=None, database=None)
settings.load_profile("quick")

# Tests run side by side, one to a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false")

# As the train command does. By default, importing the libraries sets off thousands of collections.
gc.set_threshold(50_000)

# Each of Lightning's Trainers looks for plugins, which reads a file of every installed package.
importlib.metadata.entry_points = cache(importlib.metadata.entry_points)


def pytest_collection_finish():
    gc.freeze()
    # Every run asks whether anything is frozen, and counting walks the objects of every library.
    gc.get_freeze_count = cache(gc.get_freeze_count)


@pytest.fixture(autouse=True)
def survivors_frozen():
    """A run collects garbage after each fold, which would walk every object of every library and test."""
    yield
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def isolated_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EEGSHIFT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="module", autouse=True)
def small_cache(isolated_cache, tmp_path_factory):
    """Every run measures the whole cache, so each file of tests starts with an empty one."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EEGSHIFT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def real_data():
    place = os.environ.get("EEGSHIFT_TEST_DATA")
    if not place:
        pytest.skip("EEGSHIFT_TEST_DATA is not set")
    return Path(place).resolve()


@pytest.fixture(autouse=True)
def notices_switched_off_again():
    """A command that runs in process turns them on for good."""
    yield
    logger = logging.getLogger("eegshift")
    logger.handlers.clear()
    logger.setLevel(logging.NOTSET)
