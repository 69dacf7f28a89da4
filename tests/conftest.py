import logging
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=20, deadline=None, database=None)
settings.load_profile("quick")

# Tests run side by side, one to a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false")


@pytest.fixture(scope="session", autouse=True)
def isolated_cache(tmp_path_factory):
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
