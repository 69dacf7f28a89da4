"""The logic of `make gpu`, on the CPU."""

import pytest
import torch

from benchmarks import gpu
from tests.experiment.sweeping import train


def in_this_process(keys, folder):
    """Spares each command the imports."""
    train(*keys, f"output_dir={folder}")
    return 1.0


def test_it_goes_through_every_step_without_a_card(capsys, monkeypatch):
    monkeypatch.setattr(gpu, "ENCODERS", {"MSDAN": gpu.ENCODERS["MSDAN"]})
    monkeypatch.setattr(gpu, "SMALL", gpu.Sizes(**vars(gpu.SMALL) | {"folds_per_card": (1,)}))
    monkeypatch.setattr(gpu, "command_seconds", in_this_process)
    assert gpu.main(["--device", "cpu", "--small", "--methods", "method=dann"]) == 0
    rows = [
        line.split("|")[1].strip() for line in capsys.readouterr().out.splitlines() if line.startswith("|")
    ]
    assert {"MSDAN", "method=dann", "cpu, 1 at a time", "2 jobs of DANN"} <= set(rows)


def test_it_covers_the_five_papers(monkeypatch):
    names = ["dann", "mtdann", "dcjnn", "damsdaf", "msdan", "wdan"]
    monkeypatch.setattr(gpu, "options", lambda group: [*names, "csp_lda", "custom"])
    assert gpu.networks() == [*(f"method={name}" for name in names), gpu.RESNET]


class WrongWhenMixed(torch.nn.Linear):
    def forward(self, signals):
        features = super().forward(signals)
        if torch.is_autocast_enabled("cpu"):
            return 2 * features - features.detach()  # the right value, with twice its gradient
        return features


def test_a_wrong_gradient_fails_the_check():
    cells = gpu.gradient_errors(WrongWhenMixed(8, 4), torch.randn(16, 8), "cpu")
    assert [gpu.FAILED in cell for cell in cells] == [False, False, False, True]


def test_a_crash_or_a_nan_fails_its_row_and_the_table():
    rows = [
        gpu.guarded("a", lambda: 1 / 0, 1),
        ["b", gpu.verdict(float("nan"), 1)],
        ["c", gpu.verdict(0.5, 1)],
    ]
    assert [gpu.show("", ["name", "value"], [row]) for row in rows] == [False, False, True]


@pytest.mark.skipif(torch.cuda.device_count() > 0, reason="there is a card")
def test_without_a_card_it_says_so(capsys):
    assert gpu.main([]) == 1
    assert "PyTorch sees 0 GPUs" in capsys.readouterr().err
