"""The baselines against pipelines put together from pyRiemann, scikit-learn and skada."""

from dataclasses import replace

import numpy as np
import pytest
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space
from pyriemann.spatialfilters import CSP
from scipy.signal import butter, sosfiltfilt
from skada import CORAL
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from eegshift.baselines import CaCoral, CspLda, Fbcsp, RaMdrm, TangentLr
from eegshift.methods import Context
from eegshift.trials import Task


@pytest.fixture
def pair(person):
    return [person(seed, list("abcde"), depth=0.85) for seed in (0, 1)]


def probabilities(method, source, target):
    method.fit(Task((source,), target.without_labels()), Context())
    return method.predict_proba(target.without_labels())


def recentred(trials):
    sessions = np.split(Covariances("scm").transform(trials.signals.astype(float)), 2)
    whiteners = [invsqrtm(mean_riemann(session)) for session in sessions]
    return np.concatenate([w @ session @ w for w, session in zip(whiteners, sessions, strict=True)])


def tangent(trials):
    return tangent_space(recentred(trials), np.eye(5))


def test_csp_lda(pair):
    source, target = pair
    peer = make_pipeline(Covariances("scm"), CSP(4), LinearDiscriminantAnalysis("lsqr"))
    expected = peer.fit(source.signals.astype(float), source.labels).predict_proba(
        target.signals.astype(float)
    )
    np.testing.assert_allclose(probabilities(CspLda(), *pair), expected, atol=1e-3)


def test_ra_mdrm(pair):
    source, target = pair
    expected = MDM().fit(recentred(source), source.labels).predict_proba(recentred(target))
    np.testing.assert_allclose(probabilities(RaMdrm(), *pair), expected, atol=1e-3)


@pytest.mark.parametrize("c", [1, 0.05])
def test_tangent_lr(pair, c):
    source, target = pair
    # An inverse penalty of c is one of 1 on features scaled by its root.
    peer = LogisticRegression().fit(c**0.5 * tangent(source), source.labels)
    expected = peer.predict_proba(c**0.5 * tangent(target))
    np.testing.assert_allclose(probabilities(TangentLr(c), *pair), expected, atol=1e-3)


def test_ca_coral(pair):
    source, target = pair
    peer = CORAL(LinearSVC(dual=False)).fit(
        np.concatenate([tangent(source), tangent(target)]),
        np.r_[source.labels, np.full(48, -1)],
        sample_domain=np.repeat([1, -1], 48),
    )
    found = probabilities(CaCoral(), *pair)
    np.testing.assert_allclose(
        np.log(found[:, 1] / found[:, 0]), peer.decision_function(tangent(target)), atol=1e-2
    )


def test_fbcsp_picks_the_band_that_differs(person, accuracy):
    def only_in_beta(seed):
        trials = person(seed, depth=0.1)
        beta = sosfiltfilt(butter(4, (20, 24), "bandpass", fs=100, output="sos"), trials.signals)
        return replace(trials, signals=3 * beta + person(seed + 10, depth=1).signals)

    method = Fbcsp(n_features=2)
    method.fit(Task((only_in_beta(0), only_in_beta(1))), Context())
    assert method.state()["filter_bands"].tolist() == [[20, 24], [20, 24]]
    assert accuracy(method, only_in_beta(2)) > 0.9


@pytest.mark.parametrize("kind", [TangentLr, RaMdrm])
def test_the_shown_trials_features_are_reused_only_while_the_means_stay(kind, pair):
    source, target = pair[0], pair[1].without_labels()
    method, reloaded = kind(), kind()
    method.fit(Task((source,), target), Context())
    for _ in range(2):
        reloaded.load_state(method.state(), None)
        np.testing.assert_allclose(method.predict_proba(target), reloaded.predict_proba(target))
        method.observe(replace(target, signals=3 * target.signals))
