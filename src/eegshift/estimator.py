"""Any of eegshift's methods as a scikit-learn classifier."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted

from eegshift.datasets import trials_from_array
from eegshift.datasets.person import described
from eegshift.decoder import Decoder
from eegshift.decoder.person import learns_from_person, target_task
from eegshift.errors import EegshiftError
from eegshift.experiment.config import Settings, compose
from eegshift.experiment.decoders import context_of
from eegshift.experiment.job import recipe_for
from eegshift.experiment.overrides import key_of
from eegshift.notices import listing
from eegshift.recordings.markers import canonical_class
from eegshift.recordings.units import infer_unit
from eegshift.trials import Array, Geometry, LabelledTrials, Trials

log = logging.getLogger(__name__)

_NOT_FOR_ARRAYS = ("data", "source_data", "targets", "seed", "method")


class CrossSubjectClassifier(ClassifierMixin, BaseEstimator):
    """Decodes one person's trials after learning from other people's.

    `X` is always MNE Epochs or a (trials, channels, times) array.

    Parameters
    ----------
    method : as `method=` on the command line; None is the default method.
    overrides : more of the command line's settings, such as `["encoder=shallow", "data.window=[0.5,3]"]`.
    sfreq, ch_names, unit : describe arrays; Epochs describe themselves. Without `unit`, amplitude decides.
    tmin : the first sample's time from the cue. By default the Epochs' own, or 0.
    seed : the only source of randomness.

    Attributes
    ----------
    classes_ : the distinct values of `y`, in the order of `predict_proba`'s columns.
    decoder_ : the fitted `Decoder`, whose `save` writes a file for the commands.
    """

    # The names are MOABB's, whose cross-subject evaluation hands over what its protocol grants.
    __metadata_request__fit: ClassVar = dict.fromkeys(
        ("subjects", "sessions", "X_target_unlabeled", "X_target_labeled", "y_target_labeled"), True
    )

    def __init__(
        self,
        method: str | None = None,
        overrides: Sequence[str] = (),
        *,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        tmin: float | None = None,
        unit: str | None = None,
        seed: int = 0,
    ) -> None:
        self.method = method
        self.overrides = overrides
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.tmin = tmin
        self.unit = unit
        self.seed = seed

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        subjects: ArrayLike | None = None,
        sessions: ArrayLike | None = None,
        X_target_unlabeled: Any = None,
        X_target_labeled: Any = None,
        y_target_labeled: ArrayLike | None = None,
    ) -> Self:
        """Learn from the sources `X`, whose trials belong to `subjects` and `sessions`, and adapt.

        The new person is known only through the `target` arguments: `predict` never learns from its input.
        """
        if (X_target_labeled is None) != (y_target_labeled is None):
            raise EegshiftError("X_target_labeled and y_target_labeled go together: give both or neither.")
        settings = self._settings()
        decoder = Decoder(recipe_for(settings))
        given = self._described(X, self.unit)
        self._unit = self.unit
        if given["unit"] is None:
            # Decided once, lest a quiet trial be read in another unit than the rest.
            self._unit = given["unit"] = infer_unit(float(np.nanmedian(given["X"].std(axis=2))))
        self._name_classes(_per_trial("y", y, len(given["X"])))
        if subjects is None:
            log.warning("No subjects were given, so all source trials are treated as one person's.")
        sources = self._sources(decoder, given, y, subjects, sessions, settings.config["data"]["window"])
        decoder.geometry = Geometry.of(decoder.preprocessing.chosen(sources[0]), self._names)

        unlabelled = labelled = None
        if X_target_unlabeled is not None:
            unlabelled = self._trials(decoder, X_target_unlabeled)
        if y_target_labeled is not None:
            trials = self._trials(decoder, X_target_labeled)
            labels = self._labels(_per_trial("y_target_labeled", y_target_labeled, len(trials)))
            labelled = trials.with_labels(labels, self._names)
        task = target_task(decoder, unlabelled, labelled, "Pass X_target_labeled and y_target_labeled.")
        if unlabelled is None and labelled is None and learns_from_person(decoder):
            log.warning("No X_target_unlabeled was given, so method=%s cannot adapt.", settings.method)

        task = replace(task, sources=sources)
        context = context_of(settings.config, claim=False)
        for notice in (*settings.notices, *decoder.notices(task, context)):
            log.warning(notice)
        decoder.fit(task, context)
        self.decoder_ = decoder
        return self

    def predict_proba(self, X: Any) -> Array:
        """(trials, classes) probabilities. Each row depends on its own trial alone."""
        check_is_fitted(self, "decoder_")
        return self.decoder_.predict_proba(self._trials(self.decoder_, X))[:, self._columns]

    def predict(self, X: Any) -> Array:
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        return tags

    def _settings(self) -> Settings:
        if isinstance(self.overrides, str):
            overrides = [self.overrides]
        else:
            overrides = list(self.overrides)
        for key in map(key_of, overrides):
            if key in _NOT_FOR_ARRAYS or (key.startswith(("data.", "source_data.")) and key != "data.window"):
                raise EegshiftError(
                    f"overrides cannot set {key}: the data comes from fit's arguments, "
                    "and method and seed are parameters of their own."
                )
        if self.method is not None:
            overrides.insert(0, f"method={self.method}")
        return compose([*overrides, f"seed={self.seed}"])

    def _described(self, X: Any, unit: str | None) -> dict[str, Any]:
        return described(X, self.sfreq, self.ch_names, self.tmin, unit)

    def _trials(self, decoder: Decoder, X: Any) -> Trials:
        given = self._described(X, self._unit)
        conditioning = decoder.preprocessing.conditioning
        return trials_from_array(**given, subject="target", conditioning=conditioning, like=decoder.geometry)

    def _name_classes(self, y: Array) -> None:
        """Decoders sort classes as text, and know left from right by name; scikit-learn sorts by value."""
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise EegshiftError(f"y holds only the class {self.classes_[0]}. Decoding needs two or more.")
        names = [canonical_class(str(value)) for value in self.classes_]
        if len(set(names)) < len(names):
            names = list(map(str, self.classes_))
        self._names = tuple(sorted(names))
        self._columns = np.array([self._names.index(name) for name in names])

    def _labels(self, y: Array) -> Array:
        position = dict(zip(self.classes_.tolist(), self._columns, strict=True))
        if foreign := set(y.tolist()) - position.keys():
            raise EegshiftError(f"y_target_labeled holds {listing(foreign)}, but y only {listing(position)}.")
        return np.array([position[value] for value in y.tolist()], np.int64)

    def _sources(
        self,
        decoder: Decoder,
        given: dict[str, Any],
        y: ArrayLike,
        subjects: ArrayLike | None,
        sessions: ArrayLike | None,
        window: Any,
    ) -> tuple[LabelledTrials, ...]:
        count = len(given["X"])
        steps = decoder.preprocessing
        if subjects is None:
            owners = np.full(count, "source")
        else:
            owners = _per_trial("subjects", subjects, count)
        if sessions is None:
            sessions = np.zeros(count)
        else:
            sessions = _per_trial("sessions", sessions, count)
        labels = self._labels(np.asarray(y))
        sources = []
        for owner in np.unique(owners):
            rows = owners == owner
            trials = trials_from_array(
                **given | {"X": given["X"][rows]},
                subject=str(owner),
                conditioning=steps.conditioning,
                window=window,
                preferred_window=steps.window,
                session=sessions[rows],
            )
            sources.append(trials.with_labels(labels[rows], self._names))
        return tuple(sources)


def _per_trial(name: str, values: ArrayLike, count: int) -> Array:
    array = np.asarray(values)
    if array.shape != (count,):
        raise EegshiftError(f"{name} has shape {array.shape}, but there are {count} trials.")
    return array
