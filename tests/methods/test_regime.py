"""The default regime's ingredients, and adapting a network without its sources."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from eegshift import Decoder, encoders
from eegshift.aligners import MMD, Pair
from eegshift.datamodules.table import TrialTable
from eegshift.experiment.config import compose
from eegshift.methods import Context
from eegshift.methods.adapting import information
from eegshift.preprocessing.channels import motor_channels, motor_channels_first
from eegshift.protocols import Protocol
from eegshift.trials import Task
from tests.support import data_of, made_up

MOTOR = [f"{row}{column}" for row in ("FC", "C", "CP") for column in "531z246"]
BERLIN = ["Fp1", "FAF5", "FFC3", "CFC3", "CCP3", "PCP3", "OPO1", "T7", "TP7", "FT9"]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (BERLIN + MOTOR, MOTOR),
        (["Fz", *MOTOR], None),
        ([f"ch{number}" for number in range(64)], None),
        # BioSemi's 128 are named A1 to D32, and its C3 is over the forehead.
        ([f"{letter}{number}" for letter in "ABCD" for number in range(1, 33)], None),
    ],
)
def test_only_a_dense_montage_with_known_names_is_narrowed(names, expected):
    assert list(motor_channels(names)) == (expected or names)


def test_channels_that_the_user_names_are_all_used():
    def used(*keys):
        settings = compose(
            ["method=dann", "data.n_channels=60", "data.n_subjects=2", "data.n_trials=8", *keys]
        )
        data = data_of(settings)
        task = Protocol().cut(Protocol().folds(data)[0], data).task
        return Decoder(settings.recipe).preprocessing.fit(task).geometry.ch_names, task.geometry.ch_names

    narrowed, offered = used()
    assert sorted(narrowed) == sorted(MOTOR)
    assert used(f"data.channels=[{','.join(offered[:40])}]")[0] == offered[:40]


def test_spatial_filters_start_on_the_hand_areas():
    encoder = encoders.WDAN(21, 160, 80.0, depth=3)
    encoder.start_on(motor_channels_first(MOTOR))
    assert [MOTOR[row] for row in encoder.spatial_filters().argmax(1)] == ["C3", "C4", "Cz"] * 6


def test_broad_bands_start_on_every_channel_and_pass_the_whole_range():
    encoder = encoders.WDAN(21, 160, 80.0, bands="auto")
    encoder.start_on(motor_channels_first(MOTOR))
    assert set(encoder.spatial_filters().argmax(1).tolist()) == set(range(21))
    gains = torch.fft.rfft(encoder.bank, 80).abs()[:, 10:29]
    torch.testing.assert_close(gains, torch.full_like(gains, 4), atol=0.05, rtol=0)


def test_few_channels_keep_the_papers_bands():
    assert torch.equal(encoders.WDAN(3, 160, 80.0, bands="auto").bank, encoders.WDAN(3, 160, 80.0).bank)


@pytest.mark.parametrize(
    ("keys", "n_trials", "is_centred"),
    [
        ([], 750, True),
        ([], 749, False),
        (["encoder.normalise=true"], 40, True),
        (["regime=plain"], 1500, False),
    ],
)
def test_dcjnn_centres_each_persons_features_in_a_large_study(keys, n_trials, is_centred, tmp_path):
    """With their mirror images, 750 trials are 1,500."""
    target = made_up("t", n=20, n_times=64).without_labels()
    decoder = Decoder(compose(["method=dcjnn", "trainer.max_steps=2", *keys]).recipe)
    decoder.fit(Task((made_up(n=n_trials, n_times=64),), target))
    decoder.save(tmp_path / "decoder.safetensors")
    stored = Decoder.load(tmp_path / "decoder.safetensors")

    signals = torch.tensor(stored.preprocessing.transform(target).signals)
    features = stored.method.models[0].features_of(signals).detach()
    means_of_maps = features.view(20, 32, -1).mean((0, 2))
    assert (means_of_maps.abs().max() < 0.01) == is_centred


@pytest.mark.parametrize(("n_trials", "n_bins"), [(249, 1), (250, 3)])
def test_a_network_of_few_trials_has_one_time_bin(n_trials, n_bins, tmp_path):
    """With their mirror images, 250 trials are 500."""
    decoder = Decoder(compose(["method=msdan", "trainer.max_steps=1"]).recipe)
    decoder.fit(Task((made_up(n=n_trials),), made_up("t").without_labels()))
    decoder.save(tmp_path / "decoder.safetensors")
    assert Decoder.load(tmp_path / "decoder.safetensors").method.models[0].encoder.n_features == 16 * n_bins


def test_time_bins_are_means_of_the_papers_features():
    paper, binned = (encoders.EEGNet(3, 192, 80.0, time_bins=bins).eval() for bins in (None, 3))
    binned.load_state_dict(paper.state_dict())
    signals = torch.randn(2, 3, 192)
    torch.testing.assert_close(binned(signals), paper(signals).view(2, 16, 3, 2).mean(3).flatten(1))


def test_the_mean_bandwidth_spreads_the_gradient_that_the_median_puts_on_two_trials():
    def share_of_two(bandwidth):
        features = torch.randn(64, 48, generator=torch.manual_seed(0)).requires_grad_()
        shifted = features + (torch.arange(64) >= 32)[:, None]
        MMD(48, 2, bandwidth=bandwidth)(Pair(shifted, shifted[:, :2], torch.zeros(32))).backward()
        energy = features.grad.square().sum(1)
        return energy.topk(2).values.sum() / energy.sum()

    assert share_of_two("mean") < 0.05 < 0.15 < share_of_two("median")


def fitted(*keys):
    decoder = Decoder(compose(["method=dann", "trainer.max_steps=40", "optimizer.lr=0.01", *keys]).recipe)
    decoder.fit(Task((made_up("a", n=40), made_up("b", n=40))), Context())
    return decoder


@pytest.mark.parametrize("kind", [encoders.EEGNet, encoders.MSDAN])
def test_shared_inputs_equal_those_prepared_afresh(kind):
    own, shared = made_up(n_chans=8), made_up(n_chans=8)
    shared.signals.flags.writeable = False
    for kernel in (32, 24, 32):
        encoder = kind(8, 96, 80.0, kernel=kernel)
        first, second = (
            TrialTable(Task((trials,))).gather(torch.arange(24), encoder) for trials in (own, shared)
        )
        torch.testing.assert_close(first, second, rtol=0, atol=0)


def test_a_network_adapts_to_a_louder_hemisphere_without_its_sources():
    decoder, person = fitted("preprocess.recentre=null"), made_up("t", n=60)
    person.signals[:, 0] *= 3

    def accuracy():
        return (decoder.predict_proba(person).argmax(1) == person.labels).mean()

    before = accuracy()
    decoder.adapt(Task((), person.without_labels()))
    assert accuracy() > before + 0.15


def test_refinement_raises_the_information_and_the_next_person_starts_afresh(tmp_path):
    decoder = fitted()
    first, second = (made_up(name, n=40).without_labels() for name in "st")
    second = replace(second, signals=second.signals + 3 * first.signals[::-1])

    def adapted(decoder, person, steps):
        decoder.method.refine_steps = steps
        decoder.adapt(Task((), person))
        return decoder.predict_proba(person)

    plain, refined = adapted(decoder, second, 0), adapted(decoder, second, 15)
    assert information(torch.tensor(refined)) > information(torch.tensor(plain)) + 0.02
    adapted(decoder, first, 15)
    decoder.save(tmp_path / "first.safetensors")
    np.testing.assert_allclose(
        adapted(Decoder.load(tmp_path / "first.safetensors"), second, 0), plain, atol=1e-6
    )
