"""Preprocessing and a method as one object. A run's folds and a user's decoder are the same thing."""

import json
import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.datasets import canonical_channel, trials_from_array
from eegshift.datasets.person import described
from eegshift.decoder import limits
from eegshift.decoder.provenance import Provenance
from eegshift.decoder.recipe import build, locate
from eegshift.errors import EegshiftError, is_out_of_memory, out_of_memory_reading, writing
from eegshift.methods.base import Context, Diagnostics, Method, State, prefixed, unprefixed
from eegshift.migrations import decoder_from
from eegshift.notices import listing
from eegshift.preprocessing import Preprocessing
from eegshift.preprocessing.recentring import POOLED
from eegshift.sharing import Arrays, per_person
from eegshift.storage import read_arrays, write_arrays
from eegshift.tangent_ensemble.layouts import match_layout
from eegshift.tangent_ensemble.pretrained import CLASSES, Pretrained
from eegshift.trials import Array, Geometry, Task, Trials

log = logging.getLogger(__name__)

FORMAT = 4

PRETRAINED: dict[str, Any] = {
    "name": "pretrained",
    "preprocess": {
        "window": [0.25, 4.0],
        "steps": {
            "bandpass": {"_target_": "eegshift.preprocessing.Butterworth", "low": 7, "high": 32},
            "resample": {"_target_": "eegshift.preprocessing.Resample", "sfreq": 128},
        },
    },
    "method": {"_target_": "eegshift.tangent_ensemble.Pretrained"},
}
"""The recipe that the pretrained decoder's weights were made with."""

_DAMAGE = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RuntimeError, MemoryError)


class Decoder:
    """Preprocessing and a method as one object, which is saved as one file.

    `load` opens a stored decoder and `pretrained` makes the shipped one. `trials` brings an array or MNE
    Epochs to the decoder's `geometry`, `adapt` fits it to a new person, and `predict_proba` gives
    (trials, classes) probabilities:

        decoder = Decoder.pretrained(epochs.ch_names)
        trials = decoder.trials(epochs)
        decoder.adapt(Task((), trials))
        decoder.predict_proba(trials)

    Args:
        recipe: `{"name": ..., "preprocess": {...}, "method": {"_target_": ..., ...}}`, such as
            `compose(["method=dann"]).recipe`. A decoder that is built from one must still be `fit`.
            With `"quality": False` it takes faulty electrodes for sound ones.
        trusted: If given, the only classes outside eegshift that the recipe may name.
    """

    geometry: Geometry

    def __init__(self, recipe: Mapping[str, Any], trusted: Collection[str] | None = None) -> None:
        self.recipe = dict(recipe)
        self.provenance = Provenance()
        self._preprocessing = preprocessing_of(recipe, trusted)
        self.method: Method = build(recipe["method"], "method", trusted)
        if not isinstance(self.method, Method):
            raise EegshiftError("method._target_ must name a subclass of eegshift.methods.Method.")

    @property
    def preprocessing(self) -> Preprocessing:
        # The recipe is what gets stored, and `data.quality` may change it for a new person.
        self._preprocessing.quality = _judges_quality(self.recipe)
        return self._preprocessing

    @classmethod
    def pretrained(cls, ch_names: Sequence[str], window: Sequence[float] | None = None) -> "Decoder":
        """The shipped decoder of left hand against right, on the best of these channels, adapted to nobody.

        `window` is in seconds from the cue, by default 0.25 to 4.
        """
        decoder = cls(PRETRAINED)
        sfreq = float(PRETRAINED["preprocess"]["steps"]["resample"]["sfreq"])
        start, end = window or PRETRAINED["preprocess"]["window"]
        names = tuple(map(canonical_channel, ch_names))
        shape = Geometry(names, sfreq, round(start * sfreq) / sfreq, round((end - start) * sfreq), CLASSES)
        for notice in decoder.start(shape):
            log.info(notice)
        return decoder

    def start(self, geometry: Geometry) -> list[str]:
        """In place of sources, for a method that needs none. Returns what the user should know."""
        steps = self.preprocessing
        fitted = list(steps.stages)
        if steps.reflect:
            fitted.append("reflect")
        if steps.channels != "all":
            fitted.append("channels")
        if fitted:
            raise EegshiftError(
                f"method={self.recipe['name']} was trained without preprocess.{fitted[0]}. Leave that out."
            )
        if isinstance(self.method, Pretrained):
            # A faulty electrode outside its layout must cost no trial.
            steps.only = tuple(geometry.ch_names[row] for row in sorted(match_layout(geometry.ch_names).rows))
            geometry = replace(geometry, ch_names=steps.only)
        self.geometry = geometry
        return self.method.start(geometry)

    def notices(self, task: Task, context: Context) -> list[str]:
        """Check the set-up before any training; returns what the user should know."""
        chosen = self.preprocessing.with_channels(task)
        return self.preprocessing.notices(task) + self.method.notices(chosen, context)

    def fit(self, task: Task, context: Context | None = None) -> Diagnostics:
        context = context or Context()
        task = self.preprocessing.with_channels(task)
        if not self.method.needs_sources:
            if task.labelled:
                self.start(task.geometry)
            self._adapt(replace(task, sources=()), context)
            return Diagnostics()
        for trials in (*task.labelled, task.target):
            if trials is not None and not _finiteness(trials)["is_finite"]:
                _require_finite(trials)
        self.geometry = task.geometry
        self.provenance = self.provenance.after(task)
        if (listener := context.on_epoch) is not None:

            def on_epoch(predict: Callable[[Trials], Array]) -> None:
                listener(lambda trials: predict(self.preprocessing.transform(trials)))

            context = replace(context, on_epoch=on_epoch)
        return self.method.fit(self.preprocessing.fit(task), context)

    def adapt(self, task: Task, context: Context | None = None) -> None:
        """Fit to a new person's trials. The task needs sources only if the method does."""
        self._adapt(task, context)
        for notice in self.preprocessing.notices_of_faults(replace(task, sources=())):
            log.warning(notice)

    def _adapt(self, task: Task, context: Context | None) -> None:
        task = self.preprocessing.with_channels(task)
        for trials in (*task.labelled_target, task.target):
            self._require_geometry(trials)
        if self.method.needs_sources_to_adapt and (task.sources or not self.method.adapts_without_sources):
            if not task.sources:
                raise EegshiftError(
                    f"method={self.recipe['name']} adapts by training on source and target together, "
                    "so it needs the source data again: give its folder or name with --sources."
                )
            self.fit(task, context)
        else:
            task = replace(task, sources=())
            self.method.adapt(self.preprocessing.adapt(task), context or Context())
            self.provenance = self.provenance.after(task)

    def trials(
        self,
        X: Any,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        tmin: float | None = None,
        unit: str | None = None,
    ) -> Trials:
        """MNE Epochs or a (trials, channels, times) array, reordered, filtered, resampled and cut to fit."""
        given = described(X, sfreq, ch_names, tmin, unit)
        trials = trials_from_array(**given, conditioning=self.preprocessing.conditioning, like=self.geometry)
        return self.provenance.renumbered(trials)

    def predict_proba(self, trials: Trials) -> Array:
        """(trials, classes) probabilities, in the order of `geometry.classes`."""
        trials = self.preprocessing.chosen(trials)
        self._require_geometry(trials)
        probabilities = self.method.predict_proba(self.preprocessing.transform(trials.without_labels()))
        if not np.isfinite(probabilities).all():
            raise EegshiftError("Training diverged: the predictions are not finite. Lower optimizer.lr.")
        return probabilities.astype(np.float64)

    def faulty(self, trials: Trials, online: bool = False) -> Array:
        """(trials,) whether an electrode that the decoder reads is faulty. Such a trial is decoded too.

        With `online`, each trial is judged as if those before it had been observed.
        """
        return self.preprocessing.faulty(trials, online)

    def observe(self, trials: Trials) -> None:
        """Update running re-centring with the person's newest trials, but for faulty ones."""
        trials = self.preprocessing.chosen(trials)
        self._require_geometry(trials)
        for trial in self.preprocessing.observe(trials):
            self.method.observe(trial)

    def _require_geometry(self, trials: Trials | None) -> None:
        if trials is None:
            return
        own = self.geometry
        if (trials.ch_names, trials.sfreq, trials.signals.shape[2]) != (own.ch_names, own.sfreq, own.n_times):
            raise EegshiftError(
                f"The decoder takes {own.n_times} samples at {own.sfreq:g} Hz from {listing(own.ch_names)}, "
                f"not {trials.signals.shape[2]} at {trials.sfreq:g} Hz from {listing(trials.ch_names)}. "
                "Make the trials with Decoder.trials."
            )
        _require_finite(trials)

    def save(self, path: str | Path) -> None:
        """Write one safetensors file, with the recipe and geometry as JSON in its header."""
        header, state = self._contents()
        with writing(path):
            write_arrays(Path(path), state, {"eegshift": json.dumps(header)})

    @classmethod
    def load(cls, path: str | Path, trusted: Collection[str] = ()) -> "Decoder":
        """Read a decoder file or a run's fold folder. `trusted` names classes of your own that it may use."""
        path = Path(path)
        if path.is_dir():
            path = path / "decoder.safetensors"
        try:
            state, metadata = read_arrays(path)
            header = _checked_header(path, metadata)
            recipe, state = decoder_from(
                header["format"], header["recipe"], state, lambda target: locate(target, "method", trusted)
            )
            decoder = cls(recipe, trusted)
            with limits.weights_within(unprefixed("method", state)):
                decoder._restore(header, state, limits.checked_geometry(header["geometry"]))
            # Arrays that do not fit together should fail here, not in the middle of a session.
            decoder.predict_proba(noise_like(decoder.geometry, 1))
        except limits.TooLarge as error:
            raise EegshiftError(
                f"{path} is not loaded: {error}. If it is yours, fit a smaller one."
            ) from None
        except _DAMAGE as error:
            if isinstance(error, EegshiftError):
                if str(path) in str(error):
                    raise EegshiftError(error) from None
                raise EegshiftError(f"{path}: {error}") from None
            if is_out_of_memory(error):
                raise out_of_memory_reading(path) from None
            raise EegshiftError(
                f"{path} is not a whole eegshift decoder ({error!r}). Fit it again."
            ) from None
        return decoder

    def _contents(self) -> tuple[dict[str, Any], State]:
        header = {
            "format": FORMAT,
            "recipe": self.recipe,
            "geometry": asdict(self.geometry),
            "provenance": self.provenance.header(),
        }
        state = prefixed("preprocess", self.preprocessing.state()) | prefixed("method", self.method.state())
        return header, state | prefixed("provenance", self.provenance.state())

    def _restore(self, header: Mapping[str, Any], state: State, geometry: Geometry) -> None:
        self.geometry = geometry
        if isinstance(self.method, Pretrained):
            self.preprocessing.only = geometry.ch_names
        self.provenance = Provenance.restored(header["provenance"], unprefixed("provenance", state))
        self.preprocessing.load_state(unprefixed("preprocess", state))
        self.method.load_state(unprefixed("method", state), geometry)

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies, scikit-learn's among them, hold what a file would: no factories, trainers or GPU memory."""
        fitted = None
        if hasattr(self, "geometry"):
            fitted = (*self._contents(), self.geometry)
        return type(self), (self.recipe,), fitted

    def __setstate__(self, fitted: tuple[Mapping[str, Any], State, Geometry]) -> None:
        self._restore(*fitted)


def preprocessing_of(recipe: Mapping[str, Any], trusted: Collection[str] | None = None) -> Preprocessing:
    """A decoder's, without its method, whose import may take seconds."""
    node = {**recipe["preprocess"], "_target_": "eegshift.preprocessing.Preprocessing"}
    steps: Preprocessing = build(node, "preprocess", trusted)
    steps.quality = _judges_quality(recipe)
    return steps


def _judges_quality(recipe: Mapping[str, Any]) -> bool:
    return recipe.get("quality", recipe["preprocess"].get("quality", True))


def _checked_header(path: Path, metadata: Mapping[str, str]) -> dict[str, Any]:
    if "eegshift" not in metadata:
        raise EegshiftError(f"{path} holds arrays, but no decoder. Make one with `eegshift fit`.")
    if len(metadata["eegshift"]) > limits.MAX_HEADER:
        raise limits.TooLarge(f"its settings are longer than {limits.MAX_HEADER:,} characters")
    header = json.loads(metadata["eegshift"])
    if header["format"] > FORMAT:
        raise EegshiftError(
            f"{path} has decoder format {header['format']}, and this eegshift reads up to {FORMAT}. "
            "Upgrade eegshift."
        )
    limits.check_recipe(header["recipe"])
    header["recipe"]["name"] = str(header["recipe"]["name"])
    return header


def unnamed_trials(signals: Array, geometry: Geometry, session: int) -> Trials:
    """(trials, channels, times) signals that already have the decoder's form."""
    return Trials(
        subject="(unnamed)",
        signals=signals,
        sfreq=geometry.sfreq,
        ch_names=geometry.ch_names,
        tmin=geometry.tmin,
        session=np.full(len(signals), session),
        index=np.arange(len(signals)),
    )


def noise_like(geometry: Geometry, count: int) -> Trials:
    """Trials of 10 microvolt noise, from no session in particular, to try a decoder on."""
    shape = (count, len(geometry.ch_names), geometry.n_times)
    return unnamed_trials(10 * np.random.default_rng(0).standard_normal(shape, np.float32), geometry, POOLED)


@per_person()
def _finiteness(trials: Trials) -> Arrays:
    return {"is_finite": np.isfinite(trials.signals.sum(dtype=np.float64))}


def _require_finite(trials: Trials) -> None:
    if not _finiteness.unshared(trials)["is_finite"]:
        bad = np.flatnonzero(~np.isfinite(trials.signals).all((1, 2)))
        raise EegshiftError(
            f"Subject {trials.subject} has NaN or infinite values in {len(bad)} trials, the first being "
            f"trial {bad[0]}. Repair or drop them; `eegshift inspect` shows what the reader finds."
        )
