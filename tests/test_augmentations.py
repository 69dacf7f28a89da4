import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from pytorch_lightning import seed_everything

from eegshift import Decoder
from eegshift.augmentations import ChannelDropout, Noise, TimeShift
from eegshift.datamodules import CrossSubjectDataModule
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.methods import Context
from eegshift.trials import Task
from tests.support import made_up, made_up_dataset

TASK = Task((made_up("a"), made_up("b")), made_up("t").without_labels())


@given(st.integers(0, 99), st.integers(0, 5))
def test_a_time_shift_moves_each_trials_channels_together(seed, most):
    signals = torch.randn(200, 2, 12, generator=torch.manual_seed(seed))
    shifted = TimeShift(n_times=12, sfreq=10, max_seconds=most / 10)(signals).numpy()
    padded = np.pad(signals.numpy(), [(0, 0), (0, 0), (most, most)], mode="reflect")
    matches = np.array(
        [(padded[..., start : start + 12] == shifted).all((1, 2)) for start in range(2 * most + 1)]
    )
    assert (matches.sum(0) == 1).all()
    assert matches.any(1).all()


def test_noise_is_in_proportion_to_each_channel():
    signals = torch.randn(1, 2, 20_000, generator=torch.manual_seed(0)) * torch.tensor([[1.0], [50.0]])
    assert (Noise(0.3)(signals) - signals).std(2)[0].tolist() == pytest.approx([0.3, 15], rel=0.03)


def test_channel_dropout_removes_whole_channels_and_keeps_the_others():
    signals = torch.rand(500, 8, 5, generator=torch.manual_seed(0)) + 1
    dropped = ChannelDropout(0.25)(signals)
    is_zero, is_kept = (dropped == 0).all(2), (dropped == signals).all(2)
    assert (is_zero ^ is_kept).all()
    assert is_zero.float().mean() == pytest.approx(0.25, abs=0.02)


def test_the_data_module_augments_source_and_target_but_not_the_scored_trials():
    def first_batches(augment):
        data = CrossSubjectDataModule(made_up_dataset(), "a", augment=augment)
        return next(iter(data.train_dataloader())), next(iter(data.predict_dataloader()))

    (plain, scored), (changed, scored_again) = first_batches([]), first_batches([torch.neg])
    assert torch.equal(changed.source, -plain.source)
    assert torch.equal(changed.target, -plain.target)
    assert torch.equal(scored, scored_again)
    seed_everything(0, verbose=False)
    assert not torch.equal(first_batches([TimeShift])[0].source, plain.source)


def predictions(*keys):
    decoder = Decoder(compose(["trainer.max_steps=3", *keys]).recipe)
    decoder.notices(TASK, Context())
    decoder.fit(TASK, Context())
    return decoder.predict_proba(TASK.target)


@pytest.mark.parametrize(
    "method",
    ["method=dann", "method=mtdann", "method=custom method.model._target_=tests.own_methods.Entropy"],
)
def test_an_augmentation_reaches_training_and_is_seeded(method):
    plain = predictions(*method.split())
    np.testing.assert_allclose(
        predictions(*method.split(), "+augment.same._target_=torch.nn.Identity"), plain, atol=1e-5
    )
    first, second = (predictions(*method.split(), "augment=[time_shift,noise,channel_dropout]") for _ in "12")
    np.testing.assert_array_equal(first, second)
    assert abs(first - plain).max() > 1e-3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("augment=time_shift augment.time_shift.max_seconds=9", "max_seconds must be"),
        ("augment=channel_dropout augment.channel_dropout.probability=1", "probability must be"),
        ("+augment.own._target_=torch.nn.Flatten", "Flatten must return signals of the shape"),
    ],
)
def test_a_mistake_in_an_augmentation_is_found_before_training(keys, message):
    with pytest.raises(EegshiftError, match=message):
        Decoder(compose(["method=dann", *keys.split()]).recipe).notices(TASK, Context())
