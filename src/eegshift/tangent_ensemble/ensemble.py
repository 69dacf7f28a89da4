"""The default method: an ensemble of tangent-space views, refined on the target."""

from collections.abc import Mapping, Sequence

import numpy as np

from eegshift.baselines.checks import (
    parse_bands,
    reachable_bands,
    require_count,
    require_fraction,
    require_positive,
)
from eegshift.baselines.linear import LinearClassifier, pooled_labels, softmax
from eegshift.errors import EegshiftError, unknown_name
from eegshift.methods.base import Context, Diagnostics, Method, State, prefixed, unprefixed
from eegshift.preprocessing.recentring import FEW_TRIALS
from eegshift.tangent_ensemble.montage import CHANNEL_SETS, channel_subsets, mirror_of, principal_components
from eegshift.tangent_ensemble.refinement import calibrate, co_train, rebalance
from eegshift.tangent_ensemble.stacking import fit_stack
from eegshift.tangent_ensemble.views import Centre, View
from eegshift.trials import Array, Geometry, Task, Trials

_NESTED_BANDS = ((8, 30), (8, 13), (13, 30), (8, 11), (11, 14), (14, 20), (20, 30))
_MIN_WINDOW = 0.1  # seconds: one cycle of the mu rhythm


class TangentEnsemble(Method):
    """A linear classifier per view of the montage, on re-centred covariances in several bands and windows.

    The sources alone decide the starting classifier, so `adapt` gives exactly what `fit` with the target
    gives. Nothing in it is random. docs/methods/default.md describes each option and what it is worth.
    """

    needs_target = True

    def __init__(
        self,
        bands: Sequence[Sequence[float]] = _NESTED_BANDS,
        n_windows: int = 2,
        channel_sets: Sequence[str] = tuple(CHANNEL_SETS),
        n_components: int = 12,
        pair_weight: float = 0.4,
        unit_length: bool = True,
        penalty: float = 0.02,
        reflect: bool = True,
        weigh_views: bool = True,
        co_training: float = 0.7,
        rebalance: bool = True,
        calibration: float = 0.5,
    ) -> None:
        require_count(n_windows=n_windows)
        if n_components != 0:
            require_count(n_components=n_components)
        require_positive(pair_weight=pair_weight, penalty=penalty, calibration=calibration)
        require_fraction(co_training=co_training)
        if isinstance(channel_sets, str):
            channel_sets = [channel_sets]
        for name in channel_sets:
            if name not in CHANNEL_SETS:
                raise unknown_name("method.channel_sets entry", name, CHANNEL_SETS)
        self.bands = parse_bands(bands)
        self.n_windows = n_windows
        self.channel_sets = tuple(channel_sets)
        self.n_components = n_components
        self.pair_weight = pair_weight
        self.unit_length = unit_length
        self.penalty = penalty
        self.reflect = reflect
        self.weigh_views = weigh_views
        self.co_training = co_training
        self.rebalance = rebalance
        self.calibration = calibration

    def notices(self, task: Task, context: Context) -> list[str]:
        seconds = task.geometry.n_times / task.geometry.sfreq
        if seconds < self.n_windows * _MIN_WINDOW:
            raise EegshiftError(
                f"Trials of {seconds:.2f} s are too short for method.n_windows={self.n_windows}, which needs "
                f"{self.n_windows * _MIN_WINDOW:.2f} s. Widen data.window or use fewer windows."
            )
        reachable_bands(self.bands, task.geometry.sfreq)
        return []

    def fit(self, task: Task, context: Context) -> Diagnostics:
        self.notices(task, context)
        labels = pooled_labels(task.sources)
        self._components = self._fit_components(task)
        self._lay_out(task.geometry)
        n_classes = len(task.geometry.classes)

        features, self._strangers = [], []
        for done, view in enumerate(self._views):
            centres, parts = [], []
            for source in task.sources:
                centre, part = view.fit(source)
                centres.append(centre)
                parts.append(part.astype(np.float32))  # a hundred subjects must fit in memory
            features.append(np.concatenate(parts))
            self._strangers.append(Centre.for_stranger(centres))
            context.progress((done + 1) / (len(self._views) + 1))

        subject = np.repeat(np.arange(len(task.sources)), [len(source) for source in task.sources])
        self._start = fit_stack(
            features, self._mirrors, labels, subject, n_classes, self.penalty, self.weigh_views
        )
        self._proportions = np.bincount(labels, minlength=n_classes) / len(labels)
        self.adapt(task, context)
        return Diagnostics()

    def adapt(self, task: Task, context: Context) -> None:
        self._classifier = self._start
        shown = task.shown_target()
        if shown is None:
            self._centres = [stranger.copy() for stranger in self._strangers]
            return
        fitted = [
            view.fit(shown, stranger) for view, stranger in zip(self._views, self._strangers, strict=True)
        ]
        self._centres = [centre for centre, _ in fitted]
        by_view = [features for _, features in fitted]
        features = np.hstack(by_view)

        if len(shown) >= FEW_TRIALS * len(self._proportions):
            if self.co_training and self.n_windows > 1:
                self._classifier = self._co_trained(by_view)
            if self.rebalance:
                self._classifier = rebalance(self._classifier, features, self._proportions)
        if task.labelled_target:
            labels = np.concatenate([part.labels for part in task.labelled_target])
            labelled = np.concatenate([self._features(part) for part in task.labelled_target])
            spread = self.calibration / np.sqrt(len(self._views))
            self._classifier = calibrate(self._classifier, labelled, labels, spread)

    def observe(self, trials: Trials) -> None:
        for view, centre in zip(self._views, self._centres, strict=True):
            view.observe(trials, centre)

    def predict_proba(self, trials: Trials) -> Array:
        return softmax(self._classifier.scores(self._features(trials)))

    def state(self) -> State:
        state = {"components": self._components, "proportions": self._proportions}
        state |= prefixed("start", self._start.state()) | prefixed("classifier", self._classifier.state())
        for position, (stranger, centre) in enumerate(zip(self._strangers, self._centres, strict=True)):
            state |= prefixed(f"stranger.{position}", stranger.state())
            state |= prefixed(f"target.{position}", centre.state())
        return state

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        self._components = state["components"]
        self._lay_out(geometry)
        positions = range(len(self._views))
        self._proportions = state["proportions"]
        self._start = LinearClassifier.from_state(unprefixed("start", state))
        self._classifier = LinearClassifier.from_state(unprefixed("classifier", state))
        self._strangers = [Centre.from_state(unprefixed(f"stranger.{at}", state)) for at in positions]
        self._centres = [Centre.from_state(unprefixed(f"target.{at}", state)) for at in positions]

    def _lay_out(self, geometry: Geometry) -> None:
        """Choose the views, by rule from the channel names and the rate."""
        bands = reachable_bands(self.bands, geometry.sfreq)
        channels = np.eye(len(geometry.ch_names))
        self._views = [
            View(channels[list(rows)], bands, self.n_windows, self.pair_weight, self.unit_length)
            for rows in channel_subsets(geometry.ch_names, self.channel_sets)
        ]
        if len(self._components):
            # Components have no place on the scalp, so a pair of them says as much as one alone.
            self._views.append(View(self._components, bands, self.n_windows, 1, self.unit_length))
        self._mirrors = [view.mirror(geometry) if self.reflect else None for view in self._views]

    def _fit_components(self, task: Task) -> Array:
        """(components, channels); none for a montage that they would not reduce."""
        channels = np.eye(len(task.geometry.ch_names))
        if not 0 < self.n_components < len(channels):
            return channels[:0]
        mirror = mirror_of(channels, task.geometry) if self.reflect else None
        return principal_components(task.sources, self.n_components, mirror)

    def _features(self, trials: Trials) -> Array:
        pairs = zip(self._views, self._centres, strict=True)
        return np.hstack([view.features(trials, centre) for view, centre in pairs])

    def _co_trained(self, by_view: Sequence[Array]) -> LinearClassifier:
        starts = np.split(self._start.weights, np.cumsum([view.n_features for view in self._views])[:-1])
        weights = [
            start if mirror is None else co_train(start, features, mirror, self.n_windows, self.co_training)
            for start, features, mirror in zip(starts, by_view, self._mirrors, strict=True)
        ]
        return LinearClassifier(np.concatenate(weights), self._start.bias)
