import copy
import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import normalized_mutual_info_score
from torch.testing import assert_close

from eegshift import aligners, encoders, heads
from eegshift.datamodules.sampling import PairedBatches
from eegshift.datamodules.table import TrialTable, time_blocks
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.run import run
from eegshift.methods import Context, FineTuned, MultiBranch, Network, PerSource, WeightSearch
from eegshift.methods.damsdaf import select_count
from eegshift.methods.training import TrainerSettings
from eegshift.models import MBDN, AdaptationModel
from eegshift.models.sample_weights import informative, normalised_mutual_information
from eegshift.trials import Task
from tests.support import made_up

TARGET = made_up("t", n=10).without_labels()
TASK = Task((made_up("a", n=12), made_up("b", n=30)), TARGET)
CALIBRATED = replace(TASK, calibration=made_up("t", n=16, seed=1), validation=made_up("t", n=16, seed=2))


def network(kind=Network, steps=4, **options):
    defaults = {"encoder": encoders.EEGNet, "head": heads.Linear, "aligner": {"mmd": aligners.MMD}}
    defaults |= {"subject_norm": False, "electrode_start": False, "scheduler": None}
    if kind in (PerSource, MultiBranch):
        defaults["source_epochs"] = None
    return kind(**defaults | options, trainer={"max_steps": steps})


def test_batches_pair_unequal_domains_and_cover_the_largest_source_each_epoch():
    trials = TrialTable(TASK)
    everything = np.concatenate([part.signals for part in (*TASK.sources, TARGET)])[:, 0, 0].tolist()
    batches = list(PairedBatches(trials, trials.sources, trials.target, 11, seed=0))
    rows = np.array(
        [[everything.index(value) for value in batch.signals[:, 0, 0].tolist()] for batch in batches]
    )
    assert rows.shape == (3, 11 + 11 + 10)
    assert [set(part.ravel()) for part in np.split(rows, [11, 22], 1)] == [
        set(range(*ends)) for ends in ((12,), (12, 42), (42, 52))
    ]
    labels = np.concatenate([source.labels for source in TASK.sources])
    assert [batch.labels.tolist() for batch in batches] == labels[rows[:, :22]].tolist()


@pytest.mark.parametrize(
    ("session", "n_blocks", "expected"),
    [
        ([0, 0, 0, 0, 1, 1], 2, [0, 0, 0, 0, 1, 1]),
        ([0, 0, 0, 0, 1, 1], 4, [0, 0, 1, 1, 2, 3]),
        ([0, 1, 2, 2, 2, 3], 2, [0, 0, 1, 1, 1, 1]),
        ([0, 0, 0, 0, 1, 2], 2, [0, 0, 0, 1, 1, 1]),
    ],
)
def test_time_blocks_follow_sessions_where_the_counts_allow(session, n_blocks, expected):
    trials = made_up(n=6, session=np.array(session))
    assert time_blocks(trials, n_blocks).tolist() == expected
    assert time_blocks(replace(trials, order=None), n_blocks).tolist() == [-1] * 6


def test_the_budget_ends_at_the_first_limit():
    budgets = [TrainerSettings(*limits) for limits in ((), (None, None, 30, 7), (400,), (3, 100), (3, 4))]
    assert [budget.steps(per_epoch=10) for budget in budgets] == [150, 7, 4000, 30, 4]


@pytest.mark.parametrize(
    ("trainer", "n_steps"),
    [
        ({"default_epochs": 2, "least_steps": 7}, 7),
        ({"default_epochs": 2, "least_steps": 0}, 4),
        ({"default_epochs": 2, "least_steps": 7, "default_steps": 5}, 5),
        ({"max_epochs": 1, "least_steps": 7}, 2),
    ],
)
def test_a_small_study_takes_the_least_steps_unless_a_limit_says_otherwise(trainer, n_steps):
    method = Network(encoders.EEGNet, heads.Linear, trainer=trainer)
    assert method.fit(TASK, Context()).history[-1]["step"] == n_steps  # an epoch is two batches


def test_schedules_follow_their_equations_and_steps_count_batches():
    critic = partial(aligners.Wasserstein, weight=2.0, schedule="progressive")
    method = network(
        aligner={"critic": critic}, steps=5, optimizer={"name": "sgd", "lr": 0.01, "anneal": True}
    )
    history = method.fit(TASK, Context()).history
    assert [point["step"] for point in history] == [1, 2, 3, 4, 5]
    for point in history:
        progress = point["step"] / 5
        assert point["schedule/critic"] == pytest.approx(2 * (2 / (1 + math.exp(-10 * progress)) - 1))
        assert point["schedule/lr"] == pytest.approx(0.01 / (1 + 10 * progress) ** 0.75)
        weighted = point["loss/classification"] + point["schedule/critic"] * point["loss/critic"]
        assert point["loss/total"] == pytest.approx(weighted, abs=1e-5)


def test_the_multi_branch_loss_equals_equations_10_to_13():
    mmd = aligners.MMD(6, 2, weight=0.3)
    model = MBDN(3, 96, 2, 80.0, 2, width=6, bottlenecks=1, aligners=[mmd], subject_norm=False).eval()
    encoder, branches, trials = model.encoder, model.branches, TrialTable(TASK)
    trials.weights = torch.rand(52)
    batch = next(iter(PairedBatches(trials, trials.sources, trials.target, 4, seed=0)))
    actual = model.training_step(batch, 0)
    shared, expected = encoder(batch.signals), 0
    for own, branch in zip((slice(0, 4), slice(4, 8)), branches, strict=True):
        features, logits = branch(torch.cat([shared[own], shared[8:]]))
        expected += -(batch.weights[own] * logits.log_softmax(1)[range(4), batch.labels[own]]).mean()
        expected += 0.3 / 2 * mmd(aligners.Pair(features, logits, batch.labels[own]))
    assert_close(actual, expected)


def test_domain_norm_keeps_the_targets_statistics_alone():
    encoder = encoders.EEGNet(3, 96, 80.0, dropout=0.0)
    twin, trials = copy.deepcopy(encoder), TrialTable(TASK)
    batch = next(iter(PairedBatches(trials, [trials.labelled], trials.target, 4, seed=0)))
    model = AdaptationModel(3, 96, 2, 80.0, encoder=encoder, subject_norm=False, domain_norm=True)
    model.training_step(batch, 0).backward()
    twin(batch.target)
    assert_close(encoder.front.norm.running_var, twin.front.norm.running_var)
    assert_close(encoder.separable_norm.running_mean, twin.separable_norm.running_mean)


def test_the_seed_decides_the_predictions():
    def predictions(seed):
        method = network(ensemble=2)
        method.fit(TASK, Context(seed))
        return method.predict_proba(TARGET)

    assert np.array_equal(predictions(1), predictions(1))
    assert not np.allclose(predictions(1), predictions(2))


@pytest.mark.parametrize("encoder", [encoders.EEGNet, encoders.MSDAN, encoders.DCJNN, encoders.WDAN])
def test_mixed_precision_tracks_full_precision(encoder):
    def first_loss(precision):
        trainer = {"max_steps": 2, "precision": precision}
        method = Network(encoder, heads.Linear, {"mmd": aligners.MMD}, batch_size=4, trainer=trainer)
        return method.fit(TASK, Context()).history[0]["loss/total"]

    mixed, full = first_loss("bf16-mixed"), first_loss("32-true")
    assert mixed != full
    assert mixed == pytest.approx(full, rel=0.15)


def test_divergence_is_named():
    with pytest.raises(EegshiftError, match="diverged"):
        network(steps=30, optimizer={"name": "sgd", "lr": 1e30}).fit(TASK, Context())


def test_mtdann_stores_a_weight_per_source_and_their_trace():
    arrays = network(PerSource).fit(TASK, Context()).arrays
    assert arrays["fusion/trace"].tolist() == [[0.5, 0.5]] * 2  # two sources stay at the average


def test_damsdaf_takes_the_settings_of_an_iterative_fusion():
    method = network(MultiBranch, 1, width=16, selection="all", fusion="iterative", fusion_iterations=0)
    assert method.fit(CALIBRATED, Context()).arrays["fusion/weights"].tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("kind", "option", "value"),
    [(PerSource, "fusion_iterations", -1), (FineTuned, "rate_factor", 0)],
)
def test_a_bad_number_is_named_before_training(kind, option, value):
    with pytest.raises(EegshiftError, match=f"method.{option} must be"):
        network(kind, **{option: value})


def test_a_removed_aligner_is_named_once():
    assert compose(["method=msdan", "~aligner.class_mmd"]).variant == "aligner.class_mmd=null"


class WithoutAStepOfItsOwn(AdaptationModel):
    pass


@pytest.mark.parametrize(
    ("model", "is_idle"),
    [(f"{__name__}.WithoutAStepOfItsOwn", True), ("tests.own_methods.EntropyOnOurs", False)],
)
def test_a_model_declares_whether_it_takes_steps_with_the_target(model, is_idle):
    keys = ["method=source_only", "protocol=grouped", "protocol.adaptation_rate=2"]
    settings = compose([*keys, f"+method.model._target_={model}"])
    assert ("protocol.adaptation_rate" in settings.unread) == is_idle


def test_fine_tuning_follows_the_targets_labels_against_the_sources():
    flipped = replace(made_up("t", n=40), labels=1 - made_up("t", n=40).labels)
    method = network(
        FineTuned, steps=60, aligner=None, rate_factor=1, optimizer={"lr": 0.01}, encoder=encoders.WDAN
    )
    method.fit(Task(TASK.sources, TARGET, flipped), Context())
    test = made_up("u", n=40)
    assert (method.predict_proba(test).argmax(1) == 1 - test.labels).mean() > 0.8


def test_the_weight_search_rejects_a_weight_that_ruins_the_sources():
    class Collapse(aligners.Aligner):
        def forward(self, pair):
            return pair.logits.log_softmax(1)[:, 0].mean().neg()

    options = {"aligner": {"collapse": Collapse}, "encoder": encoders.WDAN, "optimizer": {"lr": 0.01}}
    method = network(WeightSearch, 20, search={"collapse": [100, 0.001]}, search_folds=2, **options)
    diagnostics = method.fit(TASK, Context())
    assert diagnostics.arrays["search/accuracy"][0] < 0.6 < diagnostics.arrays["search/accuracy"][1]
    assert diagnostics.history[-1]["schedule/collapse"] == 0.001


@pytest.mark.parametrize(
    ("accuracies", "n_tried"), [([5, 5, 5, 9], 3), ([5, 4, 6, 6, 5, 9], 5), ([1, 2, 3], 3), ([7], 1)]
)
def test_selection_stops_after_two_additions_without_gain(accuracies, n_tried):
    assert select_count(lambda count: accuracies[count - 1], len(accuracies)) == accuracies[:n_tried]


def test_damsdaf_ranks_a_misleading_source_last():
    honest, other = made_up("a", n=60), made_up("b", n=60)
    task = replace(CALIBRATED, sources=(replace(other, labels=1 - other.labels), honest))
    method = network(
        MultiBranch, 30, encoder=encoders.WDAN, width=16, sample_weights=False, optimizer={"lr": 0.01}
    )
    arrays = method.fit(task, Context()).arrays
    assert arrays["selection/order"].tolist() == [1, 0]
    assert arrays["fusion/weights"][1] > 0.6


@pytest.mark.parametrize("frozen", [True, False])
def test_damsdaf_on_resnet_trains_the_backbone_unless_it_is_frozen(frozen):
    resnet = partial(encoders.ResNet50, checkpoint=None, frozen=frozen, image_size=32)
    small = Task((made_up(n=4),), TARGET.take(slice(2)), made_up("t", n=4), made_up("t", n=2))
    method = network(MultiBranch, 1, encoder=resnet, batch_size=2, width=8, sample_weights=False)
    method.fit(small, Context())
    torch.manual_seed(0)
    before, after = (next(e.parameters()) for e in (resnet(3, 96, 80.0), method.models[0].encoder))
    assert torch.equal(before, after) == frozen


def test_a_slow_set_up_is_announced():
    resnet = partial(encoders.ResNet50, checkpoint=None)
    assert "hours a fold" in network(MultiBranch, 10_000, encoder=resnet).notices(CALIBRATED, Context())[0]


def test_informative_trials_by_hand():
    # Entropies 0, 0.47, 0.72 and 1 bit.
    probabilities = np.array([[1, 0], [0.9, 0.1], [0.8, 0.2], [0.5, 0.5]])
    assert informative(probabilities).tolist() == [False, False, True, True]


@given(st.integers(0, 99), st.sampled_from([2, 8, 11]))
def test_mutual_information_equals_scikit_learn(seed, bins):
    images = torch.randint(256, (5, 6, 7), dtype=torch.uint8, generator=torch.manual_seed(seed))
    images[1], images[3] = images[2] // 2, 0
    levels = images.flatten(1).int().numpy() * bins // 256
    expected = [[normalized_mutual_info_score(a, b) for b in levels[2:]] for a in levels[:4]]
    np.testing.assert_allclose(
        normalised_mutual_information(images[:4], images[2:], bins), expected, atol=1e-5
    )


@pytest.mark.parametrize("callback", ["early_stopping", "best_epoch"])
def test_a_training_that_is_shorter_than_an_epoch_is_validated_once(callback, tmp_path):
    keys = [
        "method=dann",
        f"callbacks={callback}",
        "trainer.max_steps=2",
        "data.n_subjects=3",
        "targets=[S01]",
    ]
    stored = run(compose([*keys, "workers=1"]), tmp_path)
    assert stored.errors == []
    assert sum("val/loss" in point for point in stored.folds[0].history) == 1
