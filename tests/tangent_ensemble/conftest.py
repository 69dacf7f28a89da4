from tests.classical import accuracy, person, spd  # noqa: F401
