import sys

import numpy as np
import pytest
import torch
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.mean import mean_riemann

from eegshift.encoders import TSMNet
from eegshift.encoders.norms import by_person, take_statistics
from eegshift.errors import EegshiftError


@pytest.fixture
def encoder():
    torch.manual_seed(0)
    return TSMNet(4, 100, 100.0, size=4)


def people():
    first, second = torch.randn(2, 16, 4, 100) * (1 + torch.rand(2, 16, 4, 1))
    return first, second * torch.tensor([[9.0], [1], [3], [1]])


def test_in_training_each_person_is_centred_by_their_own_mean(encoder):
    batch = torch.cat(people())

    def offset(sizes):
        with by_person([encoder], sizes):
            return min(part.mean(0).norm() for part in encoder(batch).split(16))

    assert offset([]) > 0.5
    assert max(part.mean(0).norm() for part in map(encoder, batch.split(16))) < 0.05
    assert offset([16, 16]) < 0.05


@torch.no_grad()
def test_a_new_persons_statistics_are_their_riemannian_mean_and_spread(encoder):
    earlier, person = people()
    encoder(earlier)
    take_statistics(encoder, encoder, [(person,)])
    loaded = TSMNet(4, 100, 100.0, size=4).eval()
    loaded.load_state_dict(encoder.state_dict())

    network = loaded.network
    covariances = network.spdnet(network.covpool(network.cnn(person[:, None]))).double().numpy()
    distances = distance_riemann(covariances, mean_riemann(covariances))
    expected = distances / np.sqrt(np.mean(distances**2))
    np.testing.assert_allclose(loaded(person).norm(dim=1), expected, rtol=0.02)


def test_without_the_extra_the_way_to_install_it_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "spd_learn", None)
    with pytest.raises(EegshiftError, match=r"\[spd\]"):
        TSMNet(4, 100, 100.0)
