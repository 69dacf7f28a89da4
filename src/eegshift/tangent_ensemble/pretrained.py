"""The default method with a view whose weights were learnt beforehand, from PhysioNet's people."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from eegshift.baselines.checks import require_positive
from eegshift.baselines.linear import LinearClassifier
from eegshift.errors import EegshiftError
from eegshift.methods.base import Context, Diagnostics, State, prefixed, unprefixed
from eegshift.notices import listing
from eegshift.storage import read_arrays
from eegshift.tangent_ensemble.contrasts import REST, class_codes, fit_with_contrasts, with_mirror_images
from eegshift.tangent_ensemble.ensemble import TangentEnsemble
from eegshift.tangent_ensemble.fingerprints import recognise
from eegshift.tangent_ensemble.layouts import LAYOUTS, covers_the_hand_areas, match_layout
from eegshift.tangent_ensemble.montage import Mirror, mirror_of
from eegshift.tangent_ensemble.resting_centre import RestingCentre, straying
from eegshift.tangent_ensemble.views import Centre, FeatureSettings, View
from eegshift.trials import Array, Geometry, Task, Trials, concatenate

FORMAT = 1
CLASSES = ("left_hand", "right_hand")
FEATURES = FeatureSettings(bands=((8, 30), (8, 11), (11, 14), (14, 20), (20, 30)), n_windows=2, onset=0.2)
"""What the weights of this format apply to."""

_SHORTEST_TRIAL = 0.2  # seconds: one cycle of the mu rhythm in each window
_INSTEAD = "Or use method=tangent_ensemble, which learns from the sources alone."


class Shipped(NamedTuple):
    """A kind of file that comes with the package."""

    path: Path
    script: str
    """What makes it, or another in its place."""

    @property
    def key(self) -> str:
        """Where its metadata give its format, subjects and credit."""
        return f"eegshift_{self.path.stem}"


WEIGHTS = Shipped(Path(__file__).with_name("pretrained.safetensors"), "benchmarks/pretrain.py")
CONTRAST_WEIGHTS = Shipped(
    Path(__file__).with_name("contrasts.safetensors"), "benchmarks/pretrain_contrasts.py"
)


class _Stored(NamedTuple):
    arrays: State
    subjects: list[str]
    """PhysioNet's ids of the people that it learnt from."""

    @classmethod
    def read(cls, kind: Shipped, instead: str | None = None) -> Self:
        path = kind.path if instead is None else Path(str(instead)).expanduser()
        arrays, metadata = read_arrays(path)
        about = json.loads(metadata.get(kind.key, "{}"))
        if about.get("format") != FORMAT:
            raise EegshiftError(f"{path} was not made by this release's {kind.script}.")
        return cls(arrays, about["subjects"])


class Pretrained(TangentEnsemble):
    """`TangentEnsemble` with weights learnt from PhysioNet's EEG Motor Movement/Imagery set (Schalk 2004).

    By default it tells the left hand from the right, and needs nobody's data but the new person's,
    unlabelled. It uses the best of its layouts that the channels fill, and takes trials of shape (trials,
    channels, times) at any usual rate and length. `Decoder.pretrained` makes one with its filters;
    docs/methods/default.md gives its limits, and docs/results.md its scores.

    Args:
        weights: A file from benchmarks/pretrain.py, in place of the one in the package.
        co_training, rebalance, calibration, check_agreement: As in `TangentEnsemble`.
        pretrained_trials: If given, it also learns from a study's sources. With n source trials, they count
            for n / (n + `pretrained_trials`) of each class score, and the weights for the rest.
        any_classes: Learn any classes from the person's labels. It starts from three contrasts: right hand
            against left, rest against either hand, and feet against both hands. If one class is `rest`,
            the person's rest alone is the reference for re-centring.
        contrasts: A file from benchmarks/pretrain_contrasts.py, in place of the one in the package.
        **for_sources: The other arguments of `TangentEnsemble`, for what it learns from the sources.
    """

    def __init__(
        self,
        weights: str | None = None,
        co_training: float = 0.7,
        rebalance: bool = True,
        calibration: float = 0.7,
        check_agreement: bool = True,
        pretrained_trials: float | None = None,
        any_classes: bool = False,
        contrasts: str | None = None,
        **for_sources: Any,
    ) -> None:
        self.needs_sources = pretrained_trials is not None
        if pretrained_trials is not None:
            require_positive(pretrained_trials=pretrained_trials)
            if any_classes:
                raise EegshiftError("method.any_classes learns from no sources. Use method=pretrained.")
        elif for_sources:
            raise EegshiftError(
                f"method.{next(iter(for_sources))} cannot change the pretrained weights. Leave it out, or "
                "use method=from_pretrained, where it applies to what is learnt from the sources."
            )
        super().__init__(
            co_training=co_training,
            rebalance=rebalance,
            calibration=calibration,
            check_agreement=check_agreement,
            **for_sources,
        )
        self.weights = weights
        self.pretrained_trials = pretrained_trials
        self.any_classes = any_classes
        self.contrasts = contrasts
        self._straying: Array | None = None
        self._resting: RestingCentre | None = None

    @property
    def centres_on_rest(self) -> bool:
        return self.any_classes and REST in self._classes

    def start(self, geometry: Geometry) -> list[str]:
        notices = self._take_weights(geometry)
        self._components = self._axes[:0]
        self._proportions = np.full(2, 0.5)
        self._lay_out(geometry)
        self._start = self._prior
        self._strangers = [self._stranger]
        self.adapt(Task(()), Context())
        return notices

    def notices(self, task: Task, context: Context) -> list[str]:
        if not self.needs_sources:
            return []
        super().notices(task, context)
        try:
            notices = self._take_weights(task.geometry)
        except _NotCovered as error:
            raise EegshiftError(f"{error} {_INSTEAD}") from None
        return [
            *notices,
            f"The sources' {_n_trials(task)} trials count for {self._sources_share(task):.0%} of each score, "
            "and the pretrained decoder for the rest.",
        ]

    def fit(self, task: Task, context: Context) -> Diagnostics:
        if self.needs_sources:
            return super().fit(task, context)  # which takes the weights by way of `notices`
        if task.sources:
            self.start(task.geometry)
        self.adapt(task, context)
        return Diagnostics()

    def adapt(self, task: Task, context: Context) -> None:
        self._straying = self._resting = None
        shown = task.shown_target()
        if not self.any_classes or shown is None:
            super().adapt(task, context)
            return
        labels = np.array([label for part in task.labelled_target for label in part.labels], np.int64)
        if missing := [name for label, name in enumerate(self._classes) if label not in labels]:
            raise EegshiftError(
                f"This decoder learns from the person's labels, and has none for {listing(missing)}. "
                "Run `eegshift adapt pretrained RECORDING --use-labels` on the folder of all their sittings."
            )
        labelled = concatenate(task.labelled_target)
        reference = shown
        if self.centres_on_rest:
            reference = labelled.take(labels == self._classes.index(REST))
        centre, _ = self._views[0].fit(reference, self._strangers[0])
        self._centres = [centre]
        if self.centres_on_rest:
            self._straying = straying(self._views[0], centre, labelled)
        trials = with_mirror_images(self._features(labelled), labels, self._classes, self._mirror)
        codes = class_codes(self._classes)
        self._use(fit_with_contrasts(*trials, self._contrasts.weights, codes, self.calibration))

    def observe(self, trials: Trials) -> None:
        if not self.centres_on_rest:
            super().observe(trials)
            return
        if self._resting is None:
            self._resting = RestingCentre(self._views[0], self._centres[0], self._straying)
        weights = self._classifier.weights
        against_rest = weights - weights[:, [self._classes.index(REST)]]
        for row in range(len(trials)):
            self._resting.observe(trials.take(slice(row, row + 1)), against_rest)
        self._centres = [self._resting.centre]

    def familiar(self, people: list[Trials]) -> list[str]:
        found = recognise(people, self._fingerprints())
        if not found:
            return []
        names = (name if name == known else f"{name} (there {known})" for name, known in found.items())
        return [
            f"The pretrained weights were learnt from PhysioNet's recordings of {listing(names)}, so a score "
            "on those is too good. Score other people, or make weights without them: "
            "`python benchmarks/pretrain.py --people N -o FILE`, and then method.weights=FILE."
        ]

    def state(self) -> State:
        state = super().state() | {"axes": self._axes, "opposites": self._opposites}
        if self.any_classes:
            state |= prefixed("contrasts", self._contrasts.state())
        if self._straying is not None:
            state["straying"] = self._straying
        return state

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        self._classes = geometry.classes
        self._axes = state["axes"]
        self._opposites = state["opposites"]
        self._straying = state.get("straying")
        if self.any_classes:
            self._contrasts = LinearClassifier.from_state(unprefixed("contrasts", state))
        super().load_state(state, geometry)

    def _take_weights(self, geometry: Geometry) -> list[str]:
        """Those of the best layout for these channels. Returns what the user should know."""
        try:
            layout, rows = match_layout(geometry.ch_names)
        except EegshiftError as error:
            raise _NotCovered(error) from None
        stored = unprefixed(layout, _Stored.read(WEIGHTS, self.weights).arrays)
        self._classes = geometry.classes
        self._axes = np.eye(len(geometry.ch_names))[list(rows)]
        mirror = mirror_of(np.eye(len(rows)), replace(geometry, ch_names=LAYOUTS[layout], classes=CLASSES))
        assert mirror is not None  # every layout is symmetric
        self._opposites = mirror.order
        self._stranger = Centre.from_state(stored)
        if self.any_classes:
            contrasts = _Stored.read(CONTRAST_WEIGHTS, self.contrasts).arrays
            self._contrasts = LinearClassifier.from_state(unprefixed(layout, contrasts))
            codes = class_codes(self._classes)
            self._prior = LinearClassifier(self._contrasts.weights @ codes, self._contrasts.bias @ codes)
        else:
            self._prior = LinearClassifier(
                np.outer(stored["contrast"], _sides(self._classes) / 2), np.zeros(2)
            )

        used = [geometry.ch_names[row] for row in rows]
        notices = [f"The pretrained decoder uses {len(used)} channels, as layout {layout}: {' '.join(used)}."]
        if not covers_the_hand_areas(used):
            notices.append("None lies over the hand areas, C3 and C4, so expect a far lower accuracy.")
        return notices

    def _lay_out(self, geometry: Geometry) -> None:
        """The default method's views if there are sources to learn from, and last the pretrained one."""
        _require_room_for_weights(geometry)
        view = View(self._axes, FEATURES)
        of_channels = Mirror(self._opposites, signs=np.ones(len(self._axes)), classes=np.array([1, 0]))
        self._mirror = view.mirror_from(of_channels)
        self._views, self._mirrors = [], []
        if self.needs_sources:
            super()._lay_out(geometry)
        self._views.append(view)
        self._mirrors.append(self._mirror)

    def _from_sources(
        self, task: Task, views: Sequence[View], mirrors: Sequence[Mirror | None], context: Context
    ) -> tuple[LinearClassifier, list[Centre]]:
        own, strangers = super()._from_sources(task, views[:-1], mirrors[:-1], context)
        share = self._sources_share(task)
        weights = np.vstack([share * own.weights, (1 - share) * self._prior.weights])
        return LinearClassifier(weights, share * own.bias), [*strangers, self._stranger]

    def _sources_share(self, task: Task) -> float:
        assert self.pretrained_trials is not None
        return _n_trials(task) / (_n_trials(task) + self.pretrained_trials)

    def _fingerprints(self) -> list[tuple[str, Array]]:
        """Of everybody whom its files learnt from."""
        files = {WEIGHTS: self.weights}
        if self.any_classes:
            files[CONTRAST_WEIGHTS] = self.contrasts
        known = unprefixed("fingerprints", _Stored.read(WEIGHTS).arrays)
        fingerprints = []
        for kind, instead in files.items():
            if instead is not None and not Path(str(instead)).expanduser().is_file():
                continue  # a stored decoder has outlived the file that it was made from
            arrays, subjects = _Stored.read(kind, instead)
            # A file need hold only the recordings that the package's weights do not.
            fingerprints += [(name, known[name]) for name in subjects if name in known]
            fingerprints += unprefixed("fingerprints", arrays).items()
        return fingerprints


class _NotCovered(EegshiftError):
    """There are no weights for these channels or classes."""


def _require_room_for_weights(geometry: Geometry) -> None:
    seconds = geometry.n_times / geometry.sfreq
    if seconds < _SHORTEST_TRIAL:
        raise EegshiftError(
            f"Trials of {seconds:.2f} s are too short for the pretrained decoder, which needs "
            f"{_SHORTEST_TRIAL:.2f} s. Widen data.window."
        )
    if geometry.sfreq <= 2 * FEATURES.span[1]:
        raise EegshiftError(f"The pretrained decoder needs a rate above 60 Hz, not {geometry.sfreq:g}.")


def _n_trials(task: Task) -> int:
    return sum(len(source) for source in task.sources)


def _side(name: str) -> str:
    """The side of the hand that a class names, or an empty string."""
    match = re.fullmatch(r"(left|right)([ _-]?(hand|fist))?", name.lower())
    return match[1] if match else ""


def are_the_two_hands(classes: tuple[str, ...]) -> bool:
    return sorted(map(_side, classes)) == ["left", "right"]


def _sides(classes: tuple[str, ...]) -> Array:
    """(2,) -1 for the left hand's class and 1 for the right's."""
    if not are_the_two_hands(classes):
        raise _NotCovered(
            f"The pretrained decoder knows left_hand and right_hand, but the classes are {listing(classes)}. "
            "Name the two in data.events, as in 'data.events={1:left_hand,2:right_hand}'. "
            "`eegshift check` and `eegshift adapt --use-labels` take other classes too."
        )
    return np.where([_side(name) == "left" for name in classes], -1.0, 1.0)
