"""The sources' classifier, with its views' weights and its confidence set on people it has not seen."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from eegshift.baselines.linear import NEVER, LinearClassifier, softmax
from eegshift.tangent_ensemble.montage import Mirror
from eegshift.tangent_ensemble.penalty import Penalty
from eegshift.tangent_ensemble.ridge import Source, fit_ridge
from eegshift.trials import Array

_FOLDS = 3
_ENOUGH_HELD_OUT = 12  # people, to set the one number that is the confidence
_PRIOR_ROWS = 200  # the ridge on the views' shares, which matters less the more source trials there are
_MIN_SHARE = 0.005  # views that all look useless then count equally, rather than not at all
_MIN_CONFIDENCE, _MAX_CONFIDENCE = 0.02, 10.0  # logits per standard deviation of the scores

Split = tuple[list[Source], list[Source]]
"""Those to learn from, and those held out."""


def fit_stack(
    sources: Sequence[Source],
    mirrors: Sequence[Mirror | None],
    n_classes: int,
    penalty: Penalty,
    by_skill: bool,
    joint: bool = False,
) -> LinearClassifier:
    """One classifier of the views side by side, whose scores are calibrated logits.

    It is a sum of ridge regressions: one per view, or if `joint` one for all the views that can be
    reflected and one for any others. They count equally, or `by_skill`.
    """
    teams = _teams(mirrors, joint)
    sample = _held_out_groups(sources) if joint else None
    by_groups = sample is not None
    splits = _thirds(sources) if sample is None else [sample]
    labels = np.concatenate([source.labels for _, held in splits for source in held])
    seen = np.isin(np.arange(n_classes), np.concatenate([source.labels for source in sources]))

    def fit(people: Sequence[Source], team: list[int], tolerance: float = 1e-4) -> LinearClassifier:
        mirror = Mirror.joined([mirrors[view] for view in team])
        own_penalty = penalty.of_views(team)
        return fit_ridge(_with_views(people, team), n_classes, own_penalty, mirror, by_groups, tolerance)

    def held_out_scores(team: list[int]) -> Array:
        scores = []
        for rest, held in splits:
            weights = fit(rest, team, tolerance=1e-3).weights
            scores += [source.scores(weights) for source in _with_views(held, team)]
        return np.concatenate(scores)

    classifiers = [fit(sources, team) for team in teams]
    held_out = np.stack([held_out_scores(team) for team in teams])
    gains = 1 / np.maximum(held_out.std(axis=(1, 2)), 1e-12)
    if by_skill:
        truth = np.eye(n_classes)[labels]
        truth -= truth.mean(axis=0)
        gains *= _shares(held_out.reshape(len(teams), -1).T * gains, truth.ravel() / truth.std())

    by_view: dict[int, Array] = {}
    for team, gain, each in zip(teams, gains, classifiers, strict=True):
        edges = np.cumsum([sources[0].views[view].shape[1] for view in team])
        by_view.update(zip(team, np.split(gain * each.weights, edges[:-1]), strict=True))
    weights = np.concatenate([by_view[view] for view in sorted(by_view)])
    bias = gains @ [each.bias - each.bias[seen].mean() for each in classifiers]
    confidence = _confidence(np.tensordot(gains, held_out, 1) + bias, labels, seen)
    return LinearClassifier(confidence * weights, np.where(seen, confidence * bias, NEVER))


def _teams(mirrors: Sequence[Mirror | None], joint: bool) -> list[list[int]]:
    """The positions of the views that share each regression."""
    if not joint:
        return [[view] for view in range(len(mirrors))]
    reflected = [view for view, mirror in enumerate(mirrors) if mirror is not None]
    others = [view for view, mirror in enumerate(mirrors) if mirror is None]
    return [team for team in (reflected, others) if team]


def _with_views(sources: Sequence[Source], views: Sequence[int]) -> Sequence[Source]:
    if len(views) == len(sources[0].views):
        return sources
    return [source._replace(views=[source.views[view] for view in views]) for source in sources]


def _thirds(sources: Sequence[Source]) -> list[Split]:
    """Cross-validation by person, or for a single one by dealing out each class in turn."""
    if len(sources) == 1:
        (source,) = sources
        fold = np.argsort(np.argsort(source.labels, kind="stable")) % _FOLDS
        return [([source.take(fold != key)], [source.take(fold == key)]) for key in np.unique(fold)]
    splits = []
    for key in range(min(_FOLDS, len(sources))):
        rest = [source for place, source in enumerate(sources) if place % _FOLDS != key]
        splits.append((rest, list(sources[key::_FOLDS])))
    return splits


def _held_out_groups(sources: Sequence[Source]) -> Split | None:
    """Enough people in whole groups, if they are at most a third of the sources."""
    groups = np.array([source.group for source in sources])
    last_group = np.sort(groups)[:_ENOUGH_HELD_OUT][-1]
    is_held = groups <= last_group
    if is_held.mean() > 1 / _FOLDS:
        return None
    return list(compress(sources, ~is_held)), list(compress(sources, is_held))


def _shares(scores: Array, truth: Array) -> Array:
    """(views,) non-negative weights on standardised (rows, views) scores, pulled towards being equal."""
    from scipy.optimize import nnls

    ridge = np.sqrt(_PRIOR_ROWS) * np.eye(scores.shape[1])
    return nnls(np.vstack([scores, ridge]), np.append(truth, np.zeros(len(ridge))))[0] + _MIN_SHARE


def _confidence(scores: Array, labels: Array, seen: Array) -> float:
    """The factor on (trials, classes) scores that gives the least log loss."""
    from scipy.optimize import minimize_scalar

    spread = max(float(scores[:, seen].std()), 1e-12)

    def loss(factor: float) -> float:
        probabilities = softmax(np.where(seen, factor / spread * scores, NEVER))
        of_true_class = probabilities[np.arange(len(labels)), labels]
        return np.average(-np.log(of_true_class + 1e-12), weights=1 / np.bincount(labels)[labels])

    return minimize_scalar(loss, bounds=(_MIN_CONFIDENCE, _MAX_CONFIDENCE), method="bounded").x / spread
