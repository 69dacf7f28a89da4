"""The centre of a person's rest in a live signal, which follows a new day's signal but not their imagery.

Any centre that is learnt without labels takes in some imagery, and that costs commands. So the centre that
was learnt from labelled rest stays for as long as the signal is like that day's. Once it is not, a new centre
starts from the opening rest, and goes on with the windows that are no nearer to imagery than rest often is.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegshift.preprocessing.recentring import POOLED
from eegshift.preprocessing.spd import tangent_vectors
from eegshift.tangent_ensemble.views import Centre, View
from eegshift.trials import Array, Trials, concatenate

_SPANS = (2, 4, 8)  # windows: a large change shows in few, and a small one in many
_LEEWAY = 2.0  # times the furthest that the labelled recording strayed from its own centre
_USUAL_STRAYING = np.array([0.5, 0.4, 0.3])  # of PhysioNet's people, over the root of the number of channels
_LEANING = 1.5  # the log odds of imagery against rest, above the centre's, from which a window is left out


def straying(view: View, centre: Centre, trials: Trials) -> Array | None:
    """(spans,) the furthest that consecutive trials lie from their centre; None if they are too few."""
    if len(trials) < 2 * _SPANS[-1]:
        return None
    deviations = _deviations(view, centre, trials)
    means = [sliding_window_view(deviations, span, axis=0).mean(axis=-1) for span in _SPANS]
    return np.array([np.linalg.norm(own, axis=1).max() for own in means])


def _deviations(view: View, centre: Centre, trials: Trials) -> Array:
    """(trials, entries) how each one's broadband covariance differs from the centre's."""
    return tangent_vectors(centre.references.recentre(view.broadband(trials), trials.session))


class RestingCentre:
    """Holds the `centre` for a signal whose consecutive windows it is shown.

    Args:
        learnt: The centre of the person's labelled rest, or a stranger's, which gives way at once.
        usual_straying: The `straying` of their labelled trials, if it is known.
    """

    def __init__(self, view: View, learnt: Centre, usual_straying: Array | None) -> None:
        if usual_straying is None:
            usual_straying = _USUAL_STRAYING * np.sqrt(len(view.axes))
        self.centre = learnt
        self._view = view
        self._learnt = learnt
        self._limits = _LEEWAY * usual_straying
        self._recent: deque[Trials] = deque(maxlen=_SPANS[-1])
        self._n_windows = 0

    def observe(self, window: Trials, against_rest: Array) -> None:
        """`against_rest` is (features, classes): the weights of each class's log odds against rest."""
        self._recent.append(window)
        self._n_windows += 1
        if self._fits(self.centre):
            if self.centre is not self._learnt:
                self._take_if_rest(window, against_rest)
        elif self._fits(self._learnt):
            self.centre = self._learnt
        elif self.centre is self._learnt and self._n_windows == len(self._recent):
            self._start_from(list(self._recent), against_rest)  # the opening, in which the person rests
        else:
            self._start_from(list(self._recent)[-_SPANS[0] :], against_rest)

    def _fits(self, centre: Centre) -> bool:
        if len(self._recent) < _SPANS[0]:
            return True
        if centre is self._learnt and not centre.references.is_settled(POOLED):
            return False
        deviations = _deviations(self._view, centre, concatenate(self._recent))
        return all(
            np.linalg.norm(deviations[-span:].mean(axis=0)) <= limit
            for span, limit in zip(_SPANS, self._limits, strict=True)
            if span <= len(deviations)
        )

    def _start_from(self, windows: Sequence[Trials], against_rest: Array) -> None:
        self.centre, _ = self._view.fit_once(concatenate(windows[: _SPANS[0]]))
        for window in windows[_SPANS[0] :]:
            self._take_if_rest(window, against_rest)
        self._recent = deque(windows, maxlen=_SPANS[-1])

    def _take_if_rest(self, window: Trials, against_rest: Array) -> None:
        # A stricter test would leave out so much of the rest that the centre would drift away from imagery.
        if np.max(self._view.features(window, self.centre) @ against_rest) < _LEANING:
            self._view.observe(window, self.centre)
