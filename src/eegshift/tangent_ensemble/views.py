"""The default method's features: some channels or components, seen in several bands and time windows."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np

from eegshift.methods.base import State, prefixed, unprefixed
from eegshift.preprocessing.recentring import FEW_TRIALS, ArithmeticMeans, RiemannianMeans
from eegshift.preprocessing.spd import FLAT, shrink, shrunk_logarithm
from eegshift.preprocessing.spectra import Band, band_covariances, band_factors
from eegshift.sharing import Arrays, content_key, per_person
from eegshift.tangent_ensemble.montage import Mirror, mirror_of
from eegshift.trials import Array, Geometry, Trials

_REFERENCE_SHRINKAGE = 0.05  # so that whitening does not amplify directions that hold only sensor noise
TRIAL_SHRINKAGE = 0.1  # a narrow band in a short window has fewer Fourier terms than there are channels
_CHUNK = 16  # trials at a time, so that their matrices stay in the processor's cache


@dataclass(frozen=True)
class FeatureSettings:
    """How a view's signals become features. `TangentEnsemble` describes the settings."""

    bands: tuple[Band, ...]
    n_windows: int
    onset: float = 0
    pair_weight: float = 1
    unit_length: bool = True
    pairs: bool = True
    """Whether the entries are a tangent vector, or only the log power of each whitened signal."""
    scale: float = 1
    """A factor on the finished features."""
    overall_power: bool = True
    """False removes what all the signals' log powers have in common."""

    @property
    def span(self) -> Band:
        return min(low for low, _ in self.bands), max(high for _, high in self.bands)

    def windows(self, n_times: int) -> list[slice]:
        """Any onset window, then equal parts from its middle to the trial's end."""
        start = round(self.onset * n_times / 2)
        length = (n_times - start) // self.n_windows
        parts = [slice(start + part * length, start + (part + 1) * length) for part in range(self.n_windows)]
        if not self.onset:
            return parts
        return [slice(0, max(2 * start, 2)), *parts]

    def apart(self, n_times: int) -> Array:
        """(windows, windows) whether two windows have no samples in common."""
        windows = self.windows(n_times)
        return np.array([[a.stop <= b.start or b.stop <= a.start for a in windows] for b in windows])


@dataclass
class Centre:
    """One person's means in one view: a covariance that whitens the channels, then a feature vector."""

    references: RiemannianMeans
    offsets: ArithmeticMeans
    fitted_on: Hashable = None
    """The content key of the trials whose means these are, until they move."""

    @classmethod
    def from_sources(cls, others: Sequence[Arrays]) -> Self:
        """From other people's `View.described`."""
        return cls(
            RiemannianMeans.from_sources([other["reference"] for other in others]),
            ArithmeticMeans.from_sources([other["offset"] for other in others]),
        )

    def copy(self) -> Self:
        return type(self)(self.references.copy(), self.offsets.copy())

    def state(self) -> State:
        return prefixed("references", self.references.state()) | prefixed("offsets", self.offsets.state())

    @classmethod
    def from_state(cls, state: Mapping[str, Array]) -> Self:
        return cls(
            RiemannianMeans.from_state(unprefixed("references", state)),
            ArithmeticMeans.from_state(unprefixed("offsets", state)),
        )


@dataclass(frozen=True, eq=False)
class View:
    """Maps trials to (trials, windows x bands x entries) float32 features, given the person's `Centre`."""

    axes: Array
    """(signals, channels) orthonormal rows: a choice of channels, or components."""
    settings: FeatureSettings
    _latest: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        # Read-only, it is hashed once rather than for every person.
        object.__setattr__(self, "axes", np.array(self.axes, order="C"))
        self.axes.flags.writeable = False

    def described(self, people: Sequence[Trials]) -> list[Arrays]:
        """Each one's `features`, the state of their centre, and its summaries `reference` and `offset`."""
        return _described.each(people, self.axes, self.settings)

    def fit(self, trials: Trials, stranger: Centre | None = None) -> tuple[Centre, Array]:
        """The centre of these trials, and their features. `stranger` steadies it if they are very few."""
        if stranger is not None and len(trials) < FEW_TRIALS:
            return self.fit_once(trials, stranger)
        (own,) = self.described([trials])
        return replace(Centre.from_state(own), fitted_on=content_key(trials)), own["features"]

    def fit_once(self, trials: Trials, stranger: Centre | None = None) -> tuple[Centre, Array]:
        """As `fit`, for trials that will not come again, and so are kept in no cache."""
        fit_references: Callable[[Array, Array], RiemannianMeans] = RiemannianMeans.fit
        fit_offsets: Callable[[Array, Array], ArithmeticMeans] = ArithmeticMeans.fit
        if stranger is not None:
            fit_references = stranger.references.adapted_to
            fit_offsets = stranger.offsets.adapted_to
        references = fit_references(self.broadband(trials), trials.session)
        vectors = self._vectors(trials, references)
        offsets = fit_offsets(vectors, trials.session)
        return Centre(references, offsets), self._finished(vectors, offsets, trials.session)

    def features(self, trials: Trials, centre: Centre) -> Array:
        if len(trials) >= FEW_TRIALS and centre.fitted_on and centre.fitted_on == content_key(trials):
            return self.described([trials])[0]["features"]
        return self._finished(self._vectors(trials, centre.references), centre.offsets, trials.session)

    def observe(self, trials: Trials, centre: Centre) -> None:
        centre.fitted_on = None
        for trial in _chunks(trials, 1):
            # A settled reference barely moves, so the vector that decoded the trial will do for its mean.
            vectors = self._vectors(trial, centre.references)
            is_settled = centre.references.is_settled(int(trial.session[0]))
            centre.references.observe(self.broadband(trial), trial.session)
            if not is_settled:
                vectors = self._vectors(trial, centre.references)
            centre.offsets.observe(vectors, trial.session)

    def mirror(self, geometry: Geometry, sides_only: bool = False) -> Mirror | None:
        """What reflecting a person's trials does to their features and labels, if they can be reflected."""
        signals = mirror_of(self.axes, geometry, sides_only)
        if signals is None:
            return None
        return self.mirror_from(signals)

    def mirror_from(self, signals: Mirror) -> Mirror:
        """The features' reflection, given that of the view's signals."""
        rows, columns = self.entries
        position = np.zeros((len(self.axes),) * 2, dtype=int)
        position[rows, columns] = position[columns, rows] = np.arange(len(rows))
        starts = np.arange(0, self.n_features, len(rows))
        order = starts[:, None] + position[signals.order[rows], signals.order[columns]]
        signs = np.tile(signals.signs[rows] * signals.signs[columns], len(starts))
        return Mirror(order.ravel(), signs, signals.classes)

    @property
    def n_blocks(self) -> int:
        """The features are a block of entries for each window and band."""
        n_windows = self.settings.n_windows
        if self.settings.onset:
            n_windows += 1
        return n_windows * len(self.settings.bands)

    @property
    def n_features(self) -> int:
        return self.n_blocks * len(self.entries[0])

    @cached_property
    def entries(self) -> tuple[Array, ...]:
        """The rows and columns of the matrix entries that become features."""
        size = len(self.axes)
        return np.triu_indices(size) if self.settings.pairs else np.diag_indices(size)

    @cached_property
    def power_direction(self) -> Array:
        """(entries,) the unit vector along which the entries move if all signals grow alike."""
        rows, columns = self.entries
        return (rows == columns) / np.sqrt(len(self.axes))

    def _signals(self, trials: Trials) -> Array:
        """(trials, signals, times)"""
        if self._channels is None:
            return self.axes @ trials.signals
        return trials.signals.take(self._channels, axis=1)

    @cached_property
    def _channels(self) -> Array | None:
        """The channel that each signal is, unless they are mixtures."""
        return self.axes.argmax(axis=1) if np.isin(self.axes, (0, 1)).all() else None

    def broadband(self, trials: Trials) -> Array:
        """(trials, signals, signals) the covariances from which references are made."""

        def of_chunk(chunk: Trials) -> Array:
            covariances = band_covariances(self._signals(chunk), trials.sfreq, [self.settings.span])
            return shrink(covariances[:, 0], _REFERENCE_SHRINKAGE)

        return _in_chunks(of_chunk, (len(self.axes), len(self.axes)), trials)

    def _vectors(self, trials: Trials, references: RiemannianMeans) -> Array:
        if len(trials) > 1:
            return _in_chunks(
                lambda chunk: self._chunk_vectors(chunk, references), (self.n_features,), trials
            )
        # Live decoding asks for each trial twice: to predict it, and then to observe it.
        key = trials.signals.tobytes(), references.whiteners(trials.session).tobytes()
        if self._latest.get("key") != key:
            self._latest.update(key=key, vectors=self._chunk_vectors(trials, references))
        return self._latest["vectors"]

    def _chunk_vectors(self, trials: Trials, references: RiemannianMeans) -> Array:
        signals = self._signals(trials)
        whiteners = references.whiteners(trials.session)
        blocks = [
            self._block(whiteners @ factors)
            for window in self.settings.windows(signals.shape[-1])
            for factors in band_factors(signals[..., window], trials.sfreq, self.settings.bands)
        ]
        vectors = np.stack(blocks, axis=1)
        if self.settings.pairs:
            rows, columns = self.entries
            vectors *= np.where(rows == columns, 1, np.sqrt(2) * self.settings.pair_weight)
        if not self.settings.overall_power:
            vectors = vectors - (vectors @ self.power_direction)[..., None] * self.power_direction
        return vectors.reshape(len(trials), -1)

    def _block(self, factors: Array) -> Array:
        """(trials, entries) of the covariances' logarithms, from one window's `band_factors` in one band."""
        if self.settings.pairs:
            rows, columns = self.entries
            logarithms = shrunk_logarithm(factors, TRIAL_SHRINKAGE)
            return logarithms.reshape(len(factors), -1).take(rows * len(self.axes) + columns, axis=1)
        # The same floor as the shrinkage above, lest a flat channel's logarithm drown the others.
        powers = np.sum(factors**2, axis=-1)
        return np.log(powers + TRIAL_SHRINKAGE * powers.mean(axis=-1, keepdims=True) + FLAT)

    def _finished(self, vectors: Array, offsets: ArithmeticMeans, session: Array) -> Array:
        """Re-centred and scaled. At unit length an artefact counts for no more than any other trial."""
        features = np.empty(vectors.shape, np.float32)
        for start in range(0, len(vectors), _CHUNK):
            part = slice(start, start + _CHUNK)
            centred = offsets.recentre(vectors[part], session[part])
            if self.settings.unit_length:
                length = np.linalg.norm(centred, axis=1, keepdims=True).clip(1e-6)
            else:
                length = self.n_features**0.5
            features[part] = self.settings.scale / length * centred
        return features


@per_person(on_disk=True)
def _described(trials: Trials, axes: Array, settings: FeatureSettings) -> Arrays:
    centre, features = View(axes, settings).fit_once(trials)
    summaries = {"reference": centre.references.summary(), "offset": centre.offsets.summary()}
    return {"features": features, **summaries, **centre.state()}


def _in_chunks(function: Callable[[Trials], Array], shape: tuple[int, ...], trials: Trials) -> Array:
    """(trials, *shape) the function's results, without a second copy of them all."""
    rows = chain.from_iterable(map(function, _chunks(trials, _CHUNK)))
    return np.fromiter(rows, (np.float64, shape), len(trials))


def _chunks(trials: Trials, size: int) -> Iterator[Trials]:
    if 0 < len(trials) <= size:
        yield trials
        return
    for start in range(0, len(trials), size):
        yield trials.take(slice(start, start + size))
