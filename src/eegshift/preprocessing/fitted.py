"""Steps that are fitted to the trials a protocol shows: re-centring, standardisation and ICA.

Each is a spatial matrix, derived from a reference that is estimated per subject.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile
from typing import ClassVar, TypeVar

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.preprocessing.filters import Chain
from eegshift.preprocessing.ica import artefact_projection
from eegshift.preprocessing.recentring import ArithmeticMeans, RiemannianMeansOfAnyRank, SessionMeans
from eegshift.preprocessing.spd import covariances, inverse_root
from eegshift.sharing import Arrays, per_person
from eegshift.trials import Array, LabelledTrials, Trials

AnyTrials = TypeVar("AnyTrials", bound=Trials)


class FittedStep(ABC):
    """Steps hold only their settings, and equal steps share their work on a person."""

    @property
    def fitted_on_target(self) -> bool:
        return True

    @property
    def is_personal(self) -> bool:
        """Whether what it makes of a person's trials depends on nobody else's."""
        return True

    @property
    def means(self) -> type[SessionMeans]:
        """The kind of its references."""
        return ArithmeticMeans

    @abstractmethod
    def estimate(self, trials: Trials) -> SessionMeans: ...

    def matrix(self, reference: Array) -> Array:
        return reference

    def prior(self, sources: Sequence[Array]) -> Array:
        """The reference for a target that has shown no trials, from each source's pooled one."""
        return np.mean(sources, axis=0)

    def observe(self, references: SessionMeans, trials: Trials, memory: int) -> None:  # noqa: B027
        """Move the references towards new trials."""

    def apply(self, trials: AnyTrials, references: SessionMeans) -> AnyTrials:
        signals = np.empty(trials.signals.shape, np.float32)
        edges = [0, *(np.flatnonzero(np.diff(trials.session)) + 1), len(trials)]
        matrices = {
            session: self.matrix(references.of(session)).astype(np.float32)
            for session in set(trials.session.tolist())
        }
        for start, stop in pairwise(edges):
            np.matmul(matrices[trials.session[start]], trials.signals[start:stop], out=signals[start:stop])
        return replace(trials, signals=signals)


@dataclass(frozen=True)
class Recentre(FittedStep):
    """Whiten each session by its mean covariance (He and Wu 2020; Zanini et al. 2018)."""

    metric: str = "euclidean"

    @property
    def means(self) -> type[SessionMeans]:
        return ArithmeticMeans if self.metric == "euclidean" else RiemannianMeansOfAnyRank

    def estimate(self, trials: Trials) -> SessionMeans:
        return self.means.from_state(_mean_covariances(trials, self.means))

    def matrix(self, reference: Array) -> Array:
        return inverse_root(reference)

    def observe(self, references: SessionMeans, trials: Trials, memory: int) -> None:
        references.observe(covariances(trials.signals), trials.session, memory, as_one=True)


@per_person(on_disk=True)
def _mean_covariances(trials: Trials, means: type[SessionMeans]) -> Arrays:
    return means.fit(covariances(trials.signals), trials.session, fewest=1, by_size=True).state()


@dataclass(frozen=True)
class Standardise(Recentre):
    """Scale each channel to unit power, by each session's own power or else by the sources'."""

    per_subject: bool = True

    @property
    def fitted_on_target(self) -> bool:
        return self.per_subject

    @property
    def is_personal(self) -> bool:
        return self.per_subject

    def matrix(self, reference: Array) -> Array:
        power = np.diag(reference)
        return np.diag(np.divide(1, np.sqrt(power), out=np.zeros_like(power), where=power > 0))


@dataclass(frozen=True)
class MovingStandardise(Standardise):
    """Exponential moving standardisation that starts each trial from its session's statistics.

    With x scaled to the session's unit power, m_0 = 0 and v_0 = 1:
    m_t = a x_t + (1 - a) m_{t-1},  v_t = a (x_t - m_t)^2 + (1 - a) v_{t-1},  out = (x_t - m_t) / sqrt(v_t).
    A running state carried across trials would let unshown trials shape shown ones.
    """

    SECONDS: ClassVar[float] = 4.0
    """The time constant: the usual a = 0.001 at 250 Hz."""

    def apply(self, trials: AnyTrials, references: SessionMeans) -> AnyTrials:
        from scipy.signal import lfilter

        scaled = super().apply(trials, references)
        rate = 1 / (self.SECONDS * trials.sfreq)
        start = (1 - rate) ** np.arange(1, scaled.signals.shape[2] + 1)
        for first in range(0, len(scaled), 64):
            chunk = scaled.signals[first : first + 64]
            centred = chunk - lfilter([rate], [1, rate - 1], chunk)
            chunk[:] = centred / np.sqrt(lfilter([rate], [1, rate - 1], centred**2) + start + 1e-8)
        return scaled


@dataclass(frozen=True)
class RemoveArtefacts(FittedStep):
    """Project out each subject's artefact components, found by ICA."""

    def estimate(self, trials: Trials) -> SessionMeans:
        return self.means.single(artefact_projection(trials), len(trials))

    def prior(self, sources: Sequence[Array]) -> Array:
        return np.eye(len(sources[0]))


class Refilter(FittedStep):
    """Filters between fitted steps; there is nothing to estimate."""

    def __init__(self, chain: Chain) -> None:
        self.chain = chain

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Refilter) and other.chain.key == self.chain.key

    def __hash__(self) -> int:
        return hash(self.chain.key)

    @property
    def fitted_on_target(self) -> bool:
        return False

    def estimate(self, trials: Trials) -> SessionMeans:
        return self.means.single(np.zeros((1, 1)))

    def apply(self, trials: AnyTrials, references: SessionMeans) -> AnyTrials:
        signals, sfreq = self.chain(trials.signals, trials.sfreq)
        if sfreq != trials.sfreq:
            raise EegshiftError("preprocess.after_ica cannot resample: put that step in preprocess.steps.")
        return replace(trials, signals=signals)


def fit_sources(
    stages: Mapping[str, FittedStep], sources: Sequence[LabelledTrials]
) -> tuple[dict[str, Array], list[LabelledTrials]]:
    """Each stage's prior for a new person, and the sources after all the stages."""
    personal = tuple(takewhile(lambda item: item[1].is_personal, stages.items()))
    priors, sources = {}, list(sources)
    if personal:
        results = _through.each(sources, personal)
        priors = {name: stage.prior([own[name] for own in results]) for name, stage in personal}
        sources = [replace(each, signals=own["signals"]) for each, own in zip(sources, results, strict=True)]
    for name, stage in list(stages.items())[len(personal) :]:
        references = [stage.estimate(source) for source in sources]
        priors[name] = stage.prior([own.of() for own in references])
        for position, own in enumerate(references):
            used = own if stage.is_personal else stage.means.single(priors[name])
            sources[position] = stage.apply(sources[position], used)
    return priors, sources


@per_person(bulky=True)
def _through(trials: Trials, stages: tuple[tuple[str, FittedStep], ...]) -> Arrays:
    """A person's `signals` after the stages, and each stage's pooled reference under its name."""
    pooled = {}
    for name, stage in stages:
        references = stage.estimate(trials)
        pooled[name], trials = references.of(), stage.apply(trials, references)
    return {**pooled, "signals": trials.signals}
