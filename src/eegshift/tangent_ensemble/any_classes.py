"""The pretrained decoder for a person's own classes: rest, feet, or any other beside the two hands."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from eegshift.baselines.linear import LinearClassifier, softmax
from eegshift.errors import EegshiftError
from eegshift.methods.base import Context, State, prefixed, unprefixed
from eegshift.notices import listing
from eegshift.storage import read_arrays
from eegshift.tangent_ensemble.layouts import match_layout
from eegshift.tangent_ensemble.pretrained import CLASSES, Pretrained
from eegshift.trials import Array, Geometry, Task, Trials, concatenate

SHIPPED_CONTRASTS = Path(__file__).with_name("contrasts.safetensors")
FORMAT = 1
REST = "rest"
CONTRASTS = {"side": CLASSES, "rest": ("hand", REST), "feet": ("hands", "feet")}
"""Each contrast is the log odds of its second class against its first."""

# How much of each contrast is in a class's score. Any other class starts as imagery that has no side.
_CODES = {"left_hand": (-0.5, 0, 0), "right_hand": (0.5, 0, 0), REST: (0, 1, 0), "feet": (0, 0, 1)}
_IMAGES = {"left_hand": "right_hand", "right_hand": "left_hand", REST: REST, "feet": "feet", "hands": "hands"}
_IMAGE_WEIGHT = 0.5  # of a trial's mirror image, against the trial itself
_GAIN_SPREAD = 0.5
_BIAS_SPREAD = 2.0
_PLAINLY_IMAGERY = 0.1  # a probability of rest
_LONGEST_IMAGERY = 3  # windows; whatever lasts longer is taken for a change in the signal


class PretrainedAnyClasses(Pretrained):
    """The pretrained decoder for any classes, which it learns from the person's labelled trials.

    It starts from three contrasts learnt on PhysioNet: right hand against left, rest against either hand,
    and feet against both hands. The labels set how far each is trusted, and add what is the person's own.
    If one class is `rest`, the person's rest alone is the reference for re-centring. However long they then
    rest during live use, the reference stays where it belongs.

    Args:
        contrasts: A file from benchmarks/pretrain_contrasts.py, in place of the one in the package.
        calibration: How far the person's labels may move the weights.
    """

    def __init__(self, contrasts: str | None = None, calibration: float = 2.0) -> None:
        super().__init__(calibration=calibration)
        self.contrasts = contrasts
        self._imagery_windows = 0

    @property
    def centres_on_rest(self) -> bool:
        return REST in self._classes

    def start(self, geometry: Geometry) -> list[str]:
        self._classes = geometry.classes
        stored = unprefixed(match_layout(geometry.ch_names).layout, self._stored_contrasts())
        self._contrasts = LinearClassifier.from_state(stored)
        return super().start(geometry)

    def _prior(self, stored: State, classes: tuple[str, ...]) -> LinearClassifier:
        return LinearClassifier(self._contrasts.weights @ self._codes, self._contrasts.bias @ self._codes)

    @property
    def _codes(self) -> Array:
        """(contrasts, classes)"""
        return np.array([_CODES.get(name, (0, 0, 0)) for name in self._classes], float).T

    def adapt(self, task: Task, context: Context) -> None:
        shown = task.shown_target()
        if shown is None:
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
        self._use(self._fitted(self._features(labelled), labels))

    def observe(self, trials: Trials) -> None:
        if not self.centres_on_rest:
            super().observe(trials)
            return
        for row in range(len(trials)):
            trial = trials.take(slice(row, row + 1))
            # Skipping every window that leans towards imagery would push the reference ever further away.
            if self.predict_proba(trial)[0, self._classes.index(REST)] < _PLAINLY_IMAGERY:
                self._imagery_windows += 1
            else:
                self._imagery_windows = 0
            if not 0 < self._imagery_windows <= _LONGEST_IMAGERY:
                super().observe(trial)

    def state(self) -> State:
        return super().state() | prefixed("contrasts", self._contrasts.state())

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        self._classes = geometry.classes
        self._contrasts = LinearClassifier.from_state(unprefixed("contrasts", state))
        super().load_state(state, geometry)

    def _fitted(self, features: Array, labels: Array) -> LinearClassifier:
        """From the trials, and the mirror images of those whose class has one."""
        mirror = self._mirrors[0]
        assert mirror is not None
        images = [_IMAGES.get(name) for name in self._classes]
        opposites = np.array([self._classes.index(name) if name in self._classes else -1 for name in images])
        has_image = opposites[labels] >= 0
        return fit_with_contrasts(
            np.vstack([features, mirror(features[has_image])]),
            np.concatenate([labels, opposites[labels[has_image]]]),
            np.concatenate([np.ones(len(labels)), np.full(has_image.sum(), _IMAGE_WEIGHT)]),
            self._contrasts.weights,
            self._codes,
            self.calibration,
        )

    def _stored_contrasts(self) -> State:
        path = SHIPPED_CONTRASTS if self.contrasts is None else Path(str(self.contrasts)).expanduser()
        arrays, metadata = read_arrays(path)
        if json.loads(metadata.get("eegshift_contrasts", "{}")).get("format") != FORMAT:
            raise EegshiftError(f"{path} was not made by this release's benchmarks/pretrain_contrasts.py.")
        return arrays


def fit_with_contrasts(
    features: Array, labels: Array, trial_weights: Array, contrasts: Array, codes: Array, spread: float
) -> LinearClassifier:
    """Logistic regression whose Gaussian prior is centred on `contrasts @ codes`. Classes count equally.

    Args:
        features, labels: (trials, features) and (trials,).
        trial_weights: (trials,) how many trials each counts for.
        contrasts, codes: (features, contrasts) weights, and (contrasts, classes) their part in each class.
            Each contrast gets a gain of its own.
        spread: The prior's standard deviation for each weight.
    """
    from scipy.optimize import minimize

    n_contrasts, n_classes = codes.shape
    truth = np.eye(n_classes)[labels]
    class_totals = np.bincount(labels, trial_weights)
    balanced = trial_weights * trial_weights.sum() / (n_classes * class_totals[labels])
    mean = np.average(features, axis=0, weights=balanced)
    centred = features - mean
    # Only directions that the trials span can change, so fit in those alone.
    basis = np.linalg.qr(centred.T)[0]
    known = centred @ contrasts
    reduced = centred @ basis

    def unpack(parameters: Array) -> tuple[Array, Array, Array]:
        gains, bias, change = np.split(parameters, [n_contrasts, n_contrasts + n_classes])
        return 1 + _GAIN_SPREAD * gains, _BIAS_SPREAD * bias, spread * change.reshape(-1, n_classes)

    def loss_and_gradient(parameters: Array) -> tuple[float, Array]:
        gains, bias, change = unpack(parameters)
        logits = (known * gains) @ codes + bias + reduced @ change
        losses = np.logaddexp.reduce(logits, axis=1) - np.sum(logits * truth, axis=1)
        errors = (softmax(logits) - truth) * balanced[:, None]
        gradients = [
            _GAIN_SPREAD * np.sum((errors @ codes.T) * known, axis=0),
            _BIAS_SPREAD * errors.sum(axis=0),
            spread * (reduced.T @ errors).ravel(),
        ]
        return balanced @ losses + parameters @ parameters / 2, np.concatenate(gradients) + parameters

    start = np.zeros(n_contrasts + n_classes * (1 + basis.shape[1]))
    gains, bias, change = unpack(minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B").x)
    weights = (contrasts * gains) @ codes + basis @ change
    return LinearClassifier(weights, bias - mean @ weights)
