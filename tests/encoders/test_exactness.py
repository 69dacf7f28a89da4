"""Each fast encoder against its plain stack: outputs, gradients and running statistics."""

from copy import deepcopy
from unittest.mock import patch

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn
from torch.testing import assert_close

from eegshift import encoders
from eegshift.encoders.fast import spectral
from eegshift.encoders.fast.layers import Dropout, blocked_conv2d, dropout_mask
from eegshift.encoders.fast.moments import fft_size, window_moments
from eegshift.encoders.fast.normed_maxima import normed_maxima
from eegshift.encoders.fast.normed_pooling import normed_elu_pool
from eegshift.encoders.fast.separable import separable
from eegshift.encoders.norms import by_person
from tests.reference import layers

CASES = [
    (encoders.EEGNet, layers.eegnet, {"dropout": 0.0}),
    (encoders.EEGNet, layers.eegnet, {"dropout": 0.0, "kernel": 51}),
    (encoders.MSDAN, layers.msdan, {"dropout": 0.0}),
    (encoders.DCJNN, layers.dcjnn, {"dropout": 0.0}),
    (encoders.DCJNN, layers.dcjnn, {"dropout": 0.0, "activation": "softplus"}),
    (encoders.ShallowConvNet, layers.shallow, {"dropout": 0.0}),
    (encoders.WDAN, layers.wdan, {"normalise": False}),
    (encoders.WDAN, layers.wdan, {"attention": "electrodes", "normalise": True}),
]


def twins(make_fast, make_plain, n_chans, n_times, **options):
    torch.manual_seed(0)
    fast = make_fast(n_chans, n_times, 100.0, **options).double()
    plain = make_plain(n_chans, n_times, 100.0, **options).double()
    with torch.no_grad():
        for own, other in zip(fast.parameters(), plain.parameters(), strict=True):
            # Away from their starting values, so that a dropped scale or bias would show.
            other.copy_(own.add_(0.2 * torch.randn_like(own)).view_as(other))
    return fast, plain


@pytest.mark.parametrize(("n_chans", "n_times"), [(1, 100), (3, 203), (11, 128), (6, 107)])
@pytest.mark.parametrize(("make_fast", "make_plain", "options"), CASES)
def test_fast_form_equals_plain_stack(make_fast, make_plain, options, n_chans, n_times):
    fast, plain = twins(make_fast, make_plain, n_chans, n_times, **options)
    for is_training in (True, True, False):
        signals = torch.randn(5, n_chans, n_times, dtype=torch.float64) + 0.5
        actual, expected = fast.train(is_training)(*fast.prepare(signals)), plain.train(is_training)(signals)
        assert actual.shape == (5, fast.n_features)
        assert_close(actual, expected)
        direction = torch.randn_like(actual)
        gradients = [
            torch.autograd.grad(output, list(module.parameters()), direction)
            for output, module in ((actual, fast), (expected, plain))
        ]
        for own, other in [*zip(*gradients, strict=True), *zip(fast.buffers(), plain.buffers(), strict=True)]:
            assert_close(own.flatten(), other.flatten())
    assert_close(fast(signals), expected)


@pytest.mark.parametrize(("make_fast", "make_plain", "options"), CASES)
def test_float32_stays_close_on_microvolts(make_fast, make_plain, options):
    fast, plain = twins(make_fast, make_plain, 9, 200, **options)
    signals = 20 * torch.randn(6, 9, 200)
    expected = plain(signals.double())
    assert_close(
        fast.float()(*fast.prepare(signals)).double(),
        expected,
        rtol=0,
        atol=2e-4 * expected.abs().max().item(),
    )


@given(
    st.lists(st.integers(2, 4), min_size=1, max_size=3), st.integers(1, 8), st.integers(8, 21), st.booleans()
)
def test_fused_norm_and_pooling_equal_the_layers_on_each_run(sizes, width, n_times, is_rows_first):
    torch.manual_seed(n_times)
    norms = nn.ModuleList([nn.BatchNorm2d(3), nn.BatchNorm2d(3)]).double()
    for weight in norms.parameters():
        nn.init.normal_(weight)
    twin, offset = deepcopy(norms), torch.randn(6).double().requires_grad_()
    padded = torch.randn(6, sum(sizes), n_times + 3).double().transpose(0, 1) + 2
    padded = (padded if is_rows_first else padded.contiguous()).requires_grad_()
    with by_person([norms], sizes):
        actual = normed_elu_pool(norms, padded, n_times, width, offset)
    maps = (padded[..., :n_times] + offset[:, None])[:, :, None]
    normed = [
        torch.cat([*map(norm, own.split(sizes))]) for norm, own in zip(twin, maps.chunk(2, 1), strict=True)
    ]
    expected = nn.functional.avg_pool1d(nn.functional.elu(torch.cat(normed, 1)[:, :, 0]), width)
    assert_close(actual, expected)
    assert_close(norms.state_dict(), twin.state_dict())
    direction = torch.randn_like(actual)
    assert_close(
        torch.autograd.grad(actual, [padded, offset, *norms.parameters()], direction),
        torch.autograd.grad(expected, [padded, offset, *twin.parameters()], direction),
    )


@given(st.integers(1, 16), st.integers(1, 40), st.integers(1, 3))
def test_separable_convolution_equals_conv1d(taps, n_times, n_groups):
    torch.manual_seed(taps)
    maps, depthwise, pointwise = (
        torch.randn(shape).double()
        for shape in ((3, 2 * n_groups, n_times), (2 * n_groups, taps), (n_groups, 2, 2))
    )
    filtered = nn.functional.conv1d(layers.same(1, taps)(maps), depthwise[:, None], groups=2 * n_groups)
    expected = nn.functional.conv1d(filtered, pointwise.view(-1, 2, 1), groups=n_groups)
    assert_close(separable(maps, depthwise, pointwise)[..., :n_times], expected)


def test_depthwise_spectral_gradients_equal_finite_differences():
    def rows(signals, taps, spatial):
        return spectral.depthwise(spectral.spectrum(signals, 8), spectral.response(taps, 8, 1), spatial)

    torch.manual_seed(0)
    inputs = [torch.randn(shape).double().requires_grad_() for shape in ((2, 2, 3, 6), (4, 3), (4, 3))]
    assert torch.autograd.gradcheck(rows, inputs)


class DropoutChannelsLast(nn.Module):
    """Draws a mask for (trials, filters, channels, times) in the order in which the fast form does."""

    def forward(self, maps):
        even = nn.functional.pad(maps, (0, maps.shape[3] % 2)).permute(0, 2, 3, 1).contiguous()
        return maps * dropout_mask(even, 0.3).permute(0, 3, 1, 2)[..., : maps.shape[3]]


@pytest.mark.parametrize(("chunk", "n_times"), [(1, 70), (25_000, 67)])
def test_dcjnn_drops_out_between_its_convolutions(chunk, n_times, monkeypatch):
    monkeypatch.setattr("eegshift.encoders.fast.dropped_mixing._CHUNK_VALUES", chunk)
    fast, plain = twins(encoders.DCJNN, layers.dcjnn, 3, n_times, dropout=0.0)
    fast.temporal_dropout.p, plain[4] = 0.3, DropoutChannelsLast()
    signals = torch.randn(4, 3, n_times, dtype=torch.float64)
    direction, results = torch.randn(4, fast.n_features, dtype=torch.float64), []
    for module, inputs in (fast, fast.prepare(signals)), (plain, [signals]):
        torch.manual_seed(1)
        output = module(*inputs)
        gradients = torch.autograd.grad(output, list(module.parameters()), direction)
        results.append([each.flatten() for each in (output, *gradients, *module.buffers())])
    assert_close(*results)


@given(st.lists(st.integers(2, 3), min_size=1, max_size=3), st.integers(4, 37), st.integers(1, 8000))
def test_fused_norm_and_maxima_equal_the_layers_on_each_run(sizes, n_times, chunk):
    torch.manual_seed(n_times)
    norm = nn.BatchNorm2d(5).double()
    for weight in norm.parameters():
        nn.init.normal_(weight)  # a negative scale makes minima of the maxima
    twin, weight = deepcopy(norm), torch.randn(5, 1, 2, 16).double().requires_grad_()
    rows = (torch.randn(sum(sizes), 4, n_times).double() + 1).requires_grad_()
    with by_person([norm], sizes), patch("eegshift.encoders.fast.normed_maxima._CHUNK_VALUES", chunk):
        actual = normed_maxima(rows, weight, norm).permute(0, 3, 1, 2)
    maps = nn.functional.conv2d(layers.same(2, 16)(rows[:, None]), weight)
    expected = nn.functional.max_pool2d(torch.cat([*map(twin, maps.split(sizes))]), (2, 4))
    assert_close(actual, expected)
    assert_close(norm.state_dict(), twin.state_dict())
    direction = torch.randn_like(actual)
    assert_close(
        torch.autograd.grad(actual, [rows, weight, *norm.parameters()], direction),
        torch.autograd.grad(expected, [rows, weight, *twin.parameters()], direction),
    )


@given(st.integers(1, 9), st.integers(9, 40), st.data())
def test_window_moments_equal_those_of_the_unfolded_signal(taps, n_times, data):
    padding = (data.draw(st.integers(0, taps - 1)), data.draw(st.integers(0, taps - 1)))
    signals = torch.randn(2, 3, n_times, dtype=torch.float64, generator=torch.manual_seed(taps)) + 1
    windows = nn.functional.pad(signals, padding).unfold(2, taps, 1).reshape(2, -1, taps)
    moments = window_moments(signals, taps, padding)
    assert_close(moments[:, :-1], windows.mT @ windows / windows.shape[1])
    assert_close(moments[:, -1], windows.mean(1))


@given(st.integers(1, 3), st.integers(1, 20), st.integers(1, 30), st.sampled_from([4, 8]))
def test_blocked_convolution_equals_conv2d(height, taps, n_times, block):
    torch.manual_seed(taps)
    maps, weight = torch.randn(2, 3, 4, n_times).double(), torch.randn(5, 3, height, taps).double()
    expected = nn.functional.conv2d(layers.same(height, taps)(maps), weight)
    assert_close(blocked_conv2d(maps.permute(0, 2, 3, 1), weight, block).permute(0, 3, 1, 2), expected)


@pytest.mark.parametrize("rate", [0.2, 0.25, 0.5])
def test_dropout_drops_its_rate_and_keeps_the_mean(rate):
    torch.manual_seed(0)
    mask = dropout_mask(torch.empty(100_001, 4), rate)
    assert mask.unique().tolist() == pytest.approx([0, 1 / (1 - rate)])
    assert (mask == 0).double().mean(0).tolist() == pytest.approx([rate] * 4, abs=0.006)
    assert Dropout(rate).eval()(mask) is mask


def test_fft_sizes_factor_well():
    assert [fft_size(n) for n in (1, 316, 416, 1016)] == [8, 320, 432, 1024]


@pytest.mark.parametrize(
    ("stack", "shapes"),
    [
        (layers.eegnet, [(8, 22, 256), (16, 1, 256), (16, 1, 64), (16, 1, 8)]),
        (layers.msdan, [(8, 22, 256), (16, 1, 256), (16, 1, 64), (16, 1, 8)]),
        (
            layers.dcjnn,
            [(32, 22, 256), (32, 1, 256), (1, 32, 256), (16, 32, 256), (16, 16, 64), (4, 16, 64), (4, 8, 8)],
        ),
        (layers.wdan, [(1, 22, 256), (6, 22, 256), (48, 1, 256), (48, 1, 2), (64,)]),
    ],
)
def test_layer_shapes_follow_the_papers_tables(stack, shapes):
    maps, seen = torch.randn(2, 22, 256), []
    for layer in stack(22, 256, 128.0):
        maps = layer(maps)
        seen.append(tuple(maps.shape[1:]))
    remaining = iter(seen)
    assert all(shape in remaining for shape in shapes)
