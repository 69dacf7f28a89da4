"""Placing folds and jobs on cores and cards. The cards are stand-ins, which compute on the CPU."""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path
from unittest.mock import patch

import optuna
import pytest
import torch

from eegshift import CrossSubjectClassifier
from eegshift.baselines import CspLda
from eegshift.errors import EegshiftError
from eegshift.experiment import cards, resources
from eegshift.experiment.config import compose
from eegshift.experiment.resources import Resources
from tests.experiment.sweeping import records, rows, train
from tests.support import made_up

GIB = 2**30


class OnCard(CspLda):
    """Notes its device in `folder`, and goes on only once `company` folds have begun."""

    uses_device = True

    def __init__(self, n_filters=6, log_dir=None, company=1, room=99):
        super().__init__(n_filters)
        self.folder, self.company, self.room = Path(log_dir), company, room

    def fit(self, task, context):
        name = f"{context.device[-1]}-{os.getpid()}-{time.monotonic_ns()}"
        (self.folder / f"began-{name}").touch()
        (present := self.folder / f"present-{name}").touch()
        deadline = time.monotonic() + 120
        while len(list(self.folder.glob("began-*"))) < self.company:
            assert time.monotonic() < deadline, "the folds did not run side by side"
            time.sleep(0.01)
        n_on_card = len(list(self.folder.glob(f"present-{name[0]}-*")))
        (self.folder / f"shared-{n_on_card}").touch()
        try:
            if n_on_card > self.room:
                raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB.")
            return super().fit(task, context)
        finally:
            present.unlink()


@pytest.fixture
def machine(monkeypatch):
    """Gives the machine cores and cards, each with its free GiB. None is a card whose driver is too old."""
    real_try = cards._try

    def too_old():
        raise RuntimeError("The NVIDIA driver on your system is too old")

    def fit_out(free, cores=64):
        def count():
            return 0 if os.environ.get("CUDA_VISIBLE_DEVICES") == "" else len(free)

        def tried(device):
            own = free[int(device[-1])]
            return real_try(device) if own is None else cards.Card(device, "Stand-in", own * GIB)

        os.environ.pop("CUDA_VISIBLE_DEVICES", None)
        monkeypatch.setattr(torch.cuda, "device_count", count)
        monkeypatch.setattr(torch.cuda, "is_available", lambda: count() > 0)
        monkeypatch.setattr(torch.cuda, "_lazy_init", too_old)
        monkeypatch.setattr(torch.cuda, "set_device", lambda device: None)
        monkeypatch.setattr(cards, "_try", tried)
        monkeypatch.setattr(cards, "_visible_before_hiding", [])
        monkeypatch.setattr(resources, "available_cores", lambda: cores)

    cards._tried.cache_clear()
    with patch.dict(os.environ):
        yield fit_out
    cards._tried.cache_clear()


@pytest.fixture
def on_cards(tmp_path):
    """Trains with `OnCard`, and returns how many folds began on each card."""
    (log := tmp_path / "log").mkdir()

    def command(*keys):
        own = [
            "method=csp_lda",
            f"method._target_={__name__}.OnCard",
            f"+method.log_dir={log}",
            "workers=null",
        ]
        train(*own, *keys, f"output_dir={tmp_path / 'out'}")
        return Counter(path.name.split("-")[1] for path in log.glob("began-*"))

    return command


@pytest.mark.parametrize(
    ("free", "keys", "cores", "expected"),
    [
        ([80, 80], [], 64, "01" * 8),
        ([80, 80], [], 3, "010"),
        ([10, 1, 4], [], 64, "0200"),
        ([2, 2], [], 64, "01"),
        ([80, None, 80], ["jobs_per_device=1"], 64, "02"),
        ([80] * 4, ["devices=[2,3]", "jobs_per_device=2"], 1, "2323"),
        ([80] * 4, ["devices=[2,3]", "workers=1"], 64, "2"),
        ([80] * 4, ["device=cuda:1", "workers=3"], 64, "111"),
        ([80, 80], ["device=cpu"], 2, "uu"),
        ([], [], 3, "uuu"),
    ],
)
def test_places_follow_the_keys_the_memory_and_the_cores(machine, free, keys, cores, expected):
    machine(free, cores)
    places = Resources.of(compose(["method=dann", *keys]).config).places
    assert "".join(device[-1] for device in places) == expected


def test_a_run_spreads_its_folds_over_the_allowed_cards_and_says_so(machine, on_cards, tmp_path, caplog):
    machine([7] * 4)
    with caplog.at_level("INFO", "eegshift"):
        assert on_cards("devices=[2,3]", "data.n_subjects=4", "+method.company=4") == {"2": 2, "3": 2}
    assert "up to 4 folds at a time, on cuda:2 (Stand-in), cuda:3 (Stand-in)" in caplog.text
    assert json.loads((tmp_path / "out/run.json").read_text())["device"].startswith("cuda:2")


def test_a_sweeps_jobs_fill_the_places_and_never_overfill_them(machine, on_cards, tmp_path):
    machine([7, 7])
    began = on_cards("-m", "seed=0,1,2", "+method.company=4")  # a job has only three folds
    assert (began.total(), set(began)) == (9, {"0", "1"})
    assert {path.name for path in tmp_path.glob("log/shared-*")} <= {"shared-1", "shared-2"}


def test_folds_that_run_out_of_memory_side_by_side_get_more_of_the_card(machine, on_cards, tmp_path):
    machine([10])
    assert on_cards("+method.company=3", "+method.room=1").total() > 3
    assert len(rows(tmp_path / "out/results.csv")) == 3


def test_a_fold_that_is_too_large_for_a_whole_card_fails_by_that_name(machine, on_cards):
    machine([7])
    with pytest.raises(EegshiftError, match=r"3 of 3 folds failed\. The GPU ran out of memory"):
        on_cards("+method.room=0")


def test_a_killed_job_frees_its_places(machine, tmp_path):
    machine([], cores=2)
    fragile = ["method=csp_lda", "method._target_=tests.experiment.sweeping.Fragile", "targets=[S02]"]
    with pytest.raises(EegshiftError, match="2 of 4 jobs failed"):
        train(
            "-m", *fragile, "seed=0,1", "+method.fate=killed,none", "workers=null", f"output_dir={tmp_path}"
        )
    assert len(rows(tmp_path / "results.csv")) == 2


def test_a_search_starts_trials_while_others_run_and_most_are_not_random(machine, on_cards, tmp_path):
    machine([80] * 8)
    search = ["sweep=custom", "data.window=[0,2]", "preprocess.steps.bandpass.low=interval(4.0,12.0)"]
    on_cards("-m", *search, "data.n_subjects=4", "hydra.sweeper.n_trials=8", "+method.company=4")
    trials = optuna.load_study(study_name=None, storage=f"sqlite:///{tmp_path / 'out/study.db'}").trials
    n_known = [sum(other.datetime_complete <= own.datetime_start for other in trials) for own in trials]
    assert n_known[:2] == [0, 0]  # a trial has two folds
    assert all(known >= number - 1 for number, known in enumerate(n_known))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["devices=[99]"], "device=cuda:99 is not available"),
        (["device=cuda"], r"cannot start.*device=cpu"),
        (["device=cuda:0", "devices=[1]"], "not among devices"),
        (["devices=1"], "must list GPUs"),
    ],
)
def test_a_card_that_was_asked_for_must_work(machine, keys, message, tmp_path):
    machine([None, 80])
    for sweep in ([], ["-m"]):
        with pytest.raises(EegshiftError, match=message):
            train(*sweep, "method=dann", *keys, f"output_dir={tmp_path / 'out'}")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("keys", [["device=cpu"], ["device=auto", "workers=2"], ["-m", "device=cpu"]])
def test_a_network_trains_on_the_cpu_beside_a_card_whose_driver_is_too_old(machine, keys, tmp_path, caplog):
    machine([None])
    train(*keys, "method=dann", "trainer.max_steps=2", "targets=[S01,S02]", f"output_dir={tmp_path}")
    assert len(rows(tmp_path / "results.csv")) == 2
    assert ("cuda:0 is listed but cannot start" in caplog.text) == ("device=auto" in keys)
    assert {run["device"] for run in records(tmp_path, "run.json")} <= {"cpu"}


def test_the_estimator_does_so_too(machine):
    machine([None])
    trials = made_up()
    estimator = CrossSubjectClassifier("source_only", ["trainer.max_steps=2"], sfreq=80.0)
    assert estimator.fit(10 * trials.signals, trials.labels).predict(10 * trials.signals).shape == (24,)


def test_a_run_on_the_cpu_does_not_hide_the_cards_from_the_next(machine):
    machine([80])
    Resources.of(compose(["method=dann", "device=cpu"]).config).claim()
    assert torch.cuda.device_count() == 0
    assert Resources.of(compose(["method=dann", "+trainer.deterministic=true"]).config).device == "cuda:0"
    assert os.environ["CUBLAS_WORKSPACE_CONFIG"] == ":4096:8"


def test_a_method_for_the_cpu_keeps_every_core_beside_a_gpu(machine, caplog):
    machine([None], cores=3)
    assert Resources.of(compose([]).config).places == ("cpu",) * 3
    assert not caplog.text


def test_workers_are_not_forked_once_cuda_has_been_used(monkeypatch):
    assert Resources().can_fork
    monkeypatch.setattr(torch.cuda, "is_initialized", lambda: True)
    assert not Resources().can_fork


def test_a_search_uses_every_place_where_nothing_is_forked(tmp_path, monkeypatch):
    monkeypatch.setenv("EEGSHIFT_START_METHOD", "spawn")
    (log := tmp_path / "log").mkdir()
    own = ["method=csp_lda", "method._target_=tests.experiment.sweeping.InCompany", f"+method.log_dir={log}"]
    search = ["sweep=custom", "method.n_filters=2,4", "hydra.sweeper.n_trials=1"]
    train("-m", *own, *search, "workers=2", f"output_dir={tmp_path / 'out'}")
    assert len(list(log.iterdir())) == 2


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
