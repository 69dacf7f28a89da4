"""The default method's features: some channels or components, seen in several bands and time windows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from eegshift.methods.base import State, prefixed, unprefixed
from eegshift.preprocessing.recentring import ArithmeticMeans, RiemannianMeans
from eegshift.preprocessing.spd import FLAT, shrink, tangent_vectors
from eegshift.preprocessing.spectra import Band, band_covariances, band_powers
from eegshift.tangent_ensemble.montage import Mirror, mirror_of
from eegshift.trials import Array, Geometry, Trials

_MAX_TANGENT = 24  # channels; beyond this the pairs cost more time and noise than they are worth
_REFERENCE_SHRINKAGE = 0.05  # so that whitening does not amplify directions that hold only sensor noise
_TRIAL_SHRINKAGE = 0.1  # a narrow band in a short window has fewer Fourier terms than there are channels
_CHUNK = 64


@dataclass(frozen=True)
class Centre:
    """One person's means in one view: a covariance that whitens the channels, then a feature vector."""

    references: RiemannianMeans
    offsets: ArithmeticMeans

    @classmethod
    def for_stranger(cls, others: Sequence[Self]) -> Self:
        return cls(
            RiemannianMeans.for_stranger([other.references.summary() for other in others]),
            ArithmeticMeans.for_stranger([other.offsets.summary() for other in others]),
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
    """Maps trials to (trials, windows x bands x entries) features, given the person's `Centre`.

    The entries are a tangent vector, or for many channels only the log power of each whitened channel.
    """

    axes: Array
    """(signals, channels) orthonormal rows: a choice of channels, or components."""
    bands: tuple[Band, ...]
    n_windows: int
    pair_weight: float
    unit_length: bool
    _latest: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def fit(self, trials: Trials, stranger: Centre | None = None) -> tuple[Centre, Array]:
        """The centre of these trials, and their features. `stranger` steadies it if they are very few."""
        broadband = self._broadband(trials)
        fit_references = stranger.references.adapted_to if stranger else RiemannianMeans.fit
        references = fit_references(broadband, trials.session)
        vectors = self._vectors(trials, references)
        fit_offsets = stranger.offsets.adapted_to if stranger else ArithmeticMeans.fit
        offsets = fit_offsets(vectors, trials.session)
        return Centre(references, offsets), self._scaled(offsets.recentre(vectors, trials.session))

    def features(self, trials: Trials, centre: Centre) -> Array:
        return self._scaled(centre.offsets.recentre(self._vectors(trials, centre.references), trials.session))

    def observe(self, trials: Trials, centre: Centre) -> None:
        for trial in _chunks(trials, 1):
            # A settled reference barely moves, so the vector that decoded the trial will do for its mean.
            decoded = self._vectors(trial, centre.references)
            is_settled = centre.references.is_settled(int(trial.session[0]))
            centre.references.observe(self._broadband(trial), trial.session)
            vectors = decoded if is_settled else self._vectors(trial, centre.references)
            centre.offsets.observe(vectors, trial.session)

    def mirror(self, geometry: Geometry) -> Mirror | None:
        """What reflecting a person's trials does to their features and labels, if they can be reflected."""
        if (signals := mirror_of(self.axes, geometry)) is None:
            return None
        rows, columns = self._entries
        position = np.zeros((len(self.axes),) * 2, dtype=int)
        position[rows, columns] = position[columns, rows] = np.arange(len(rows))
        starts = np.arange(0, self.n_features, len(rows))
        order = starts[:, None] + position[signals.order[rows], signals.order[columns]]
        signs = np.tile(signals.signs[rows] * signals.signs[columns], len(starts))
        return Mirror(order.ravel(), signs, signals.classes)

    @property
    def n_features(self) -> int:
        return self.n_windows * len(self.bands) * len(self._entries[0])

    @cached_property
    def _entries(self) -> tuple[Array, ...]:
        """The rows and columns of the matrix entries that become features."""
        size = len(self.axes)
        return np.triu_indices(size) if size <= _MAX_TANGENT else np.diag_indices(size)

    def _broadband(self, trials: Trials) -> Array:
        span = min(low for low, _ in self.bands), max(high for _, high in self.bands)
        parts = [
            band_covariances(self.axes @ chunk.signals, trials.sfreq, [span])[:, 0]
            for chunk in _chunks(trials, _CHUNK)
        ]
        return shrink(np.concatenate(parts), _REFERENCE_SHRINKAGE)

    def _vectors(self, trials: Trials, references: RiemannianMeans) -> Array:
        if len(trials) > 1:
            return np.concatenate([self._chunk_vectors(part, references) for part in _chunks(trials, _CHUNK)])
        # Live decoding asks for each trial twice: to predict it, and then to observe it.
        key = trials.signals.tobytes(), references.whiteners(trials.session).tobytes()
        if self._latest.get("key") != key:
            self._latest.update(key=key, vectors=self._chunk_vectors(trials, references))
        return self._latest["vectors"]

    def _chunk_vectors(self, trials: Trials, references: RiemannianMeans) -> Array:
        whitened = references.whiteners(trials.session) @ self.axes @ trials.signals
        length = whitened.shape[-1] // self.n_windows
        windows = np.stack(
            np.split(whitened[..., : length * self.n_windows], self.n_windows, axis=-1), axis=1
        )
        if len(self.axes) > _MAX_TANGENT:
            powers = band_powers(windows, trials.sfreq, self.bands)
            # The same floor as the shrinkage below, lest a flat channel's logarithm drown the others.
            vectors = np.log(powers + _TRIAL_SHRINKAGE * powers.mean(axis=-1, keepdims=True) + FLAT)
        else:
            blocks = band_covariances(windows, trials.sfreq, self.bands)
            rows, columns = self._entries
            weights = np.where(rows == columns, 1, self.pair_weight)
            vectors = tangent_vectors(shrink(blocks, _TRIAL_SHRINKAGE)) * weights
        return vectors.reshape(len(trials), -1)

    def _scaled(self, vectors: Array) -> Array:
        """At unit length an artefact counts for no more than any other trial."""
        if not self.unit_length:
            return vectors / np.sqrt(self.n_features)
        return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-6)


def _chunks(trials: Trials, size: int) -> Iterator[Trials]:
    for start in range(0, len(trials), size):
        yield trials if len(trials) <= size else trials.take(slice(start, start + size))
