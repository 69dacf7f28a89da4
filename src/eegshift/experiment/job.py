"""A job made ready: its data read, its folds planned, and every mistake that can be found before training."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.datasets import DataSpec
from eegshift.datasets.loading import identity_of
from eegshift.decoder import Decoder
from eegshift.decoder.core import preprocessing_of
from eegshift.errors import EegshiftError
from eegshift.experiment.admission import EYES_NOTICE, admitted
from eegshift.experiment.class_balance import are_unequal, by_class
from eegshift.experiment.config import Settings
from eegshift.experiment.resources import Resources, say_if_on_cpu
from eegshift.experiment.small_study import small_study_notices
from eegshift.experiment.source_sets import shares_of, source_sets, source_specs
from eegshift.experiment.start_recipe import why_no_start
from eegshift.experiment.store import fold_id
from eegshift.experiment.tuned import refuse_tuned_trials, tuning_of
from eegshift.identity import identity, inputs_of
from eegshift.methods.base import Context, Method
from eegshift.protocols import Cut, Fold, Protocol
from eegshift.recordings.source import choose_subjects
from eegshift.storage import digest
from eegshift.trials import Dataset, Task

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    settings: Settings
    protocol: Protocol
    data: Dataset
    source_data: Dataset | None = None
    starts: Path | None = None
    """Where the starts of `protocol=grouped` are kept. With None, each fold trains its own."""
    _identities: dict[str, str] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def load(cls, settings: Settings) -> "Job":
        checked_parts(settings)
        return cls.read(settings)

    @classmethod
    def read(cls, settings: Settings) -> "Job":
        """`load`, for settings that are known to work. It does not import their method."""
        config = settings.config
        protocol = Protocol(**config["protocol"])
        steps = preprocessing_of(recipe_for(settings))
        on_cores = Resources.of({"device": "cpu", "threads": config["threads"], "workers": config["workers"]})
        on_cores.claim()  # on a busy machine, BLAS's own threads spend more time waiting than reading takes
        data, source_data = protocol.load(
            DataSpec(**config["data"]),
            source_specs(config),
            steps.conditioning,
            steps.window,
            on_cores.workers,
        )
        return cls(settings, protocol, data, source_data)

    @property
    def seed(self) -> int:
        return self.settings.config["seed"]

    @property
    def recipe(self) -> dict[str, Any]:
        return recipe_for(self.settings)

    def decoder(self) -> Decoder:
        """A fold's decoder, ready to be fitted."""
        decoder = Decoder(self.recipe)
        if not decoder.method.needs_sources:
            decoder.start(self.data.geometry)
        return decoder

    def folds(self) -> list[Fold]:
        targets = _subject_ids(self.settings.config["targets"], self.data)
        needs_sources = Decoder(self.recipe).method.needs_sources
        return self.protocol.folds(self.data, self.source_data, targets, needs_sources, self.seed)

    def cut(self, fold: Fold) -> Cut:
        return self.protocol.cut(fold, self.data, self.source_data, self.seed)

    @cached_property
    def planned(self) -> list[Fold]:
        """`folds`, made once, so that the protocol says once how it cuts the data."""
        return self.folds()

    @cached_property
    def shares(self) -> list[dict[str, Any]]:
        """What each dataset gives to the average fold's sources, if several are pooled."""
        if not (self.source_data and self.source_data.sets and any(fold.sources for fold in self.planned)):
            return []
        sizes = [{own.subject: len(own) for own in self.cut(fold).task.sources} for fold in self.planned]
        return shares_of(self.data, self.source_data, sizes)

    @property
    def names(self) -> dict[str, str]:
        """What its rows are called in tables."""
        return {"dataset": self.data.name, "method": self.settings.method, "variant": self.settings.variant}

    def identity_of(self, recipe: Mapping[str, Any]) -> str:
        """Of a recipe on the job's data. Files and code are read once, so an edit renames no fold midway."""
        computation = {key: value for key, value in recipe.items() if key != "name"}
        if (key := digest(computation)) not in self._identities:
            self._identities[key] = identity(computation)
        data = [dataset and dataset.fingerprint for dataset in (self.data, self.source_data)]
        return digest(self._identities[key], data)

    def work(self, fold: Fold) -> str:
        """A hash of all that decides the fold's result."""
        protocol = self.protocol
        rules = [protocol.name, protocol.shown_fraction, protocol.identity(fold, self.data)]
        subjects = [fold.target, fold.sources, fold.repeat, self.seed]
        return digest(self.identity_of(self.recipe), rules, subjects, self.settings.config["oracle"])

    def fold_id(self, fold: Fold) -> str:
        return fold_id(self.work(fold), self.names)

    @cached_property
    def inputs(self) -> dict[str, str]:
        """By name, a hash of each code, file and dataset that its results rest on."""
        return inputs_named_by(self.settings, [self.data, *self.source_sets])

    @property
    def source_sets(self) -> list[Dataset]:
        if self.source_data is None:
            return []
        return list(self.source_data.sets.values()) or [self.source_data]

    @cached_property
    def admits(self) -> list[str]:
        return admitted(Decoder(self.recipe), self.data)

    @cached_property
    def tuning(self) -> dict[str, Any] | None:
        return tuning_of(self.settings)

    @cached_property
    def caveats(self) -> list[str]:
        """What a reader of its scores must know."""
        found = [text for dataset in (self.data, self.source_data) if dataset for text in dataset.caveats]
        found += self.protocol.caveats(self.data, [fold.target for fold in self.planned])
        if "eyes" in self.admits:
            found.append(EYES_NOTICE)
        if any((self.recipe["method"].get("aligner") or {}).values()) and not self.protocol.shows_target:
            found.append("Its aligners never acted, since training had no trials of the target.")
        if self.planned:
            found += Decoder(self.recipe).preprocessing.caveats(self.cut(self.planned[0]).task)
        if self.tuning:
            found += self.tuning["account"]
        return list(dict.fromkeys(found))

    def with_starts_in(self, folder: Path) -> "Job":
        job = copy(self)  # unlike replace(), this keeps what has been computed
        object.__setattr__(job, "starts", folder)
        return job

    def _start_notices(self) -> list[str]:
        method = self.settings.recipe["method"]
        if not self.protocol.is_grouped or "trainer" not in method:
            return []
        if reason := why_no_start(method):
            return [f"Each target's network is trained whole, with no shared start, because {reason}."]
        if method.get("search"):
            return [
                "The networks of method.search are trained whole: a start has seen the trials they hold out."
            ]
        return []

    def check(self, folds: Sequence[Fold], device: str) -> None:
        """Raise what would stop these folds, and log what the user should know before they start."""
        for notice in self.settings.notices:
            log.warning(notice)
        if "eyes" in self.admits and not self.settings.config.get("controls"):
            log.warning(EYES_NOTICE)
        self.refuse_leaks()
        if not folds:
            return
        decoder = Decoder(self.recipe)
        if decoder.method.needs_sources:
            task = self.cut(folds[0]).task
            notices = decoder.notices(
                task, Context(device=device, hides_target=not self.protocol.shows_target)
            )
            notices += _unequal_sources(task)
            notices += small_study_notices(self.settings, task)
            notices += self._start_notices()
            say_if_on_cpu(self.settings.config, device)
        else:
            notices = decoder.start(self.data.geometry)
            if self.source_data:
                notices.append(f"method={self.settings.method} does not use source_data.")
            if self.protocol.n_sources:
                notices.append(f"method={self.settings.method} does not use protocol.n_sources.")
        for notice in notices:
            log.warning(notice)

    def refuse_leaks(self, targets: Sequence[str] | None = None) -> None:
        """Of scored trials that the sources, the method's shipped weights or a search have seen."""
        scored = defaultdict(set)
        for fold in self.planned:
            if targets is None or fold.target in targets:
                scored[fold.target].update(self.cut(fold).key.trial.tolist())
        people = [self.data.subjects[name].without_labels() for name in scored]
        if known := self.decoder().method.familiar(people):
            raise EegshiftError(" ".join(known))
        if tuned_on := self.settings.config.get("tuned_on"):
            refuse_tuned_trials(Path(tuned_on), self.settings.config["data"], scored)


def inputs_named_by(settings: Settings, datasets: Sequence[Dataset] = ()) -> dict[str, str]:
    """A job's `inputs`. Unless its `datasets` are given, they are surveyed, but not filtered or cut."""
    found = inputs_of(settings.recipe)
    for keys, dataset in zip_longest(
        [settings.config["data"], *source_sets(settings.config).values()], datasets
    ):
        found[f"data {digest(keys)}"] = dataset.identity if dataset else identity_of(DataSpec(**keys))
    return found


def checked_parts(settings: Settings) -> tuple[Protocol, Decoder, list[DataSpec]]:
    """A job's protocol, decoder and data specs. Raises the mistakes that show without reading any data."""
    config = settings.config
    if not isinstance(config["seed"], int):
        raise EegshiftError(f"seed must be a whole number, not {config['seed']!r}.")
    minutes = config["checkpoint_minutes"]
    if not (isinstance(minutes, int | float) and minutes >= 0):
        raise EegshiftError(f"checkpoint_minutes must be a number, 0 or more, not {minutes!r}.")
    protocol = Protocol(**config["protocol"])
    decoder = Decoder(recipe_for(settings))
    require_fit(settings.method, decoder, protocol)
    protocol.check_source_data(bool(source_specs(config)))
    specs = [DataSpec(**keys) for keys in (config["data"], *source_sets(config).values())]
    return protocol, decoder, specs


def _unequal_sources(task: Task) -> list[str]:
    classes = task.geometry.classes
    counts = np.bincount(np.concatenate([part.labels for part in task.labelled]), minlength=len(classes))
    if not are_unequal(counts):
        return []
    return [f"The classes are unequal in the training trials: {by_class(counts, classes)}."]


def recipe_for(settings: Settings) -> dict[str, Any]:
    """The decoder's recipe. Under protocol=online it filters sources and target alike, causally."""
    recipe = settings.recipe
    if not settings.config["data"]["quality"]:
        recipe = recipe | {"quality": False}
    if Protocol(**settings.config["protocol"]).is_online:
        return recipe | {"preprocess": recipe["preprocess"] | {"causal": True}}
    return recipe


def _subject_ids(targets: Any, data: Dataset) -> list[str] | None:
    if targets is None:
        return None
    if targets == []:
        raise EegshiftError("targets=[] scores nobody. Name subjects, or leave it out to score all.")
    if not isinstance(targets, list):
        targets = [targets]
    return choose_subjects(list(data.subjects), targets, "subject in targets")


def _require_other_way_to_adapt(name: str, method: Method, protocol: Protocol) -> None:
    """For a method that needs target trials, under a protocol that shows none in training."""
    showing = "protocol=loso"
    if protocol.is_online:
        showing += " or protocol.warm_up=20"
    if method.adapts_without_sources and not method.needs_sources_to_adapt:
        raise EegshiftError(
            "method.subject_norm and method.refine_steps need the target's trials, and "
            f"protocol={protocol.name} provides none for training. "
            f"Use {showing}, or method.subject_norm=false method.refine_steps=0."
        )
    if method.needs_sources_to_adapt or not protocol.is_online:
        raise EegshiftError(
            f"method={name} learns from the target's trials, and protocol={protocol.name} provides none "
            f"for training. Use {showing}, or method=source_only or method=csp_lda."
        )


def require_fit(name: str, decoder: Decoder, protocol: Protocol) -> None:
    method = decoder.method
    if method.needs_target_labels and not protocol.grants_calibration:
        alternative = "cross_dataset_calibrated" if protocol.is_cross_dataset else "calibrated"
        raise EegshiftError(
            f"method={name} needs labelled calibration trials, and protocol={protocol.name} grants none. "
            f"Use protocol={alternative}."
        )
    if protocol.shows_target:
        return
    if method.needs_target and not (protocol.is_online and method.follows_target):
        _require_other_way_to_adapt(name, method, protocol)
    steps = decoder.preprocessing.steps_needing_target
    if refused := [step for step in steps if step == "ica" or not protocol.is_online]:
        alternative = {"ica": "false", "recentre": "null", "standardise": "sources"}[refused[0]]
        raise EegshiftError(
            f"preprocess.{refused[0]} is fitted to the target's trials, and protocol={protocol.name} "
            f"provides none for training. Use protocol=loso, or preprocess.{refused[0]}={alternative}."
        )
