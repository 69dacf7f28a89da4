"""A job as one W&B run, however often it is resumed. What W&B does not take is kept in an offline copy."""

import json
import logging
import re
import secrets
import shlex
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

import wandb

from eegshift.experiment.config import Settings
from eegshift.experiment.curves import FEED
from eegshift.experiment.store import StoredRun, read_record
from eegshift.outputs import write_output
from eegshift.storage import digest
from eegshift.sweeps.tracking import FIGURES, gist, metrics

log = logging.getLogger(__name__)

# By default W&B waits 90 s to start a run, and without limit to finish one.
_SECONDS = {"init_timeout": 15, "finish_timeout": 300}
_CURVES = ("subject", "loss", "schedule", "accuracy", "cross_entropy", "val")
_GAVE_UP = re.compile("fatal error|failed to (upload|save|log) ")


class WandbJob:
    """The run starts with the first thing that there is to send, so a job that is logged starts none."""

    _curves: metrics.SubjectCurves

    def __init__(self, settings: Settings, folder: Path, group: str | None) -> None:
        self._settings = settings
        self._folder = folder
        self._group = group
        self._is_trial = bool(settings.config.get("sweep"))
        self._fed_before = self._bytes_fed()
        self._run: Any = None

    def _bytes_fed(self) -> int:
        return sum(feed.stat().st_size for feed in self._folder.glob(f"logs/*/{FEED}"))

    def follow(self) -> None:
        if self._run is None and self._bytes_fed() != self._fed_before:
            self._open(_mode())
        if self._run is not None:
            self._send_curves()

    def finish(self, error: str | None, objective: float | None, is_pruned: bool) -> None:
        stored = StoredRun(self._folder) if (self._folder / "run.json").exists() else None
        fold_ids = [fold.folder.name for fold in stored.folds] if stored else []
        wanted = [self._settings.config[key] for key in ("logger", "report")]
        run_id = self._run_id()
        receipt = f"logged-{digest(run_id, fold_ids, error, objective, wanted)}"
        if self._run is None:
            mode = _mode()
            if self._is_logged(receipt, mode):
                return
            self._open(mode)
        if self._run.disabled:
            return

        was_offline = self._run.offline
        try:
            place = self._send_outcome(stored, error, objective, is_pruned)
        except Exception as failure:
            if was_offline:
                raise
            log.warning("W&B did not take all of the run, so it is kept offline too: %s", gist(failure))
            self.close()
            self._open("offline")
            place = self._send_outcome(stored, error, objective, is_pruned)
        (place / receipt).touch()
        # Each attempt holds the whole run, and an earlier one would overwrite its outcome if it were synced.
        for record in list(place.parent.glob(f"offline-run-*/run-{run_id}.wandb")):
            if record.parent != place:
                shutil.rmtree(record.parent)
        if _is_offline(place):
            _say_how_to_upload(place)

    def close(self) -> None:
        """End as failed a run that is still open."""
        run, self._run = self._run, None
        try:
            if run is not None:
                run.finish(exit_code=1)
        except TimeoutError:
            pass  # the next attempt sends whatever W&B lacks
        finally:
            # The next job is forked from this process, and must not inherit the client's threads.
            with suppress(SystemExit):  # its way to say that its own process has crashed
                wandb.teardown()

    def _is_logged(self, receipt: str, mode: str) -> bool:
        """An offline copy counts until there is a way to upload it."""
        for place in (path.parent for path in self._folder.glob(f"wandb/*run-*/{receipt}")):
            if not _is_offline(place) or any(place.glob("*.synced")):
                return True
            if mode == "offline":
                _say_how_to_upload(place)
                return True
        return False

    def _run_id(self) -> str:
        """Random, as W&B never frees a deleted run's id. The file moves to `earlier/` with its run.json."""
        if self._group is None and (given := wandb.setup().settings.run_id):
            return given
        path = self._folder / "wandb-id.txt"
        if not path.exists():
            write_output(path, secrets.token_hex(6).encode())
        return path.read_text(encoding="utf-8").strip()

    def _open(self, mode: str) -> None:
        path = self._folder / "run.json"
        manifest = read_record(path) if path.exists() else None
        config = metrics.run_config(self._settings, manifest)
        try:
            self._run = self._start(mode, config)
        except wandb.Error as failure:
            if mode == "offline":
                raise
            log.warning("W&B could not start the run, so it is kept offline: %s", gist(failure))
            self.close()  # frees the id
            self._run = self._start("offline", config)
        if not (self._run.offline or self._run.disabled):
            log.info("W&B run: %s", self._run.url)
        for family in _CURVES:
            self._run.define_metric(f"{family}/*", step_metric="step")
        planned = manifest["folds"] if manifest else []
        self._curves = metrics.SubjectCurves(self._folder, planned, dict(self._run.summary))

    def _start(self, mode: Any, config: dict[str, Any]) -> Any:
        options = self._settings.config["logger"]
        tags = options["tags"] or []
        if not isinstance(tags, list):
            tags = [tags]
        # W&B's own settings, as from WANDB_TAGS.
        users = wandb.setup().settings
        # Set here, since `init` ignores its `id` under W&B's agent.
        users.run_id = self._run_id()
        limits = {name: seconds for name, seconds in _SECONDS.items() if name not in users.model_fields_set}
        if mode == "offline":
            limits["finish_timeout"] = 0  # no limit, as this copy is the last resort
        return wandb.init(
            project=_text(options["project"]),
            entity=_text(options["entity"]),
            tags=list(dict.fromkeys([*map(str, tags), *(users.run_tags or ())])),
            group=_text(options["group"] or users.run_group or self._group),
            job_type="tune" if self._is_trial else "evaluate",
            name=metrics.run_name(self._settings),
            config=config,
            dir=self._folder,
            mode=mode,
            resume="allow",
            reinit="create_new",
            # Other processes do the training, so this one's output and load say nothing.
            settings=wandb.Settings(
                silent=True, console="off", x_disable_stats=True, finish_timeout_raises=True, **limits
            ),
        )

    def _send_curves(self) -> None:
        for point in self._curves.new_points():
            self._run.log(point)

    def _send_outcome(
        self, stored: StoredRun | None, error: str | None, objective: float | None, is_pruned: bool
    ) -> Path:
        """Finish the run and return its local folder, or raise if any of it was not taken."""
        run = self._run
        self._send_curves()
        if objective is not None:
            run.log({"objective": objective})
        # None replaces the error of an earlier attempt.
        run.summary["error"] = error
        if self._is_trial:
            run.summary["pruned"] = is_pruned
        if stored and stored.folds:
            self._send_results(stored, is_whole=not (error or is_pruned))
        place = Path(run.dir).parent
        run.finish(exit_code=1 if error else 0)
        self.close()
        _raise_if_given_up(place)
        return place

    def _send_results(self, stored: StoredRun, is_whole: bool) -> None:
        run = self._run
        config = self._settings.config
        # A curve cannot be replaced, so the means wait for the last fold, and are sent once.
        if is_whole and run.summary.get("loss/total") is None:
            for point in metrics.mean_curves(stored.folds):
                run.log(point)
        results = metrics.scores(stored, self._is_trial) | metrics.diagnostics(stored.folds)
        if config["report"] and (self._folder / "report.html").exists():
            for path in (self._folder / FIGURES).glob("*.png"):
                results[f"figures/{path.stem}"] = wandb.Image(str(path))
        run.log(results)
        if not self._is_trial:
            run.log_artifact(metrics.report_artifact(stored, run.id))
            if config["logger"]["decoders"]:
                run.log_artifact(metrics.decoders_artifact(stored, run.id))


def is_logged_in() -> bool:
    """Without a prompt, and without asking the server."""
    # Its greeting would wait for the server to name the user.
    wandb.setup().settings.silent = True
    return bool(wandb.login(prompt=False, verify=False))


def _mode() -> str:
    """The user's own mode, unless that would mean a login prompt."""
    mode = wandb.setup().settings.mode
    if mode in ("offline", "dryrun"):
        return "offline"
    if mode == "disabled" or is_logged_in():
        return mode
    log.warning("You are not logged in to W&B, so the run is kept offline.")
    return "offline"


def _text(value: object) -> str | None:
    """Hydra reads 2026 as a number."""
    return None if value in (None, "") else str(value)


def _is_offline(place: Path) -> bool:
    return place.name.startswith("offline-")


def _say_how_to_upload(place: Path) -> None:
    # Without a path, `wandb sync` looks only in ./wandb.
    log.info("Upload the W&B run with: wandb sync %s", shlex.quote(str(place)))


def _raise_if_given_up(place: Path) -> None:
    """`finish` returns as usual after the server has refused an upload. Only the client's log tells."""
    with (place / "logs" / "debug-internal.log").open(encoding="utf-8") as file:
        for entry in map(json.loads, file):
            if entry["level"].startswith("ERROR") and _GAVE_UP.search(entry["msg"]):
                raise wandb.Error(entry["msg"])
