"""The default method: an ensemble of tangent-space views, refined on the target."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from eegshift.baselines.checks import (
    parse_bands,
    reachable_bands,
    require_count,
    require_fraction,
    require_positive,
)
from eegshift.baselines.linear import LinearClassifier, pooled_labels, softmax
from eegshift.defaults import configured
from eegshift.errors import EegshiftError, unknown_name
from eegshift.methods.base import Context, Diagnostics, Method, State, prefixed, unprefixed
from eegshift.preprocessing.recentring import FEW_TRIALS
from eegshift.preprocessing.reflection import has_sides, is_rest, require_reflection
from eegshift.tangent_ensemble.co_training import CoTraining
from eegshift.tangent_ensemble.montage import (
    CHANNEL_SETS,
    Mirror,
    channel_subsets,
    mirror_of,
    principal_components,
)
from eegshift.tangent_ensemble.penalty import Penalty
from eegshift.tangent_ensemble.refinement import calibrate, keep_learning, rebalance
from eegshift.tangent_ensemble.ridge import Source
from eegshift.tangent_ensemble.stacking import fit_stack
from eegshift.tangent_ensemble.views import Centre, FeatureSettings, View
from eegshift.trials import Array, Geometry, LabelledTrials, Task, Trials

_DEFAULT = configured("method/tangent_ensemble")["method"]
_MIN_WINDOW = 0.1  # seconds: one cycle of the mu rhythm
# A view of more signals than the first limit pairs them in one band only, and beyond the second not at all.
_MOST_IN_ALL_BANDS = 24
_MOST_IN_PAIRS = 128
_FULL_VIEW = 19  # signals, as in the 10-20 system


class TangentEnsemble(Method):
    """A linear classifier of re-centred tangent vectors, in several bands, windows and views of the montage.

    Takes trials of shape (trials, channels, times), and gives calibrated (trials, classes) probabilities.
    Nothing in it is random, and `adapt` gives exactly what `fit` with the target gives. The arguments'
    defaults are those of `method=tangent_ensemble`, which docs/methods/default.md explains.

    Args:
        bands: Pairs of frequencies in Hz.
        n_windows: Equal parts of the trial.
        channel_sets: The views: any of "all", "ten_twenty", "sensorimotor" and "hands_and_feet".
        n_components: Principal components of a larger montage, as one more view; 0 for none.
        pair_weight: The weight of a channel pair's entry against a single channel's.
        unit_length: Scale each trial's features in each view to unit length.
        penalty: The ridge penalty per trial, for sources of `ample_seconds` or more.
        reflect: Train on mirror images too, where the classes have them; "sides" needs a left and a right.
        weigh_views: Fit each view alone, and weigh it by its skill on held-out sources.
        co_training: The most that guesses at the target's labels may count; 0 for none.
        rebalance: Move the boundary if the target's classes are unequal in size.
        calibration: How far the target's labels may move the weights, at the least.
        onset: The share of the trial in one more window, at its start; 0 for none.
        joint: Fit one regression to all the views, unless they are weighed.
        dense_pairs: A view of over 24 channels gives one band's tangent vector, not all bands' log powers.
        overall_power: Whether a change in the power of all channels alike counts as a feature. With "auto"
            it does if one class is rest, or if the classes are just a left and a right.
        shortest_window: In seconds. A short trial gets fewer windows, rather than shorter ones.
        co_train_all_classes: Co-training refines every boundary, not just that between left and right.
        check_agreement: Co-training trusts its guesses only as far as a trial's windows agree.
        ample_seconds: If the sources' trials last less than this in all, the penalty grows in proportion,
            and the bands and windows learn one pattern together. 0 turns both off.
    """

    needs_target = True
    uses_device = False

    def __init__(
        self,
        bands: Sequence[Sequence[float]] = _DEFAULT["bands"],
        n_windows: int = _DEFAULT["n_windows"],
        channel_sets: Sequence[str] = _DEFAULT["channel_sets"],
        n_components: int = _DEFAULT["n_components"],
        pair_weight: float = _DEFAULT["pair_weight"],
        unit_length: bool = _DEFAULT["unit_length"],
        penalty: float = _DEFAULT["penalty"],
        reflect: bool | str = _DEFAULT["reflect"],
        weigh_views: bool = _DEFAULT["weigh_views"],
        co_training: float = _DEFAULT["co_training"],
        rebalance: bool = _DEFAULT["rebalance"],
        calibration: float = _DEFAULT["calibration"],
        onset: float = _DEFAULT["onset"],
        joint: bool = _DEFAULT["joint"],
        dense_pairs: bool = _DEFAULT["dense_pairs"],
        overall_power: bool | str = _DEFAULT["overall_power"],
        shortest_window: float = _DEFAULT["shortest_window"],
        co_train_all_classes: bool = _DEFAULT["co_train_all_classes"],
        check_agreement: bool = _DEFAULT["check_agreement"],
        ample_seconds: float = _DEFAULT["ample_seconds"],
    ) -> None:
        require_count(n_windows=n_windows)
        if n_components != 0:
            require_count(n_components=n_components)
        require_positive(pair_weight=pair_weight, penalty=penalty, calibration=calibration)
        require_fraction(co_training=co_training, onset=onset)
        require_reflection("method.reflect", reflect)
        if overall_power not in (True, False, "auto"):
            raise unknown_name("method.overall_power", overall_power, ["true", "false", "auto"])
        if shortest_window != 0:
            require_positive(shortest_window=shortest_window)
        if ample_seconds != 0:
            require_positive(ample_seconds=ample_seconds)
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
        self.onset = onset
        self.joint = joint
        self.dense_pairs = dense_pairs
        self.overall_power = overall_power
        self.shortest_window = shortest_window
        self.co_train_all_classes = co_train_all_classes
        self.check_agreement = check_agreement
        self.ample_seconds = ample_seconds

    @property
    def _is_joint(self) -> bool:
        return self.joint and not self.weigh_views

    @property
    def centres_on_rest(self) -> bool:
        """Whether re-centring follows the person's rest, rather than a mixture of all classes."""
        return False

    def notices(self, task: Task, context: Context) -> list[str]:
        self._require_room(task.geometry)
        return []

    def _require_room(self, geometry: Geometry) -> None:
        seconds = geometry.n_times / geometry.sfreq
        if seconds < self.n_windows * _MIN_WINDOW:
            raise EegshiftError(
                f"Trials of {seconds:.2f} s are too short for method.n_windows={self.n_windows}, which needs "
                f"{self.n_windows * _MIN_WINDOW:.2f} s. Widen data.window or use fewer windows."
            )
        reachable_bands(self.bands, geometry.sfreq)

    def fit(self, task: Task, context: Context) -> Diagnostics:
        self.notices(task, context)
        labels = pooled_labels(task.sources)
        self._components = self._fit_components(task)
        self._lay_out(task.geometry)
        self._start, self._strangers = self._from_sources(task, self._views, self._mirrors, context)
        self._proportions = np.bincount(labels, minlength=len(task.geometry.classes)) / len(labels)
        self.adapt(task, context)
        if self.overall_power == "auto":
            return Diagnostics(settled={"method.overall_power": self._keeps_power(task.geometry.classes)})
        return Diagnostics()

    def _from_sources(
        self, task: Task, views: Sequence[View], mirrors: Sequence[Mirror | None], context: Context
    ) -> tuple[LinearClassifier, list[Centre]]:
        """The sources' classifier, and each view's centre for a person who has not been seen."""
        by_view = []
        for n_done, view in enumerate(views, start=1):
            by_view.append(view.described(task.sources))
            context.progress(n_done / (len(views) + 1))

        sources = []
        for position, source in enumerate(task.sources):
            features = [people[position]["features"] for people in by_view]
            sources.append(Source(source.subject, features, source.labels))
        n_classes = len(task.geometry.classes)
        seconds = sum(map(len, task.sources)) * task.geometry.n_times / task.geometry.sfreq
        n_blocks = [view.n_blocks for view in views]
        penalty = Penalty.for_scarcity(self.penalty, self.ample_seconds / seconds, n_blocks)
        classifier = fit_stack(sources, mirrors, n_classes, penalty, self.weigh_views, self._is_joint)
        return classifier, [Centre.from_sources(people) for people in by_view]

    def adapt(self, task: Task, context: Context) -> None:
        self._use(self._start)
        shown = task.shown_target()
        if shown is None:
            self._centres = [stranger.copy() for stranger in self._strangers]
            return
        self._centres = []
        by_view = []
        for view, stranger in zip(self._views, self._strangers, strict=True):
            centre, view_features = view.fit(shown, stranger)
            self._centres.append(centre)
            by_view.append(view_features)

        if len(shown) >= FEW_TRIALS * len(self._proportions):
            if self.co_training and self._views[0].settings.n_windows > 1:
                self._classifier = self._co_trained(by_view, shown.signals.shape[-1])
            if self.rebalance:
                features = np.hstack(by_view, dtype=np.float64)
                self._classifier = rebalance(self._classifier, features, self._proportions)
        if task.labelled_target:
            labels = np.concatenate([part.labels for part in task.labelled_target])
            labelled = np.concatenate([self._features(part) for part in task.labelled_target])
            self._classifier = calibrate(self._classifier, labelled, labels, self._spread)

    @property
    def _spread(self) -> float:
        """How far labels may move each weight. Every view lengthens the features, and so shares in it."""
        return self.calibration / np.sqrt(len(self._views))

    def observe(self, trials: Trials) -> None:
        for view, centre in zip(self._views, self._centres, strict=True):
            view.observe(trials, centre)

    def learn(self, trials: LabelledTrials) -> None:
        """Learn from the person's newest labelled trials, on top of all that it knew."""
        if not self._live_labels:
            self._before_live_labels = self._classifier
        self._live_features.append(self._features(trials))
        self._live_labels.append(trials.labels)
        features = np.concatenate(self._live_features)
        labels = np.concatenate(self._live_labels)
        self._classifier = keep_learning(self._before_live_labels, features, labels, self._spread)

    def _use(self, classifier: LinearClassifier) -> None:
        """Predict with this classifier, and forget what `learn` was given."""
        self._classifier = classifier
        self._live_features: list[Array] = []
        self._live_labels: list[Array] = []

    @property
    def n_parameters(self) -> int:
        return self._classifier.weights.size + self._classifier.bias.size

    def predict_proba(self, trials: Trials) -> Array:
        return softmax(self._classifier.scores(self._features(trials)))

    def parts(self) -> tuple[list[tuple[View, Centre]], LinearClassifier]:
        """All that `predict_proba` computes with: the views as centred on the target, and the classifier."""
        return list(zip(self._views, self._centres, strict=True)), self._classifier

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
        self._use(LinearClassifier.from_state(unprefixed("classifier", state)))
        self._strangers = [Centre.from_state(unprefixed(f"stranger.{at}", state)) for at in positions]
        self._centres = [Centre.from_state(unprefixed(f"target.{at}", state)) for at in positions]

    def _lay_out(self, geometry: Geometry) -> None:
        """Choose the views, by rule from the channel names and the rate."""
        self._require_room(geometry)
        channels = np.eye(len(geometry.ch_names))
        self._views = [
            self._view(channels[list(rows)], geometry, self.pair_weight)
            for rows in channel_subsets(geometry.ch_names, self.channel_sets)
        ]
        if len(self._components):
            # Components have no place on the scalp, so a pair of them says as much as one alone.
            self._views.append(self._view(self._components, geometry, 1))
        if self._is_joint:
            # At full length a small view's few features would escape the penalty and crowd out the others.
            full = min(max(len(view.axes) for view in self._views), _FULL_VIEW)
            self._views = [
                View(view.axes, replace(view.settings, scale=min(len(view.axes) / full, 1)))
                for view in self._views
            ]
        self._mirrors: list[Mirror | None] = [None] * len(self._views)
        if self.reflect:
            self._mirrors = [view.mirror(geometry, self.reflect == "sides") for view in self._views]

    def _view(self, axes: Array, geometry: Geometry, pair_weight: float) -> View:
        bands = reachable_bands(self.bands, geometry.sfreq)
        n_windows, onset = self._windows_for(geometry.n_times / geometry.sfreq)
        # A single signal has nothing but its power.
        keeps_power = len(axes) == 1 or self._keeps_power(geometry.classes)
        settings = FeatureSettings(
            bands, n_windows, onset, pair_weight, self.unit_length, overall_power=keeps_power
        )
        if len(axes) <= _MOST_IN_ALL_BANDS:
            return View(axes, settings)
        if self.dense_pairs and len(axes) <= _MOST_IN_PAIRS:
            return View(axes, replace(settings, bands=(settings.span,)))
        return View(axes, replace(settings, pairs=False))

    def _windows_for(self, seconds: float) -> tuple[int, float]:
        """How many equal windows a trial of this length has, and the share of it in the onset window."""
        if not self.shortest_window:
            return self.n_windows, self.onset
        onset = self.onset
        if onset * seconds < self.shortest_window:
            onset = 0
        n_fitting = int(seconds * (1 - onset / 2) / self.shortest_window)
        return max(1, min(self.n_windows, n_fitting)), onset

    def _keeps_power(self, classes: Sequence[str]) -> bool:
        """Between two kinds of imagery, overall power mostly tells how alert the person is."""
        if self.overall_power != "auto":
            return bool(self.overall_power)
        is_left_and_right = len(classes) == 2 and has_sides(classes)
        return is_left_and_right or any(map(is_rest, classes))

    def _fit_components(self, task: Task) -> Array:
        """(components, channels); none for a montage that they would not reduce."""
        channels = np.eye(len(task.geometry.ch_names))
        if not 0 < self.n_components < len(channels):
            return channels[:0]
        mirror = None
        if self.reflect:
            mirror = mirror_of(channels, task.geometry, self.reflect == "sides")
        return principal_components(task.sources, self.n_components, mirror)

    def _features(self, trials: Trials) -> Array:
        pairs = zip(self._views, self._centres, strict=True)
        return np.hstack([view.features(trials, centre) for view, centre in pairs], dtype=np.float64)

    def _co_trained(self, by_view: Sequence[Array], n_times: int) -> LinearClassifier:
        def co_training(view: View) -> CoTraining:
            return CoTraining(view.settings.apart(n_times), self.co_training, self.check_agreement)

        edges = np.cumsum([view.n_features for view in self._views])[:-1]
        weights = np.split(self._start.weights.copy(), edges)
        for position, (view, mirror) in enumerate(zip(self._views, self._mirrors, strict=True)):
            if mirror is not None:
                weights[position] = co_training(view).of_sides(weights[position], by_view[position], mirror)
        if self.co_train_all_classes and not self._mirrors_swap_both_classes:
            seen = self._proportions > 0
            refined = co_training(self._views[0]).of_all_classes([own[:, seen] for own in weights], by_view)
            for own, learnt in zip(weights, refined, strict=True):
                own[:, seen] = learnt
        return LinearClassifier(np.concatenate(weights), self._start.bias)

    @property
    def _mirrors_swap_both_classes(self) -> bool:
        """Whether the task is just left against right, for which co-training the sides is enough."""
        return any(mirror is not None and list(mirror.classes) == [1, 0] for mirror in self._mirrors)
