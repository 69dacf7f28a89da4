"""The real W&B client, offline, judged by the files that it writes."""

import json
import logging
import re
import shlex
import struct
import time
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace

import pytest
import wandb
from pytorch_lightning import Callback

from eegshift.errors import EegshiftError
from tests.experiment.sweeping import FRAGILE, rows, train

_BLOCK, _HEADER = 32768, 7


@dataclass
class Logged:
    group: str = ""
    config: dict = field(default_factory=dict)
    history: list = field(default_factory=list)
    exit_code: int | None = None


def _records(data):
    """A .wandb file is a LevelDB log: protobuf records, cut into chunks that do not cross a block."""
    from wandb.proto.wandb_internal_pb2 import Record

    position, pending = _HEADER, b""
    while position + _HEADER <= len(data):
        if (room := -position % _BLOCK) and room < _HEADER:
            position += room
            continue
        _, length, kind = struct.unpack_from("<IHB", data, position)
        position += _HEADER + length
        pending += data[position - length : position]
        if kind in (1, 4):
            yield Record.FromString(pending)
            pending = b""


def _read(path):
    def mapping(items):
        return {item.key or item.nested_key[0]: json.loads(item.value_json) for item in items}

    logged = Logged()
    for record in _records(path.read_bytes()):
        match record.WhichOneof("record_type"):
            case "run":
                logged.group, logged.config = record.run.run_group, mapping(record.run.config.update)
            case "history":
                logged.history.append(mapping(record.history.item))
            case "exit":
                logged.exit_code = record.exit.exit_code
    return logged


def _runs(folder):
    return [_read(path) for path in sorted(folder.glob("**/offline-run-*/*.wandb"))]


def _table(folder, name):
    (path,) = folder.glob(f"wandb/offline-run-*/files/media/table/{name}_*.json")
    return json.loads(path.read_text())["data"]


@pytest.fixture(scope="module", autouse=True)
def private_client(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR"):
            patch.setenv(name, str(tmp_path_factory.mktemp("wandb")))
        yield


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    train("method=mtdann", "trainer.max_steps=2", "targets=[S01,S02]", "logger=wandb", f"output_dir={folder}")
    return folder


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    search = ["sweep=custom", "hydra/sweeper/sampler=grid", "+method.fate=none,killed", "targets=S01"]
    with pytest.raises(EegshiftError, match="1 of 2 jobs failed"):
        train("-m", *search, *FRAGILE, "logger=wandb", f"output_dir={root}")
    return root


def test_a_run_logs_its_config_and_training_and_only_then_its_scores(network):
    (run,) = _runs(network)
    assert run.exit_code == 0
    assert run.config["aligner"]["adversarial"]["weight"] == 0.1
    *training, final = (point for point in run.history if not any(key.startswith("fold/") for key in point))
    assert [point["step"] for point in training] == [1, 2]
    for point in training:
        assert {"loss/classification", "loss/adversarial", "schedule/adversarial"} <= point.keys()
        assert not any(key.startswith("target/") for key in point)
    accuracy = {row["target"]: float(row["accuracy"]) for row in rows(network / "results.csv")}
    assert final["target/accuracy"] == pytest.approx(sum(accuracy.values()) / 2)
    assert {row[0]: row[1] for row in _table(network, "subjects")} == accuracy
    confusion = _table(network, "confusion_table")
    assert sum(n for actual, predicted, n in confusion if actual == predicted) == pytest.approx(
        48 * final["target/accuracy"]
    )
    pairs = [row[:2] for row in _table(network, "fusion_weights")]
    assert pairs == [["S01", "S02"], ["S01", "S03"], ["S02", "S01"], ["S02", "S03"]]


def test_an_offline_run_prints_the_command_that_uploads_it(tmp_path, caplog):
    caplog.set_level(logging.INFO, "eegshift")
    folder = tmp_path / "my run"
    train("method=csp_lda", "targets=[S01]", "logger=wandb", f"output_dir={folder}")
    (message,) = (message for message in caplog.messages if "wandb sync" in message)
    (run,) = folder.glob("wandb/offline-run-*")
    assert shlex.split(message.partition(": ")[2]) == ["wandb", "sync", str(run)]


class Waits(Callback):
    """Holds each fold at its last step until the job's W&B run exists, which a curve's first point starts."""

    def __init__(self, folder):
        self.folder = Path(folder)

    def on_train_end(self, trainer, module):
        deadline = time.monotonic() + 120
        while not list(self.folder.glob("**/offline-run-*")):
            assert time.monotonic() < deadline, "nothing was sent while the folds trained"
            time.sleep(0.1)


@pytest.mark.parametrize("sweep", [[], ["-m"]], ids=["single", "sweep"])
def test_parallel_folds_send_their_curves_while_they_train(sweep, tmp_path):
    waits = [f"+callbacks.wait._target_={__name__}.Waits", f"+callbacks.wait.folder={tmp_path}"]
    keys = ["method=dann", "trainer.max_steps=3", "targets=[S01,S02]", "workers=2", "logger.tags=[2026]"]
    train(*sweep, *keys, *waits, "logger=wandb", f"output_dir={tmp_path}")
    (run,) = _runs(tmp_path)
    for target in ("S01", "S02"):
        pattern = f"fold/{target}-.*/loss/total"
        assert sum(bool(re.fullmatch(pattern, key)) for point in run.history for key in point) == 3


@pytest.mark.parametrize("logger", ["wandb", "csv", "tensorboard"])
def test_a_logger_that_fails_costs_no_result(logger, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(wandb, "init", lambda **options: 1 / 0)
    if logger != "wandb":
        (tmp_path / "logs").touch()
    train("method=dann", "trainer.max_steps=2", "targets=[S01]", f"logger={logger}", f"output_dir={tmp_path}")
    assert len(rows(tmp_path / "results.csv")) == 1
    assert "did not take" in caplog.text or "stopped writing" in caplog.text


def test_tensorboard_gets_the_stored_curve(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    train(
        "method=dann", "trainer.max_steps=3", "targets=[S01]", "logger=tensorboard", f"output_dir={tmp_path}"
    )
    events = EventAccumulator(str(next(tmp_path.glob("logs/*")))).Reload().Scalars("loss/total")
    history = json.loads(next(tmp_path.glob("folds/*/fold.json")).read_text())["history"]
    assert [event.value for event in events] == pytest.approx([point["loss/total"] for point in history])


def test_a_finished_run_is_not_logged_again(network):
    train(
        "method=mtdann", "trainer.max_steps=2", "targets=[S01,S02]", "logger=wandb", f"output_dir={network}"
    )
    assert len(_runs(network)) == 1


def test_each_job_is_a_run_in_its_sweeps_group_and_a_killed_one_is_failed(study):
    runs = _runs(study)
    assert [run.group for run in runs] == [study.name] * 2
    assert {run.config["method"]["fate"]: run.exit_code for run in runs} == {"none": 0, "killed": 1}
    assert not any(key.startswith("target/") for run in runs for point in run.history for key in point)


@pytest.mark.filterwarnings("ignore:Pydantic V1 style")
def test_every_panel_shows_a_key_that_runs_log(network, study):
    pytest.importorskip("wandb_workspaces")
    from eegshift.experiment.tracking.dashboard import workspace

    runs = _runs(network) + _runs(study)
    keys = {key for run in runs for point in run.history for key in point} | {"Step"}
    for panel in (panel for section in workspace("lab").sections for panel in section.panels):
        match type(panel).__name__:
            case "LinePlot":
                by_pattern = [key for key in keys if re.search(panel.metric_regex or "$^", key)]
                shown = [panel.x, *(panel.y or by_pattern or [panel.metric_regex])]
            case "BarPlot":
                shown = panel.metrics
                assert panel.groupby is None or panel.groupby.name in runs[0].config
            case "CustomChart":
                shown = [panel.query["summaryTable"]["tableKey"]]
            case _:
                shown = [panel.table_name]
        assert shown
        assert set(shown) <= keys, panel


@pytest.mark.parametrize(("has_key", "expected"), [(False, "offline"), (True, "online")])
def test_without_a_key_the_run_goes_offline_rather_than_prompt(monkeypatch, has_key, expected):
    from eegshift.experiment.tracking import wandb_run

    def login(prompt=True, verify=True):
        assert not prompt
        return has_key

    client = SimpleNamespace(
        setup=lambda: SimpleNamespace(settings=SimpleNamespace(mode="online")), login=login
    )
    monkeypatch.setattr(wandb_run, "wandb", client)
    assert wandb_run._mode() == expected
