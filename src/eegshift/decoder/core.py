"""Preprocessing and a method as one object. A run's folds and a user's decoder are the same thing."""

import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.decoder.recipe import build
from eegshift.errors import EegshiftError
from eegshift.methods.base import Context, Diagnostics, Method, prefixed, unprefixed
from eegshift.preprocessing import Preprocessing
from eegshift.storage import read_arrays, write_arrays
from eegshift.trials import Array, Geometry, Task, Trials

FORMAT = 1


class Decoder:
    """Built from a recipe: `{"name": ..., "preprocess": {...}, "method": {"_target_": ..., ...}}`.

    It takes trials that were read through `preprocessing.conditioning` and match `geometry`.
    """

    geometry: Geometry

    def __init__(self, recipe: Mapping[str, Any], trusted: Collection[str] | None = None) -> None:
        self.recipe = dict(recipe)
        preprocess = {**recipe["preprocess"], "_target_": "eegshift.preprocessing.Preprocessing"}
        self.preprocessing: Preprocessing = build(preprocess, "preprocess", trusted)
        self.method: Method = build(recipe["method"], "method", trusted)
        if not isinstance(self.method, Method):
            raise EegshiftError("method._target_ must name a subclass of eegshift.methods.Method.")

    def notices(self, task: Task, context: Context) -> list[str]:
        """Check the set-up before any training; returns what the user should know."""
        return self.preprocessing.notices(task) + self.method.notices(task, context)

    def fit(self, task: Task, context: Context | None = None) -> Diagnostics:
        context = context or Context()
        for trials in (*task.labelled, task.target):
            _require_finite(trials)
        self.geometry = task.geometry
        if (listener := context.on_epoch) is not None:

            def on_epoch(predict: Callable[[Trials], Array]) -> None:
                listener(lambda trials: predict(self.preprocessing.transform(trials)))

            context = replace(context, on_epoch=on_epoch)
        return self.method.fit(self.preprocessing.fit(task), context)

    def adapt(self, task: Task, context: Context | None = None) -> None:
        """Fit to a new person's trials. The task needs sources only if the method does."""
        for trials in (*task.labelled_target, task.target):
            self._require_geometry(trials)
        if self.method.needs_sources_to_adapt:
            if not task.sources:
                raise EegshiftError(
                    f"method={self.recipe['name']} adapts by training on source and target together, "
                    "so it needs the source data again: give its place with --sources."
                )
            self.fit(task, context)
        else:
            self.method.adapt(self.preprocessing.adapt(task), context or Context())

    def predict_proba(self, trials: Trials) -> Array:
        """(trials, classes) probabilities, in the order of `geometry.classes`."""
        self._require_geometry(trials)
        probabilities = self.method.predict_proba(self.preprocessing.transform(trials.without_labels()))
        if not np.isfinite(probabilities).all():
            raise EegshiftError("Training diverged: the predictions are not finite. Lower optimizer.lr.")
        return probabilities.astype(np.float64)

    def observe(self, trials: Trials) -> None:
        """Update running re-centring with the person's newest trials."""
        self._require_geometry(trials)
        self.preprocessing.observe(trials)
        self.method.observe(self.preprocessing.transform(trials.without_labels()))

    def _require_geometry(self, trials: Trials | None) -> None:
        if trials is None:
            return
        own = self.geometry
        if (trials.ch_names, trials.sfreq, trials.signals.shape[2]) != (own.ch_names, own.sfreq, own.n_times):
            raise EegshiftError(
                f"The decoder takes {own.n_times} samples at {own.sfreq:g} Hz from {', '.join(own.ch_names)}, "
                f"not {trials.signals.shape[2]} at {trials.sfreq:g} Hz from {', '.join(trials.ch_names)}."
            )
        _require_finite(trials)

    def save(self, path: str | Path) -> None:
        """Write one safetensors file, with the recipe and geometry as JSON in its header."""
        state = prefixed("preprocess", self.preprocessing.state()) | prefixed("method", self.method.state())
        header = {"format": FORMAT, "recipe": self.recipe, "geometry": asdict(self.geometry)}
        write_arrays(Path(path), state, {"eegshift": json.dumps(header)})

    @classmethod
    def load(cls, path: str | Path, trusted: Collection[str] = ()) -> "Decoder":
        """Read a decoder file or a run's fold folder. `trusted` names classes of your own that it may use."""
        path = Path(path)
        path = path / "decoder.safetensors" if path.is_dir() else path
        state, metadata = read_arrays(path)
        try:
            header = json.loads(metadata["eegshift"])
            if header["format"] > FORMAT:
                raise EegshiftError(
                    f"{path} has decoder format {header['format']}, and this eegshift reads up to {FORMAT}. "
                    "Upgrade eegshift."
                )
            decoder = cls(header["recipe"], trusted)
            stored = header["geometry"]
            decoder.geometry = Geometry(
                **stored | {key: tuple(stored[key]) for key in ("ch_names", "classes")}
            )
            decoder.preprocessing.load_state(unprefixed("preprocess", state))
            decoder.method.load_state(unprefixed("method", state), decoder.geometry)
        except EegshiftError:
            raise
        except (KeyError, TypeError, ValueError, RuntimeError) as error:
            raise EegshiftError(
                f"{path} is not a whole eegshift decoder ({error!r}). Fit it again."
            ) from None
        return decoder


def _require_finite(trials: Trials | None) -> None:
    if trials is not None and not np.isfinite(trials.signals.sum(dtype=np.float64)):
        bad = np.flatnonzero(~np.isfinite(trials.signals).all((1, 2)))
        raise EegshiftError(
            f"Subject {trials.subject} has NaN or infinite values in {len(bad)} trials, the first being "
            f"trial {bad[0]}. Repair or drop them; `eegshift inspect` shows what the reader finds."
        )
