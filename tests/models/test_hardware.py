"""What other people's devices refuse, imitated on the CPU."""

from functools import partial

import pytest
import torch
from torch.nn import functional
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from eegshift import encoders, models
from eegshift.datamodules import CrossSubjectDataModule
from eegshift.encoders.base import averaging_matrix
from eegshift.encoders.fast.moments import window_moments
from tests.models.test_lightning import DATA, every_model, pytestmark, trainer  # noqa: F401


class Watching(TorchDispatchMode):
    """Shows `check` each operation, with its arguments and its result."""

    def __init__(self, check):
        super().__init__()
        self.check = check

    def __torch_dispatch__(self, operation, types, arguments=(), keywords=None):
        self.check(operation, arguments)
        result = operation(*arguments, **(keywords or {}))
        self.check(None, result)
        return result


def refuse_float64(operation, values):
    """As Apple's MPS does."""
    types = {value.dtype for value in tree_leaves(values) if isinstance(value, torch.Tensor)}
    assert not types & {torch.float64, torch.complex128}, operation


@every_model
def test_no_model_needs_float64(kind):
    data = CrossSubjectDataModule(DATA, "a", "calibrated", batch_size=20)
    model, run = kind(**data.shapes), trainer(max_steps=2)
    with Watching(refuse_float64):
        run.fit(model, data)
        run.test(model, data, verbose=False)
    assert run.global_step == 2


def test_the_moments_as_a_gpu_computes_them_equal_the_cpus():
    signals = torch.randn(4, 3, 200, generator=torch.manual_seed(0))
    on_cpu = window_moments(signals, 32, (15, 16))
    with Watching(refuse_float64):
        in_torch = window_moments(signals.requires_grad_(), 32, (15, 16))
    assert_close(in_torch, on_cpu, atol=1e-6, rtol=1e-5)


def test_half_precision_avoids_the_convolution_that_never_returns():
    depthwise = []

    def check(operation, arguments):
        if operation is torch.ops.aten.convolution.default and arguments[-1] > 1:
            depthwise.append(arguments[0].dtype)
            assert arguments[0].is_contiguous()

    model = models.DANN(3, 320, 2, 80.0)
    with Watching(check), torch.autocast("cpu", torch.bfloat16):
        model.training_step((torch.randn(4, 3, 320), torch.arange(4) % 2, torch.randn(4, 3, 320)), 0)
    assert depthwise == [torch.bfloat16]


@pytest.mark.parametrize(("n_values", "n_bins"), [(7, 3), (7, 2), (10, 3), (6, 6), (2, 3)])
def test_the_averaging_matrix_equals_adaptive_pooling(n_values, n_bins):
    assert_close(
        averaging_matrix(n_values, n_bins), functional.adaptive_avg_pool1d(torch.eye(n_values), n_bins)
    )


def test_resnet_needs_no_adaptive_pooling_which_cuda_cannot_differentiate_deterministically():
    operations = []
    resnet = partial(encoders.ResNet50, checkpoint=None, image_size=64, grid=(2, 1))
    model = models.MBDN(3, 96, 2, 80.0, encoder=resnet, width=4, bottlenecks=1)
    batch = torch.randn(2, 3, 96), torch.arange(2), torch.randn(2, 3, 96)
    with Watching(lambda operation, _: operations.append(str(operation))):
        model.training_step(batch, 0).backward()
    assert any("convolution_backward" in name for name in operations)
    assert not any("adaptive_avg_pool2d_backward" in name for name in operations)
