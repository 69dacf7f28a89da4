"""Linear probes of what is not imagery, scored on a run's own folds (docs/analyses.md).

They are on the scorer's side: nothing that they read or learn reaches a method.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from eegshift.analyses.control_scores import Control, Score, write_controls
from eegshift.analyses.probes import PROBES, Probe
from eegshift.datasets import DataSpec, load_datasets
from eegshift.datasets.loading import settled, survey_data
from eegshift.datasets.study.planning import shared_channels
from eegshift.datasets.study.survey import RecordingSummary
from eegshift.errors import EegshiftError
from eegshift.experiment.job import Job
from eegshift.experiment.resources import Resources
from eegshift.experiment.run import Observer
from eegshift.experiment.source_sets import source_sets
from eegshift.experiment.store import StoredRun, writing_to
from eegshift.experiment.workers import Progress, results_of
from eegshift.notices import quietly
from eegshift.protocols import Fold
from eegshift.protocols.pooling import pooled
from eegshift.trials import Array, Dataset, LabelledTrials, Trials

log = logging.getLogger(__name__)

_SHORTEST = 0.25  # seconds: two cycles of the slowest rhythm
_OUTLIER = 3  # standard deviations, at which a feature is clipped


def add_to(stored: StoredRun, job: Job, shared: Path, resources: Resources, observer: Observer) -> None:
    """Score the controls of a finished run, and write controls.json and controls.csv."""
    log.info("Scoring the controls.")
    controls = measure(job)
    with writing_to(stored.folder):
        write_controls(stored, controls)


def measure(job: Job) -> list[Control]:
    """Every control: its scores on the job's targets, or why the data cannot support it."""
    config = job.settings.config
    groups = [config["data"]]
    if job.protocol.is_cross_dataset:
        groups += source_sets(config).values()
    else:
        job = replace(job, source_data=None)  # the controls are of the study, whoever joins its sources
    # The method's choice of channels and window must not hide a confound from the probes.
    specs = [replace(settled(DataSpec(**keys)), channels=None, window=None) for keys in groups]
    controls = []
    with quietly():
        recordings = [
            own for spec in specs for own in survey_data(spec, job.data.geometry.ch_names).whole_recordings
        ]
        for probe in PROBES:
            try:
                controls.append(_measured(probe, job, _read(probe, job, specs, recordings)))
            except EegshiftError as error:
                controls.append(Control(probe.name, not_run=" ".join(str(error).split()).rstrip(".")))
    return controls


def _read(
    probe: Probe, job: Job, specs: Sequence[DataSpec], recordings: Sequence[RecordingSummary]
) -> list[Dataset]:
    start, end = probe.window
    side = "before"
    if end > 0:
        side = "after"
        end = max(end, job.data.geometry.window[1])
    first_held = max(start, *(own.span[0] for own in recordings))
    last_held = min(end, *(own.span[1] for own in recordings))
    if last_held - first_held < _SHORTEST:
        raise EegshiftError(f"the trials hold under {_SHORTEST} s {side} the cue")

    eeg = shared_channels([own.ch_names for own in recordings])
    others = shared_channels([own.other_channels for own in recordings])
    failure = EegshiftError(probe.lacking)
    for channels in filter(None, probe.montages(eeg, others)):
        try:
            # A probe must see the artefacts that screening would take away.
            chosen = [replace(spec, channels=channels, quality=False) for spec in specs]
            return load_datasets(chosen, probe.conditioning, (start, end))
        except EegshiftError as error:  # as when the EOG was never plugged in
            failure = error
    raise failure


def _measured(probe: Probe, job: Job, read: Sequence[Dataset]) -> Control:
    data = _as_features(probe, job.data, read[0])
    source_data = None
    if job.source_data:
        names = job.source_data.sets
        probed = pooled(dict(zip(names, read[1:], strict=True))) if names else read[1]
        source_data = _as_features(probe, job.source_data, probed)
    by_target = defaultdict(list)
    probing = replace(job, data=data, source_data=source_data)
    folds = job.protocol.folds(data, source_data, [fold.target for fold in job.planned], seed=job.seed)
    # A probe's fold takes less time than starting a worker.
    for fold, score in zip(folds, results_of(_score, probing, folds, Resources()), strict=True):
        if score:
            by_target[fold.target].append(score)
    if not by_target:
        raise EegshiftError("too few of the run's trials have a signal there")
    geometry = read[0].geometry
    scores = {target: Score.mean(own) for target, own in by_target.items()}
    return Control(probe.name, geometry.ch_names, probe.band, geometry.window, scores)


def _as_features(probe: Probe, data: Dataset, probed: Dataset) -> Dataset:
    """The job's trials with the probe's features for signals, so that the protocol cuts them alike.

    A trial that the probe could not read, such as a first one with nothing before it, is all NaN.
    """
    features = {name: probe.features(trials) for name, trials in probed.subjects.items()}
    n_features = next(iter(features.values())).shape[1]

    def described(name: str, trials: LabelledTrials) -> LabelledTrials:
        values = np.full((len(trials), 1, n_features), np.nan)
        if name in features:
            _, rows, theirs = np.intersect1d(trials.index, probed.subjects[name].index, return_indices=True)
            values[rows, 0] = features[name][theirs]
        return replace(trials, signals=values, ch_names=(probe.name,))

    return replace(data, subjects={name: described(name, trials) for name, trials in data.subjects.items()})


def _is_read(trials: Trials) -> Array:
    return ~np.isnan(trials.signals[:, 0, 0])


def _moments(trials: Trials) -> Array:
    """(2, features) the mean and standard deviation."""
    values = trials.signals[_is_read(trials), 0]
    return np.array([values.mean(axis=0), values.std(axis=0) + 1e-9])


def _standardised(trials: Trials, moments: Array) -> Array:
    return ((trials.signals[_is_read(trials), 0] - moments[0]) / moments[1]).clip(-_OUTLIER, _OUTLIER)


def _score(job: Job, fold: Fold, device: str, progress: Progress) -> Score | None:
    """Shrinkage LDA on features standardised by person. Of the target it sees only what a method may."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    cut = job.cut(fold)
    sources = [(source, _moments(source)) for source in cut.task.sources if _is_read(source).sum() > 1]
    if not sources or not _is_read(cut.scored).any():
        return None
    shown = cut.task.shown_target()
    if shown is not None and _is_read(shown).sum() > 1:
        own = _moments(shown)
    else:
        own = np.mean([moments for _, moments in sources], axis=0)
    labelled = [*sources, *((part, own) for part in cut.task.labelled_target)]
    features = np.concatenate([_standardised(*pair) for pair in labelled])
    labels = np.concatenate([part.labels[_is_read(part)] for part, _ in labelled])
    # A class of one trial has no covariance.
    classes = np.flatnonzero(np.bincount(labels) > 1)
    if len(classes) < 2:
        return None
    usable = np.isin(labels, classes)
    priors = np.full(len(classes), 1 / len(classes))
    model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=priors)
    predicted = model.fit(features[usable], labels[usable]).predict(_standardised(cut.scored, own))
    return Score.of(cut.key.labels[_is_read(cut.scored)], predicted)
