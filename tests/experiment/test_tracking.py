"""The real W&B client, judged by the files that it writes offline, and by what a stand-in server gets."""

import json
import logging
import re
import shlex
import shutil
import struct
import subprocess
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

import pytest
import wandb
from pytorch_lightning import Callback

from eegshift import cli
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.curves import fold_name, live_curves
from eegshift.sweeps.tracking.jobs import Tracker
from tests.experiment.sweeping import FRAGILE, rows, train
from tests.experiment.wandb_stand_in import StandIn

_BLOCK, _HEADER = 32768, 7
NETWORK = ["method=mtdann", "trainer.max_steps=2", "targets=[S01,S02]", "logger=wandb", "report=true"]
QUICK = ["method=csp_lda", "targets=[S01]", "logger=wandb"]


@dataclass
class Logged:
    start: object = None
    artifacts: dict = field(default_factory=dict)
    config: dict = field(default_factory=dict)
    history: list = field(default_factory=list)
    summary: dict = field(default_factory=dict)
    exit_code: int | None = None

    @property
    def keys(self):
        return {key for point in self.history for key in point}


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
                logged.start, logged.config = record.run, mapping(record.run.config.update)
            case "artifact" if record.artifact.type != "run_table":
                contents = record.artifact.manifest.contents
                logged.artifacts[record.artifact.type] = {own.path: own.local_path for own in contents}
            case "history":
                logged.history.append(mapping(record.history.item))
            case "summary":
                logged.summary |= mapping(record.summary.update)
            case "exit":
                logged.exit_code = record.exit.exit_code
    return logged


def _runs(folder):
    return [_read(path) for path in sorted(folder.glob("**/offline-run-*/*.wandb"))]


def _steps(run, key):
    return [point["step"] for point in run.history if key in point]


def _table(folder, name):
    (path,) = folder.glob(f"wandb/offline-run-*/files/media/table/{name}_*.json")
    return json.loads(path.read_text())["data"]


@pytest.fixture(scope="module", autouse=True)
def private_client(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        for name in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR", "WANDB_CONFIG_DIR"):
            patch.setenv(name, str(tmp_path_factory.mktemp("wandb")))
        # What the client learns of the machine is of no use here, and would have it look for a cloud's host.
        patch.setenv("WANDB_X_DISABLE_META", "true")
        patch.setenv("WANDB_X_DISABLE_MACHINE_INFO", "true")
        patch.setenv("NETRC", str(tmp_path_factory.mktemp("wandb") / "netrc"))
        yield


@pytest.fixture
def server(monkeypatch):
    """A user who is logged in to a stand-in."""
    server = StandIn()
    monkeypatch.setenv("WANDB_BASE_URL", server.url)
    monkeypatch.setenv("WANDB_X_STATS_COREWEAVE_METADATA_BASE_URL", server.url)
    monkeypatch.setenv("WANDB_MODE", "online")
    monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
    yield server
    server.close()


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    train(*NETWORK, f"output_dir={folder}")
    return folder


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("study")
    search = ["sweep=custom", "hydra/sweeper/sampler=grid", "+method.fate=none,killed", "targets=S01"]
    with pytest.raises(EegshiftError, match="1 of 2 jobs failed"), pytest.MonkeyPatch.context() as patch:
        # As W&B's agent does.
        patch.setenv("WANDB_RUN_ID", "abc12345")
        patch.setenv("WANDB_SWEEP_ID", "sweep123")
        patch.setenv("WANDB_PROJECT", "my_lab")
        train("-m", *search, *FRAGILE, "logger=wandb", f"output_dir={root}")
    return root


def test_a_run_logs_its_config_and_training_and_only_then_its_scores(network):
    (run,) = _runs(network)
    assert run.exit_code == 0
    assert run.config["aligner"]["adversarial"]["weight"] == 0.1
    *training, final = (
        point for point in run.history if not any(key.startswith("subject/") for key in point)
    )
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
        assert _steps(run, f"subject/{target}/loss/total") == [1, 2, 3]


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
    before = list(network.glob("wandb/*run-*"))
    train(*NETWORK, f"output_dir={network}")
    assert list(network.glob("wandb/*run-*")) == before


def test_each_job_is_a_run_in_its_sweeps_group_and_a_killed_one_is_failed(study):
    runs = _runs(study)
    assert [run.start.run_group for run in runs] == [study.name] * 2
    assert [run.start.project for run in runs] == ["my_lab"] * 2
    assert len({run.start.run_id for run in runs}) == 2
    assert {run.config["method"]["fate"]: run.exit_code for run in runs} == {"none": 0, "killed": 1}
    assert not any(key.startswith(("target/", "label_free/")) for run in runs for key in run.keys)
    assert not any("model" in run.artifacts for run in runs)


def test_a_pruned_trial_ends_well_without_an_objective(tmp_path):
    Tracker(compose(["sweep=custom", *QUICK]), tmp_path).finish(is_pruned=True)
    (run,) = _runs(tmp_path)
    assert (run.exit_code, run.summary["pruned"], "objective" in run.keys) == (0, True, False)


def test_a_run_has_each_subjects_score_the_reports_figures_and_its_files(network):
    (run,) = _runs(network)
    final = run.history[-1]
    for row in rows(network / "results.csv"):
        assert final[f"target/{row['target']}/balanced_accuracy"] == float(row["balanced_accuracy"])
    (picture,) = network.glob("wandb/offline-run-*/files/media/images/figures/scores_*")
    assert picture.read_bytes().startswith(b"\x89PNG")
    report = run.artifacts["report"]
    assert report.keys() == {"report.html", "results.csv", "predictions.csv", "run.json"}
    assert Path(report["report.html"]).read_bytes() == (network / "report.html").read_bytes()
    decoders = run.artifacts["model"]
    assert sorted(name[:3] for name in decoders) == ["S01", "S02"]
    assert set(map(Path, decoders.values())) == set(network.glob("folds/*/decoder.safetensors"))


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibrated")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("WANDB_PROJECT", "my_lab")
        patch.setenv("WANDB_TAGS", "pilot,2026")
        patch.setenv("WANDB_RUN_ID", "abc12345")
        keys = ["protocol=calibrated", "logger.tags=[mine,2026]", "logger.decoders=false"]
        train(*QUICK, *keys, f"output_dir={folder}")
    return folder


def test_a_single_run_takes_its_project_tags_and_id_from_the_environment(calibrated):
    (run,) = _runs(calibrated)
    assert (run.start.project, run.start.run_id) == ("my_lab", "abc12345")
    assert sorted(run.start.tags) == ["2026", "mine", "pilot"]
    assert run.artifacts.keys() == {"report"}


def test_only_runs_that_may_be_averaged_share_a_row_and_labels_have_their_own_metrics(calibrated, tmp_path):
    # All in one folder, where each displaces the last.
    for keys in (["seed=0"], ["seed=1"], ["data.n_trials=28"]):
        train(*QUICK, *keys, f"output_dir={tmp_path}")
    runs = _runs(tmp_path)
    assert len({run.start.run_id for run in runs}) == 3
    (labelled,) = _runs(calibrated)
    assert len({run.config["row"] for run in runs if run.config["data"]["n_trials"] == 24}) == 1
    assert len({run.config["row"] for run in [*runs, labelled]}) == 3
    kinds = {"label_free/kappa", "with_target_labels/kappa"}
    assert [run.keys & kinds for run in (runs[0], labelled)] == [
        {"label_free/kappa"},
        {"with_target_labels/kappa"},
    ]


def test_names_are_short_and_rounded_and_differ_with_the_settings(tmp_path):
    weight = "aligner.adversarial.weight=0.037412345678901"
    long = [weight, "optimizer.lr=0.00012345678901", "trainer.max_steps=700"]
    for number, keys in enumerate([[weight], [*long, "batch_size=8"], [*long, "batch_size=9"]]):
        Tracker(compose(["method=dann", "logger=wandb", *keys]), tmp_path / str(number)).finish("failed")
    short, *cut = (run.start.display_name for run in _runs(tmp_path))
    assert short == "dann adversarial.weight=0.03741 seed=0"
    assert cut[0] != cut[1]
    assert max(map(len, cut)) < 60


def _plan(folder, network, folds):
    """A run.json of these (target, repeat) folds. Returns where each writes its curves."""
    planned = [{"id": "0", "target": target, "sources": [], "repeat": repeat} for target, repeat in folds]
    manifest = json.loads((network / "run.json").read_text()) | {"folds": planned}
    (folder / "run.json").write_text(json.dumps(manifest))
    return [folder / "logs" / fold_name(target, (), repeat, "0") for target, repeat in folds]


def test_a_job_of_many_folds_has_one_set_of_curves_a_subject_up_to_a_limit(network, tmp_path):
    tracker = Tracker(compose(NETWORK), tmp_path)
    folds = [(f"P{number}", repeat) for number in range(60) for repeat in (0, 1)]
    for place in _plan(tmp_path, network, folds):
        with live_curves("wandb", place) as add:
            add({"step": 1, "schedule/lr": 0.1} | {f"loss/{number}": 0.5 for number in range(19)})
    tracker.follow()
    tracker.abandon()
    (run,) = _runs(tmp_path)
    assert sum(key.startswith("subject/") for key in run.keys) == 1000
    assert _steps(run, "subject/P0/loss/0") == _steps(run, "subject/P49/loss/18") == [1]


class Interrupts(Callback):
    """Ctrl-C in the second fold, once, of a run in the current folder."""

    def on_train_batch_start(self, trainer, module, batch, batch_idx):
        is_due = trainer.global_step == 2 and any(Path().glob("folds/*/fold.json"))
        if is_due and not Path("interrupted").exists():
            Path("interrupted").touch()
            raise KeyboardInterrupt


@pytest.mark.parametrize("mode", ["online", "offline"])
def test_an_interrupted_job_is_one_run_with_whole_curves(mode, server, tmp_path, monkeypatch):
    monkeypatch.setenv("WANDB_MODE", mode)
    monkeypatch.chdir(tmp_path)
    keys = ["method=dann", "trainer.max_steps=4", "targets=[S01,S02]", "logger=wandb", "output_dir=."]
    keys.append(f"+callbacks.stop._target_={__name__}.Interrupts")
    with pytest.raises((KeyboardInterrupt, SystemExit)):
        train(*keys)
    train(*keys)
    (run,) = [*server.runs.values(), *_runs(tmp_path)]
    assert run.exit_code == 0
    assert _steps(run, "loss/total") == [1, 2, 3, 4]
    for target in ("S01", "S02"):
        steps = _steps(run, f"subject/{target}/loss/total")
        assert steps == sorted(steps)
        assert set(steps) == {1, 2, 3, 4}


def test_a_job_that_failed_ends_well_as_the_same_run(server, tmp_path):
    fate = ["+method.fate=raises", f"+method.marker={tmp_path / 'met'}"]
    keys = ["-m", *FRAGILE, *fate, "logger=wandb", f"output_dir={tmp_path / 'sweep'}"]
    with pytest.raises(EegshiftError, match="1 of 1 jobs failed"):
        train(*keys)
    (run,) = server.runs.values()
    assert run.exit_code == 1
    assert "a bug in the method" in run.summary["error"]
    assert "target/S01/balanced_accuracy" in run.summary
    assert "target/balanced_accuracy" not in run.summary
    train(*keys)
    assert list(server.runs.values()) == [run]
    assert (run.exit_code, run.summary.get("error")) == (0, None)
    assert "target/balanced_accuracy" in run.summary


@pytest.fixture
def finished(network, tmp_path):
    """Logs a finished job that W&B has not seen."""
    shutil.copytree(network, tmp_path, ignore=shutil.ignore_patterns("wandb"), dirs_exist_ok=True)
    settings = compose(NETWORK)
    return lambda: Tracker(settings, tmp_path).finish()


@pytest.mark.parametrize(
    ("requests", "fault", "limit"),
    [
        (".*", 401, None),
        (".*", "hang", "INIT"),
        ("file_stream", "hang", "FINISH"),
        ("(?!RunResumeStatus|UpsertBucket).*", "drop", "FINISH"),
        ("file_stream", 403, None),
        ("CommitArtifact", 403, None),
        ("upload", 403, None),
    ],
)
def test_what_the_server_does_not_take_is_kept_offline_and_sent_when_repeated(
    requests, fault, limit, server, finished, tmp_path, caplog
):
    caplog.set_level(logging.INFO, "eegshift")
    server.faults = {requests: fault}
    with pytest.MonkeyPatch.context() as patch:
        if limit:
            patch.setenv(f"WANDB_{limit}_TIMEOUT", "1")
        if fault == "drop":
            patch.setattr(wandb.Api, "_HTTP_TIMEOUT", 1)  # read from the environment on import
        finished()
    (copy,) = _runs(tmp_path)
    assert copy.exit_code == 0
    assert {"target/accuracy", "subject/S01/loss/total", "loss/total"} <= copy.keys
    assert copy.artifacts.keys() == {"report", "model"}
    assert "kept offline" in caplog.text
    assert "wandb sync" in caplog.text

    server.faults = {}
    server.artifacts.clear()
    finished()
    run_id = copy.start.run_id
    assert list(server.runs) == [run_id]
    assert server.runs[run_id].exit_code == 0
    assert _steps(server.runs[run_id], "loss/total") == [1, 2]
    assert sorted(server.artifacts) == [f"decoders-{run_id}", f"report-{run_id}"]
    assert not _runs(tmp_path)

    finished()
    assert len(server.artifacts) == 2


def test_a_copy_made_without_a_network_syncs_and_is_then_not_sent_again(
    server, finished, tmp_path, monkeypatch
):
    gone = StandIn()
    gone.close()
    with monkeypatch.context() as patch:
        patch.setenv("WANDB_BASE_URL", gone.url)
        patch.setenv("WANDB_INIT_TIMEOUT", "1")
        finished()
    (place,) = tmp_path.glob("wandb/offline-run-*")
    subprocess.run([sys.executable, "-m", "wandb", "sync", place], cwd=tmp_path, check=True, timeout=120)
    (run,) = server.runs.values()
    assert run.exit_code == 0
    assert "target/accuracy" in run.summary
    finished()
    assert len(server.artifacts) == 2


def test_without_a_key_the_run_goes_offline_rather_than_prompt(
    server, finished, tmp_path, monkeypatch, caplog
):
    monkeypatch.delenv("WANDB_API_KEY")
    finished()
    assert "not logged in" in caplog.text
    assert len(_runs(tmp_path)) == 1
    assert not server.runs


def test_a_disabled_client_logs_nothing_and_says_nothing(finished, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("WANDB_MODE", "disabled")
    finished()
    assert not (tmp_path / "wandb").exists()
    assert "W&B" not in caplog.text


def _values(node, names):
    """Whatever is under these keys, anywhere in a view's JSON."""
    if isinstance(node, list):
        for item in node:
            yield from _values(item, names)
    if isinstance(node, dict):
        for key, value in node.items():
            if key in names and value:
                yield from value if isinstance(value, list) else [value]
            else:
                yield from _values(value, names)


@pytest.mark.filterwarnings("ignore:Pydantic V1 style")
def test_the_command_saves_a_dashboard_whose_panels_show_what_runs_log(
    server, network, calibrated, study, capsys
):
    pytest.importorskip("wandb_workspaces")
    cli.main(["dashboard", "lab/eeg", str(study)])
    (view,) = server.views
    assert (view["entityName"], view["projectName"]) == ("lab", "eeg")
    assert f"Dashboard: {server.url}/lab/eeg" in capsys.readouterr().out

    runs = _runs(network) + _runs(calibrated) + _runs(study)
    logged = set().union(*(run.keys for run in runs))
    logged |= {f"config.given.value.{key}" for key in _runs(study)[0].config["given"]}
    sections = json.loads(view["spec"])["section"]["panelBankConfig"]["sections"]
    shown = set()
    for panel in (panel for section in sections for panel in section["panels"]):
        names = {"metrics", "xAxis", "yAxis", "accessor", "mediaKeys", "targetKey"}
        keys = {re.sub("^summary(_metrics)?[:.]", "", key).replace(":", ".") for key in _values(panel, names)}
        keys |= set(re.findall(r'"(?:val|value)": "(subjects|fusion_weights|\w+_table)"', json.dumps(panel)))
        assert keys, panel
        shown |= keys
        for pattern in _values(panel, {"metricRegex"}):
            assert any(re.search(pattern, key) for key in logged), pattern
    assert shown <= logged
    assert {"config.given.value.method_fate", "with_target_labels/kappa"} <= shown
    assert set(_values(sections, {"groupBy"})) == {"row.value"}


@pytest.mark.filterwarnings("ignore:Pydantic V1 style")
@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["eeg"], "as in my_team/eegshift"),
        (["lab/eeg", "absent"], "no study.db"),
        (["lab/eeg"], "wandb login"),
    ],
)
def test_a_dashboard_that_cannot_be_saved_says_why(arguments, said, server, capsys):
    pytest.importorskip("wandb_workspaces")
    server.faults = {".*": 401}
    with pytest.raises(SystemExit):
        cli.main(["dashboard", *arguments])
    assert said in capsys.readouterr().err
