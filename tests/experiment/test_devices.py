import multiprocessing

import pytest
import torch

from eegshift.errors import EegshiftError
from eegshift.experiment.sweeps.devices import DevicePool
from tests.experiment.sweeping import records, train

DEFAULTS = {"device": "auto", "devices": None, "jobs_per_device": 1}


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
