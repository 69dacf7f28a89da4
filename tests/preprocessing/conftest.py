from tests.classical import spd  # noqa: F401
