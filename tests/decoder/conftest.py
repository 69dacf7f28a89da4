import pytest

from eegshift import Decoder
from eegshift.datasets import DataSpec, load_dataset
from eegshift.experiment.config import compose
from eegshift.trials import Task

SMALL = DataSpec(n_subjects=3, n_trials=32, n_channels=8)


@pytest.fixture(scope="session")
def fitted():
    """`fitted(*keys)` gives a briefly trained decoder, and the simulated person who was not a source."""

    def fit(*keys, adapted=True, spec=SMALL):
        decoder = Decoder(compose(["trainer.max_steps=3", *keys]).recipe)
        steps = decoder.preprocessing
        *sources, person = load_dataset(spec, steps.conditioning, steps.window).subjects.values()
        decoder.fit(Task(tuple(sources), person.without_labels() if adapted else None))
        return decoder, person

    return fit
