from tests.datasets.conftest import log, loopback_only  # noqa: F401
