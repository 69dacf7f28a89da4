"""Every encoder with every aligner and head, over the shapes that data comes in."""

from functools import cache

import pytest
import torch
from omegaconf import OmegaConf

from eegshift import aligners, augmentations, encoders, heads
from eegshift.datamodules.sampling import PairedBatches
from eegshift.datamodules.table import TrialTable
from eegshift.decoder.recipe import build
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.factories import with_shapes
from eegshift.models import AdaptationModel
from eegshift.trials import Task
from tests.support import CONFIG_DIR, made_up, options


@cache
def parts(group):
    """Each option that names a class itself, rather than combining others."""
    files = {name: OmegaConf.load(CONFIG_DIR / group / f"{name}.yaml") for name in options(group)}
    configs = {name: OmegaConf.to_container(own) for name, own in files.items() if "defaults" not in own}
    if group in ("aligner", "augment"):
        return {name: config[name] for name, config in configs.items() if name in config}
    return {name: own for name, own in configs.items() if own.get("_target_", "").startswith("eegshift.")}


def make(group, name, **shapes):
    small = {"checkpoint": None, "image_size": 32} if name == "resnet50" else {}
    return with_shapes(build(parts(group)[name] | small, group, deferred=True), shapes)


@pytest.mark.parametrize(
    ("group", "package"),
    [("encoder", encoders), ("aligner", aligners), ("head", heads), ("augment", augmentations)],
)
def test_no_part_lacks_a_config(group, package):
    configured = {config["_target_"].rpartition(".")[2] for config in parts(group).values()}
    assert configured == set(package.__all__) - {"Encoder", "Aligner", "Pair"}


@pytest.mark.parametrize(("n_chans", "sfreq", "n_outputs"), [(1, 512.0, 2), (22, 250.0, 4), (118, 100.0, 2)])
@pytest.mark.parametrize("name", parts("encoder"))
def test_every_encoder_trains_with_every_aligner_and_head(name, n_chans, sfreq, n_outputs):
    torch.manual_seed(0)
    n_times = round(1.1 * sfreq)
    encoder = make("encoder", name, n_chans=n_chans, n_times=n_times, sfreq=sfreq)
    shapes = {"n_features": encoder.n_features, "n_outputs": n_outputs}
    task = Task(
        (made_up(n=4, n_chans=n_chans, n_times=n_times),), made_up("t", 3, n_chans, n_times).without_labels()
    )
    table = TrialTable(task)
    (batch,) = PairedBatches(table, table.sources, table.target, 4, seed=0)
    for head in parts("head"):
        every = {key: make("aligner", key, **shapes) for key in parts("aligner")}
        module = AdaptationModel(
            n_chans,
            n_times,
            n_outputs,
            sfreq,
            encoder=encoder,
            head=make("head", head, **shapes),
            aligners=every,
        )
        module.zero_grad()
        module.training_step(batch, 0).backward()
        assert set(module.terms) >= {f"loss/{key}" for key in (*every, "classification", "total")}
        assert all(parameter.grad.isfinite().all() for parameter in module.parameters())
        assert module.votes(*batch.prepared(encoder)).shape == (1, 7, n_outputs)


@pytest.mark.parametrize("name", parts("encoder"))
def test_a_short_trial_is_refused_and_the_named_minimum_works(name):
    with pytest.raises(EegshiftError, match=r"at least \d+ samples") as refusal:
        make("encoder", name, n_chans=2, n_times=5, sfreq=100.0)
    minimum = int(str(refusal.value).split("at least ")[1].split()[0])
    encoder = make("encoder", name, n_chans=2, n_times=minimum, sfreq=100.0)
    assert encoder(*encoder.prepare(torch.randn(2, 2, minimum))).shape == (2, encoder.n_features)


def test_parts_swap_from_the_command_line():
    settings = compose(["method=dann", "encoder=dcjnn", "aligner=[wasserstein,mcc]", "head=dense", "seed=3"])
    method = settings.recipe["method"]
    assert (method["encoder"]["_target_"], set(method["aligner"])) == (
        "eegshift.encoders.DCJNN",
        {"wasserstein", "mcc"},
    )
    assert settings.variant == "encoder=dcjnn aligner=[wasserstein,mcc]"


@pytest.mark.parametrize("key", ["preprocess.steps.resample", "aligner.adversarial"])
def test_a_group_set_to_null_is_named_as_it_was_typed(key):
    assert compose(["method=dann", f"{key}=null"]).variant == f"{key}=null"
