"""A method's ladder (docs/analyses.md): the same method with less and less of its adaptation."""

from collections import defaultdict
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from eegshift.decoder import Decoder
from eegshift.decoder.recipe import locate
from eegshift.experiment.job import Job
from eegshift.experiment.resources import Resources
from eegshift.experiment.run import Observer, run_job
from eegshift.experiment.settling import idle_schedules
from eegshift.experiment.store import StoredRun, rung_folder, write_table, writing_to
from eegshift.factories import arguments_of
from eegshift.methods.base import Context, Diagnostics
from eegshift.outputs import remove_output
from eegshift.protocols import Fold
from eegshift.storage import digest
from eegshift.trials import Task, Trials

Config = dict[str, Any]

_COLUMNS = ["method", "rung", "target", "seed", "balanced_accuracy"]
_SETTINGS = ["variant", "dataset", "study", "protocol"]


@dataclass(frozen=True)
class Rung:
    """One of the rungs below `full`: the job that trains it, or why the method cannot have it."""

    name: str
    job: Job | None = None
    absent: str | None = None


def add_to(stored: StoredRun, job: Job, shared: Path, resources: Resources, observer: Observer) -> None:
    """Run the rungs below a finished run, each into a run folder of its own, and write ladder.csv."""
    rungs = lower_rungs(job)
    for rung in rungs:
        if rung.job is not None:
            run_job(rung.job, rung_folder(stored.folder, rung.name), shared, resources, observer)
    with writing_to(stored.folder):
        stored.amend(ladder={"absent": {rung.name: rung.absent for rung in rungs if rung.absent}})
        write_ladder_table(stored.folder, [StoredRun(stored.folder)])


def write_ladder_table(folder: Path, runs: Sequence[StoredRun]) -> None:
    """Write ladder.csv, or remove it if no run has a ladder. A row is the mean of one target's folds.

    Where one method's runs differ in their variant, dataset, study or protocol, that column is added.
    """
    scores: dict[tuple[Any, ...], dict[str, float]] = defaultdict(dict)
    for run in runs:
        manifest = run.manifest
        settings = (manifest["variant"], manifest["data"]["name"], run.study, manifest["protocol"])
        for name, rung in run.rungs.items():
            for fold in rung.folds:
                key = (manifest["method"], name, fold.result["target"], manifest["seed"], *settings)
                scores[key][fold.folder.name] = fold.result["balanced_accuracy"]
    if not scores:
        remove_output(folder / "ladder.csv")
        return
    names = [*_COLUMNS[:-1], *_SETTINGS]
    rows = [
        dict(zip(names, key, strict=True)) | {"balanced_accuracy": fmean(by_fold.values())}
        for key, by_fold in scores.items()
    ]
    n_methods = len({row["method"] for row in rows})
    varied = [key for key in _SETTINGS if len({(row["method"], row[key]) for row in rows}) > n_methods]
    write_table(folder / "ladder.csv", rows, _COLUMNS + varied)


def lower_rungs(job: Job) -> list[Rung]:
    """The four rungs below the job itself, from the bottom up. They share its data and its folds."""
    return [_none(job), _recentring(job), _normalisation(job), _control(job)]


def _none(job: Job) -> Rung:
    config = _without_normalisation(job)
    steps = config["preprocess"]
    # Re-centring also brings a network's input to a usable scale, so something must take its place.
    loses_its_scale = steps.get("recentre") and not steps.get("standardise") and _is_network(job)
    if loses_its_scale or steps.get("standardise") in ("subject", "moving"):
        steps["standardise"] = "sources"
    steps["recentre"] = None
    steps["ica"] = False
    if _is_our_network(job):
        config["method"]["_target_"] = "eegshift.methods.NoAdaptation"
        return Rung("none", _job_of(job, "none", config))
    return _kept_from_target(job, "none", config)


def _recentring(job: Job) -> Rung:
    if not Decoder(job.recipe).preprocessing.steps_needing_target:
        reason = "no preprocess step is fitted to the target, and re-centring inside a method counts as full"
        return Rung("recentring", absent=reason)
    return _kept_from_target(job, "recentring", _without_normalisation(job))


def _normalisation(job: Job) -> Rung:
    config = _without_aligners(job)
    method = config["method"]
    if method.get("subject_norm", False) is None:
        method["subject_norm"] = _normalises_by_default(method["model"])
    if not (method.get("subject_norm") or method.get("domain_norm")):
        return Rung("normalisation", absent="the method takes no batch-norm statistics from the target")
    return _kept_from_target(job, "normalisation", config)


def _normalises_by_default(model: Config) -> bool:
    """`method=custom` leaves `subject_norm` to the module, and a subclass of ours has that argument."""
    defaults = arguments_of(locate(model["_target_"], "method.model"))
    return (defaults | model).get("subject_norm") is True


def _control(job: Job) -> Rung:
    if not any((job.recipe["method"].get("aligner") or {}).values()):
        return Rung("control", absent="the method has no aligner whose weight could be 0")
    config = deepcopy(job.settings.config)
    for aligner in config["aligner"].values():
        if aligner:
            aligner["weight"] = 0
    if config["method"].get("search"):
        config["method"]["search"] = None  # it would choose other weights
    return Rung("control", _job_of(job, "control", config))


def _without_aligners(job: Job) -> Config:
    """The config of the `normalisation` rung, which the two below it start from."""
    config = deepcopy(job.settings.config)
    if "aligner" in config:
        config["aligner"] = {}
        for name in idle_schedules(config):
            del config["callbacks"][name]
    config["oracle"] = False
    method = config["method"]
    if method.get("online") == "entropy":
        method["online"] = "statistics"  # its steps on the target's trials are a loss
    if _is_our_network(job):
        # The method's encoder and head on the pooled sources, written as method=source_only writes it.
        config["method"] = {
            "_target_": "eegshift.methods.Network",
            "ensemble": method.get("ensemble", 1),
            "fusion": "average",
            "subject_norm": method.get("subject_norm", False),
            "domain_norm": method.get("domain_norm", False),
            "electrode_start": method.get("electrode_start", False),
            "mirror": method.get("mirror", False),
            "refine_steps": 0,
            "online": method.get("online", "statistics"),
            "rebalance": method.get("rebalance", False),
        }
    elif "refine_steps" in method:
        method["refine_steps"] = 0
    return config


def _without_normalisation(job: Job) -> Config:
    config = _without_aligners(job)
    for key in ("subject_norm", "domain_norm"):
        if key in config["method"]:
            config["method"][key] = False
    return config


def _is_network(job: Job) -> bool:
    return "trainer" in job.recipe["method"]


def _is_ours(job: Job) -> bool:
    """Whether eegshift's own classes do the training, so that it is known what they do with the target."""
    method = job.recipe["method"]
    classes = [method, method.get("model") or method]
    return all(str(node.get("_target_")).startswith("eegshift.") for node in classes)


def _is_our_network(job: Job) -> bool:
    return _is_ours(job) and "encoder" in job.recipe["method"]


def _job_of(job: Job, rung: str, config: Config) -> Job:
    config = config | {"claim": None, "ladder": False, "controls": False}
    return replace(job, settings=replace(job.settings, config=config, method=rung, changed={}))


def _kept_from_target(job: Job, rung: str, config: Config) -> Rung:
    """A rung whose training sees neither the target's trials nor their labels."""
    plain = _job_of(job, rung, config)
    method = Decoder(plain.recipe).method
    takes_more = method.needs_sources_to_adapt or (method.needs_target and rung != "normalisation")
    if _is_ours(job) and not takes_more and not job.protocol.grants_calibration:
        return Rung(rung, plain)
    return Rung(rung, _SourcesOnlyJob(**{field.name: getattr(plain, field.name) for field in fields(Job)}))


class _Unadapted(Decoder):
    """Learns from the sources, whatever else the task holds, and learns nothing afterwards."""

    def fit(self, task: Task, context: Context | None = None) -> Diagnostics:
        diagnostics = super().fit(Task(task.sources), context)
        if (shown := task.shown_target()) is not None:
            self._meet(Task((), shown), context)
        return diagnostics

    def _meet(self, target: Task, context: Context | None) -> None:
        """Called after training, with the target's unlabelled trials."""

    def observe(self, trials: Trials) -> None:
        pass


class _Recentred(_Unadapted):
    """Its preprocessing, and nothing else, is then fitted to the target."""

    def _meet(self, target: Task, context: Context | None) -> None:
        self.preprocessing.adapt(target)

    def observe(self, trials: Trials) -> None:
        self.preprocessing.observe(trials)


class _Normalised(_Recentred):
    """Its network also takes the target's batch-norm statistics, which is how networks `adapt`."""

    def _meet(self, target: Task, context: Context | None) -> None:
        self.adapt(target, context)

    def observe(self, trials: Trials) -> None:
        Decoder.observe(self, trials)


_DECODERS = {"none": _Unadapted, "recentring": _Recentred, "normalisation": _Normalised}


class _SourcesOnlyJob(Job):
    """For a method that would use more of the target than its rung allows, and has no key to stop that."""

    def decoder(self) -> Decoder:
        decoder = _DECODERS[self.settings.method](self.recipe)
        if not decoder.method.needs_sources:
            decoder.start(self.data.geometry)
        return decoder

    def work(self, fold: Fold) -> str:
        return digest(super().work(fold), "sources only", self.settings.method)
