"""Networks that follow a person trial by trial."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import torch
from torch import nn
from torch.testing import assert_close

from eegshift import Decoder
from eegshift.decoder.live import predict_online
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.fold import run_fold
from eegshift.experiment.job import Job
from eegshift.methods import Context
from eegshift.methods.adapting import Follower, entropy
from eegshift.protocols import Protocol
from eegshift.trials import Task
from tests.support import made_up, made_up_dataset

OWN = "method=custom method.model._target_=tests.own_methods.SourceOnly method.subject_norm=auto"


def test_the_statistics_become_a_mean_in_which_the_start_counts_as_eight_trials():
    norm, values = nn.BatchNorm1d(2).eval(), torch.randn(27, 2, generator=torch.manual_seed(0)) + 4
    follower = Follower(norm, norm, follows_statistics=True, learns=False)
    for value in values:
        follower.observe(value)
    assert_close(norm.running_mean, values[:24].sum(0) / 32)
    assert not norm.training


@cache
def fitted(keys):
    common = ["protocol=online", "preprocess.recentre=null", "trainer.max_steps=40"]
    decoder = Decoder(compose([*keys.split(), *common]).recipe)
    decoder.fit(Task((made_up("a", n=40), made_up("b", n=40))), Context())
    return decoder


def with_rule(decoder, rule):
    header, state = decoder._contents()
    other = Decoder(decoder.recipe | {"method": decoder.recipe["method"] | {"online": rule}})
    other._restore(header, state, decoder.geometry)
    return other


@pytest.mark.parametrize("keys", ["method=dann optimizer.lr=0.01", OWN])
def test_following_undoes_a_louder_channel(keys):
    person = made_up("t", n=120)
    person.signals[:, 0] *= 4

    def accuracy(rule):
        return (predict_online(with_rule(fitted(keys), rule), person).argmax(1) == person.labels)[60:].mean()

    assert accuracy("statistics") > accuracy("none") + 0.2


def test_gradient_steps_make_the_predictions_more_confident():
    decoder, person = fitted("method=dann optimizer.lr=0.01"), made_up("t", n=60)
    plain, learnt = (predict_online(with_rule(decoder, rule), person) for rule in ("statistics", "entropy"))
    assert entropy(torch.tensor(learnt[40:])).mean() < 0.8 * entropy(torch.tensor(plain[40:])).mean()


@pytest.mark.parametrize("keys", ["method=dann optimizer.lr=0.01", OWN])
def test_the_next_person_starts_from_the_trained_weights(keys):
    decoder, person = with_rule(fitted(keys), "entropy"), made_up("t", n=16).without_labels()
    before = decoder.predict_proba(person)
    decoder.observe(person)
    assert not np.allclose(decoder.predict_proba(person), before)
    decoder.adapt(Task(()))
    np.testing.assert_allclose(decoder.predict_proba(person), before, atol=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        "method=msdan",
        "method=mtdann protocol.warm_up=8",
        "method=wdan protocol.warm_up=8 method.online=entropy method.ensemble=2",
        "method=tangent_ensemble protocol.warm_up=8",
    ],
)
def test_no_later_trial_and_no_label_reaches_a_prediction(keys):
    data, settings = (
        made_up_dataset(sfreq=96.0),
        compose([*keys.split(), "protocol=online", "trainer.max_steps=2"]),
    )
    protocol, target = Protocol(**settings.config["protocol"]), data.subjects["a"]
    signals = target.signals.copy()
    signals[19:] *= 3
    other = replace(
        data, subjects=data.subjects | {"a": replace(target, signals=signals, labels=1 - target.labels)}
    )
    jobs = [Job(settings, protocol, own) for own in (data, other)]
    first, second = (run_fold(job, job.folds()[0]) for job in jobs)

    trials = first.scored["trial"]
    assert trials.tolist() == list(range(protocol.warm_up or 0, 24))
    before, after = first.scored["probabilities"], second.scored["probabilities"]
    np.testing.assert_array_equal(before[trials < 19], after[trials < 19])
    assert not np.allclose(before[trials >= 19], after[trials >= 19])
    if history := first.diagnostics.history:
        aligners = {f"loss/{name}" for name in settings.config["aligner"]}
        assert bool(aligners & history[-1].keys()) == bool(protocol.warm_up)
        assert any("protocol.warm_up" in notice for notice in settings.notices) != bool(protocol.warm_up)


@pytest.mark.parametrize(
    ("keys", "is_said"), [([], True), (["protocol.warm_up=8"], False), (["aligner=none"], False)]
)
def test_a_row_whose_aligner_cannot_act_says_so(keys, is_said):
    job = Job.load(compose(["method=dann", "protocol=online", "data.n_subjects=2", *keys]))
    assert any("aligners never acted" in caveat for caveat in job.caveats) == is_said


def test_a_warm_up_belongs_to_the_online_protocol():
    with pytest.raises(EegshiftError, match="is for protocol=online"):
        Protocol("loso", warm_up=8)
