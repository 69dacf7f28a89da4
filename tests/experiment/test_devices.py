import multiprocessing
import os
import subprocess
import sys

import pytest
import torch

from eegshift.errors import EegshiftError
from eegshift.experiment import resources
from eegshift.experiment.config import compose
from eegshift.experiment.resources import Resources, available_cores
from eegshift.sweeps.devices import DevicePool
from tests.experiment.sweeping import records, train


class OnDevice:
    uses_device = True


DEFAULTS = compose([]).config | {"method": {"_target_": f"{__name__}.OnDevice"}}


def _hold(pool, locks, taken):
    with pool.lease(locks) as device:
        taken.send(device)
        taken.recv()


@pytest.fixture
def start(tmp_path):
    """Starts a process that leases a device, names it through a pipe, and holds it until answered."""
    context, started = multiprocessing.get_context("fork"), []

    def start(pool):
        ours, theirs = context.Pipe()
        started.append(context.Process(target=_hold, args=(pool, tmp_path, theirs)))
        started[-1].start()
        return started[-1], ours

    yield start
    for process in started:
        process.kill()
        process.join()


def _device(pipe):
    assert pipe.poll(60), "no device was leased"
    return pipe.recv()


def test_devices_are_filled_evenly_up_to_the_stated_number(start):
    pool = DevicePool.of(DEFAULTS | {"devices": [0, 3], "jobs_per_device": 2})
    assert [_device(start(pool)[1]) for _ in range(4)] == ["cuda:0", "cuda:3", "cuda:0", "cuda:3"]
    assert not start(pool)[1].poll(0.5)


def test_jobs_that_start_together_get_a_device_each(start):
    pool = DevicePool.of(DEFAULTS | {"devices": [0, 1, 2]})
    pipes = [start(pool)[1] for _ in range(3)]
    assert sorted(map(_device, pipes)) == ["cuda:0", "cuda:1", "cuda:2"]


@pytest.mark.parametrize("crashes", [True, False])
def test_a_waiting_job_gets_the_device_of_one_that_ends(start, crashes):
    pool = DevicePool.of(DEFAULTS | {"devices": [0, 1]})
    _device(start(pool)[1])
    holder, pipe = start(pool)
    assert _device(pipe) == "cuda:1"
    waiting = start(pool)[1]
    if crashes:
        holder.kill()
    else:
        pipe.send("done")
    assert _device(waiting) == "cuda:1"


@pytest.mark.parametrize(
    ("n_gpus", "device", "expected"),
    [
        (2, "auto", DevicePool(("cuda:0", "cuda:1"))),
        (2, "cuda:1", DevicePool(("cuda:1",))),
        (2, "cpu", None),
        (0, "auto", None),
    ],
)
def test_the_pool_follows_the_device_key(monkeypatch, n_gpus, device, expected):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: n_gpus)
    assert DevicePool.of(DEFAULTS | {"device": device}) == expected


def test_a_job_runs_on_the_device_that_it_leased(tmp_path):
    with pytest.raises(EegshiftError, match="device=cuda:99 is not available"):
        train("-m", "method=csp_lda", "devices=[99]", f"output_dir={tmp_path}")
    assert len(records(tmp_path, "failed.json")) == 1


@pytest.fixture
def broken_card(monkeypatch):
    """One card is listed, and starting CUDA fails."""

    def start_cuda():
        raise RuntimeError("The NVIDIA driver on your system is too old")

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "_lazy_init", start_cuda)
    monkeypatch.setattr(os, "environ", dict(os.environ))


def test_a_method_for_the_cpu_keeps_every_core_beside_a_gpu(broken_card, caplog):
    config = compose([]).config
    assert Resources.of(config) == Resources("cpu", 1, available_cores())
    assert DevicePool.of(config) is None
    assert not caplog.text


def test_a_card_that_cannot_start(broken_card, caplog):
    resources = Resources.of(DEFAULTS | {"trainer": {"deterministic": True}})
    assert (resources.device, resources.can_fork) == ("cpu", False)
    assert "cuda:0 is listed but cannot start" in caplog.text
    assert os.environ["CUBLAS_WORKSPACE_CONFIG"] == ":4096:8"
    with pytest.raises(EegshiftError, match=r"cannot start.*device=cpu"):
        Resources.of(DEFAULTS | {"device": "cuda"})


def test_workers_are_not_forked_once_cuda_has_been_used(monkeypatch):
    assert Resources("cpu", 1, 2).can_fork
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    assert not Resources("cpu", 1, 2).can_fork


def test_a_run_says_when_it_trains_a_network_on_the_cpu(caplog):
    def said(*keys):
        caplog.clear()
        resources._say_why_on_cpu.cache_clear()
        with caplog.at_level("INFO", "eegshift"):
            resources.say_if_on_cpu(compose(keys).config, "cpu")
        return "Training on the CPU" in caplog.text

    assert said("method=dann")
    assert not said("method=csp_lda")
    assert not said("method=dann", "device=cpu")


def test_a_classical_method_runs_without_importing_torch(tmp_path):
    script = (
        "import sys; from eegshift.cli import main; main(sys.argv[1:]); assert 'torch' not in sys.modules"
    )
    keys = ["method=tangent_lr", "data.n_subjects=2", "workers=1", "report=false", f"output_dir={tmp_path}"]
    subprocess.run([sys.executable, "-c", script, "train", *keys], check=True)
    assert (tmp_path / "results.csv").exists()
