"""Each loss against a hand-worked value or its equation written out in loops."""

import math
from itertools import combinations
from statistics import median_low

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from eegshift import aligners
from eegshift.aligners import Pair
from eegshift.aligners.adversarial import reverse_gradient

SHAPES = {"n_features": 4, "n_outputs": 3}
EVERY = [getattr(aligners, name) for name in aligners.__all__ if name not in ("Aligner", "Pair")]
pairs = st.builds(
    lambda *sizes: random_pair(*sizes), st.integers(1, 6), st.integers(1, 6), st.integers(0, 99)
)


def random_pair(n_source, n_target, seed=0):
    torch.manual_seed(seed)
    n = n_source + n_target
    features, logits = (torch.randn(n, width).double().requires_grad_() for width in (4, 3))
    return Pair(features, logits, torch.randint(3, (n_source,)), torch.randint(-1, 4, (n,)))


def kernel_of(points, least=0):
    points = points.detach().numpy()
    width = max(least, median_low(((a - b) ** 2).sum() for a, b in combinations(points, 2)))
    return lambda i, j: math.exp(-((points[i] - points[j]) ** 2).sum() / width)


def squared_mmd(kernel, source, target):
    def mean(left, right):
        return np.mean([kernel(i, j) for i in left for j in right])

    return mean(source, source) + mean(target, target) - 2 * mean(source, target)


def sides(pair):
    return range(pair.n_source), range(pair.n_source, len(pair.features))


def by_subdomain(pair, groups, names):
    members = [[[i for i in side if groups[i] == name] for side in sides(pair)] for name in names]
    return np.mean([squared_mmd(kernel_of(pair.features), *both) for both in members if all(both)] or [0])


def test_mmd_of_two_points_by_hand():
    pair = Pair(torch.tensor([[0.0], [3.0]]), torch.zeros(2, 2), torch.tensor([0]))
    assert aligners.MMD(1, 2)(pair).item() == pytest.approx(2 - 2 / math.e)


@given(pairs)
def test_kernel_losses_equal_their_equations(pair):
    on_features, on_outputs = kernel_of(pair.features), kernel_of(pair.logits.softmax(1), 0.1)
    classes = [*pair.labels.tolist(), *pair.target_logits.argmax(1).tolist()]
    expected = {
        aligners.MMD: squared_mmd(on_features, *sides(pair)),
        aligners.JDD: squared_mmd(lambda i, j: on_features(i, j) * on_outputs(i, j), *sides(pair)),
        aligners.ClassMMD: by_subdomain(pair, classes, range(3)),
        aligners.TimeMMD: by_subdomain(pair, pair.blocks.tolist(), range(4)),
    }
    for kind, value in expected.items():
        assert kind(**SHAPES)(pair).item() == pytest.approx(value, abs=1e-9)


def test_coral_equals_numpys_covariances():
    pair = random_pair(6, 5)
    difference = np.cov(pair.source.detach().numpy().T) - np.cov(pair.target.detach().numpy().T)
    assert aligners.Coral(**SHAPES)(pair).item() == pytest.approx((difference**2).sum() / 64)


def test_centre_loss_by_hand():
    pair = Pair(torch.tensor([[0.0], [4.0], [9.0], [100.0]]), torch.zeros(4, 2), torch.tensor([0, 0, 1]))
    assert aligners.Centre(1, 2)(pair).item() == pytest.approx((4 + 4 + 0) / 3 / 2)


def test_class_confusion_equals_its_equations():
    pair = random_pair(2, 5)
    p = (pair.target_logits / 2).softmax(1).detach().numpy()
    certainty = 1 + np.exp((p * np.log(p)).sum(1))
    confusion = p.T @ np.diag(5 * certainty / certainty.sum()) @ p
    confusion /= confusion.sum(1, keepdims=True)
    assert aligners.ClassConfusion(**SHAPES)(pair).item() == pytest.approx(
        confusion[~np.eye(3, dtype=bool)].sum() / 3
    )


def test_pseudo_labels_count_only_confident_trials():
    logits = torch.tensor([[0.5, 0.5], [0.95, 0.05], [0.4, 0.6]]).log()
    loss = aligners.PseudoLabel(n_features=1, n_outputs=2)(Pair(torch.zeros(3, 1), logits, torch.tensor([0])))
    assert loss.item() == pytest.approx(-math.log(0.95) / 2)


@pytest.mark.parametrize("kind", [aligners.Adversarial, aligners.ConditionalAdversarial])
def test_the_discriminator_descends_and_the_encoder_ascends(kind):
    pair, aligner = random_pair(3, 4), kind(**SHAPES).double().eval()
    inputs = pair.features
    if kind is aligners.ConditionalAdversarial:
        inputs = torch.stack([torch.kron(p, f) for p, f in zip(pair.logits.softmax(1), inputs, strict=True)])
    log_p = aligner.discriminator(inputs).log_softmax(1)
    plain, actual = -(log_p[:3, 0].sum() + log_p[3:, 1].sum()) / 7, aligner(pair)
    wanted = [pair.features, aligner.discriminator[0].weight]
    own, expected = torch.autograd.grad(actual, wanted), torch.autograd.grad(plain, wanted)
    assert_close([actual, *own], [plain, -expected[0], expected[1]])
    assert torch.equal(reverse_gradient(pair.features), pair.features)


def test_gradient_penalty_equals_autograds():
    points, aligner = random_pair(4, 4).features, aligners.Wasserstein(**SHAPES).double()
    (gradient,) = torch.autograd.grad(aligner.critic(points).sum(), points, create_graph=True)
    expected, actual = (gradient.norm(dim=1) - 1).square().mean(), aligner.gradient_penalty(points)
    weights = [aligner.hidden.weight, aligner.score.weight]
    assert_close(
        [actual, *torch.autograd.grad(actual, weights)], [expected, *torch.autograd.grad(expected, weights)]
    )


@pytest.mark.parametrize("shift", [1.0, 3.0])
def test_the_critic_finds_the_distance_between_shifted_gaussians(shift):
    torch.manual_seed(0)
    aligner = aligners.Wasserstein(lr=5e-3, penalty=30, **SHAPES)

    def sample(n):
        features = torch.cat([torch.randn(n, 4), torch.randn(n, 4) + shift / 2])
        return Pair(features, torch.zeros(2 * n, 3), torch.zeros(n, dtype=torch.long))

    for _ in range(40):
        aligner(sample(64))
    assert aligner.eval()(sample(4000)).item() == pytest.approx(shift, rel=0.2)
    assert not list(aligner.joint_parameters())


@pytest.mark.parametrize("kind", EVERY)
@pytest.mark.parametrize(
    ("n_source", "n_target", "spread"), [(4, 4, 0.0), (1, 1, 1.0), (5, 1, 1.0), (1, 1, 0.0)]
)
def test_losses_stay_finite_on_identical_features_absent_classes_and_single_trials(
    kind, n_source, n_target, spread
):
    n = n_source + n_target
    features = (0.1 + spread * torch.randn(n, 4)).requires_grad_()
    logits = torch.tensor([[300.0, 0.0, -300.0]] * n, requires_grad=True)
    loss = kind(**SHAPES)(Pair(features, logits, torch.ones(n_source, dtype=torch.long), torch.arange(n) % 4))
    gradients = torch.autograd.grad(loss, [features, logits], materialize_grads=True)
    assert all(value.isfinite().all() for value in (loss, *gradients))


@pytest.mark.parametrize("kind", [aligners.MMD, aligners.JDD, aligners.ClassMMD, aligners.TimeMMD])
def test_kernel_losses_gain_nothing_from_shrinking_the_features(kind):
    pair = random_pair(12, 12)
    (gradient,) = torch.autograd.grad(kind(**SHAPES)(pair), pair.features)
    assert gradient.abs().max() > 1e-3
    assert (gradient * pair.features).sum().item() == pytest.approx(0, abs=1e-9)
