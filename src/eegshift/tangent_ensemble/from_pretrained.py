"""The default method for small studies: the pretrained decoder, with the study's sources added."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eegshift.baselines.checks import require_positive
from eegshift.baselines.linear import LinearClassifier
from eegshift.defaults import configured
from eegshift.errors import EegshiftError
from eegshift.methods.base import Context, Diagnostics, State, prefixed, unprefixed
from eegshift.notices import listing
from eegshift.tangent_ensemble.ensemble import TangentEnsemble
from eegshift.tangent_ensemble.layouts import match_layout
from eegshift.tangent_ensemble.montage import Mirror
from eegshift.tangent_ensemble.pretrained import Pretrained, are_the_two_hands
from eegshift.tangent_ensemble.views import Centre, View
from eegshift.trials import Array, Geometry, Task, Trials

_DEFAULT = configured("method/from_pretrained")["method"]
_INSTEAD = "Use method=tangent_ensemble, which learns from the sources alone."


class FromPretrained(TangentEnsemble):
    """The pretrained decoder of left hand against right, updated by a study's own sources.

    Its class scores are a weighted mean of the pretrained decoder's and those of a `TangentEnsemble` fitted
    to the sources. With n source trials, the sources' weight is n / (n + `pretrained_trials`). Takes trials
    of shape (trials, channels, times); docs/methods/pretrained.md gives its scores.

    Args:
        weights: A file from benchmarks/pretrain.py, in place of the one in the package.
        pretrained_trials: How many of the study's trials the pretrained weights count as.
        **common: The arguments of `TangentEnsemble`.
    """

    def __init__(
        self,
        weights: str | None = None,
        pretrained_trials: float = _DEFAULT["pretrained_trials"],
        **common: Any,
    ) -> None:
        require_positive(pretrained_trials=pretrained_trials)
        super().__init__(**common)
        self.weights = weights
        self.pretrained_trials = pretrained_trials
        self._pretrained = Pretrained(weights)

    def notices(self, task: Task, context: Context) -> list[str]:
        super().notices(task, context)
        _require_cover(task.geometry)
        return [
            *self._pretrained.start(task.geometry),
            f"The sources' {_n_trials(task)} trials count for {self._sources_share(task):.0%} of each score, "
            "and the pretrained decoder for the rest.",
        ]

    def familiar(self, people: list[Trials]) -> list[str]:
        return self._pretrained.familiar(people)

    def fit(self, task: Task, context: Context) -> Diagnostics:
        _require_cover(task.geometry)
        self._pretrained.start(task.geometry)
        return super().fit(task, context)

    def state(self) -> State:
        return super().state() | prefixed("pretrained", self._pretrained.state())

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        self._pretrained.load_state(unprefixed("pretrained", state), geometry)
        super().load_state(state, geometry)

    def _lay_out(self, geometry: Geometry) -> None:
        """The default method's views, and last the pretrained decoder's."""
        super()._lay_out(geometry)
        self._views += self._pretrained._views
        self._mirrors += self._pretrained._mirrors

    def _from_sources(
        self, task: Task, views: Sequence[View], mirrors: Sequence[Mirror | None], context: Context
    ) -> tuple[LinearClassifier, list[Centre]]:
        own, strangers = super()._from_sources(task, views[:-1], mirrors[:-1], context)
        share = self._sources_share(task)
        weights = np.vstack([share * own.weights, (1 - share) * self._pretrained._start.weights])
        return LinearClassifier(weights, share * own.bias), strangers + self._pretrained._strangers

    def _sources_share(self, task: Task) -> float:
        return _n_trials(task) / (_n_trials(task) + self.pretrained_trials)


def _n_trials(task: Task) -> int:
    return sum(len(source) for source in task.sources)


def _require_cover(geometry: Geometry) -> None:
    if not are_the_two_hands(geometry.classes):
        raise EegshiftError(
            "method=from_pretrained has weights only for left_hand against right_hand, but the classes are "
            f"{listing(geometry.classes)}. {_INSTEAD} If the classes are the two hands, name them, as in "
            "'data.events={1:left_hand,2:right_hand}'."
        )
    try:
        match_layout(geometry.ch_names)
    except EegshiftError as error:
        raise EegshiftError(
            f"method=from_pretrained has no weights for these channels. {error} {_INSTEAD}"
        ) from None
