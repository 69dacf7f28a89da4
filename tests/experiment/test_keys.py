"""A key does what it says or is named as unused, each default has one value, and results are not mixed up."""

from dataclasses import fields, replace
from types import SimpleNamespace

import hydra
import pytest
from omegaconf import OmegaConf

from eegshift.decoder.recipe import locate
from eegshift.experiment import config as configs
from eegshift.experiment.config import compose, options
from eegshift.experiment.job import Job
from eegshift.experiment.network_keys import NETWORK_KEYS
from eegshift.factories import arguments_of
from eegshift.protocols import Protocol
from tests.support import made_up_dataset

OF_METHODS = ("method", "preprocess", "regime", *NETWORK_KEYS)


def another(value):
    if isinstance(value, bool):
        return not value
    if isinstance(value, int | float):
        return value + 1
    return 2


@pytest.mark.parametrize("method", options("method"))
def test_every_key_changes_the_recipe_or_gets_a_warning(method):
    config = configs._compose([f"method={method}"], with_hydra=True)
    written = configs._flattened(OmegaConf.to_container(OmegaConf.masked_copy(config, list(OF_METHODS))))
    keys = [key for key in written if "_target_" not in key and written[key] != {}]
    job = SimpleNamespace(
        runtime=SimpleNamespace(choices=config.hydra.runtime.choices, config_sources=[]),
        overrides=SimpleNamespace(task=[f"method={method}", *(f"{key}=..." for key in keys)]),
    )
    default = configs.settings_of(config, job)
    values, before = configs._flattened(default.config), configs._resolved(config)

    def changes_the_recipe(changed):
        for key in changed:
            OmegaConf.update(config, key, another(values[key]), merge=False)
        after = configs._resolved(config)
        for key in changed:
            OmegaConf.update(config, key, written[key], merge=False)
        return any(after[root] != before[root] for root in taken)

    taken = ["method", "preprocess", *configs._keys_taken(before)]
    ignored = [key for key, notice in default.unread.items() if "changes nothing here" not in notice]
    assert ignored
    assert not changes_the_recipe([key for key in ignored if key != "optimizer.momentum"])
    # What stands under a key that the method takes is copied into the recipe.
    for key in set(keys) - default.unread.keys():
        assert key.partition(".")[0] in taken or changes_the_recipe([key]), key


def fold_ids(settings, protocol, data):
    job = Job(settings, protocol, data)
    return {job.fold_id(fold) for fold in job.folds() if fold.target == "a" and fold.repeat == 0}


def test_every_setting_that_decides_a_result_changes_the_folds_identity():
    data, protocol = made_up_dataset(), Protocol("loso_holdout", repeats=2)
    settings = compose(["method=msdan", "augment=noise", "callbacks=early_stopping", "scheduler=cosine"])
    first = fold_ids(settings, protocol, data)
    # The data's keys act through its fingerprint, and the regime's through others. The protocol's follow.
    # tests/quality/test_studies.py has data.quality.
    elsewhere = ("data", "protocol", "regime", "paper")
    not_deciding = (
        "targets output_dir controls ladder tuned_on claim logger report checkpoint_minutes "
        "device threads workers devices jobs_per_device"
    )
    for key, value in configs._flattened(settings.config).items():
        if key.startswith(elsewhere) or key.endswith("_target_") or key == "targets":
            continue
        changed = OmegaConf.create(settings.config)
        OmegaConf.update(changed, key, another(value), merge=False)
        other = Job(replace(settings, config=OmegaConf.to_container(changed)), protocol, data)
        is_same = other.fold_id(Job(settings, protocol, data).folds()[0]) in first
        assert is_same == (key.partition(".")[0] in not_deciding.split()), key

    assert not first & fold_ids(settings, protocol, replace(data, fingerprint="other"))
    others = {"name": "loso", "shown_fraction": 0.5, "n_sources": 1, "class_shares": [0.7, 0.3]}
    counts = {"repeats", "runs"}  # they add folds; tests/experiment/test_job.py has which ones stay the same
    of_groups = {"groups": 4, "adaptation_length": 0.5, "adaptation_rate": 1}
    assert {field.name for field in fields(Protocol)} - counts == {*others, *of_groups, "warm_up"}
    grouped = fold_ids(settings, Protocol("grouped"), data)
    for name, value in of_groups.items():
        assert not grouped & fold_ids(settings, Protocol("grouped", **{name: value}), data), name
    assert fold_ids(settings, Protocol("online"), data) != fold_ids(
        settings, Protocol("online", warm_up=4), data
    )
    for name in others:
        assert not first & fold_ids(settings, replace(protocol, **{name: others[name]}), data), name


def nodes_with_a_target(node):
    if isinstance(node, dict):
        if "_target_" in node:
            yield node
        for value in node.values():
            yield from nodes_with_a_target(value)


# A class's own default is its paper's. Where the regime departs from that, the model's `parts` say so.
SET_BY_THE_REGIME = {"time_bins", "temporal_dropout", "log_variance", "bandwidth", "weight", "schedule"}


@pytest.mark.parametrize(
    "method", ["dann", "mtdann", "dcjnn", "damsdaf", "msdan", "wdan", "fine_tune", "tangent_ensemble"]
)
def test_the_config_and_the_constructors_agree(method):
    config = compose([f"method={method}", "augment=[noise,time_shift,channel_dropout]"]).config
    for node in nodes_with_a_target({key: config[key] for key in ("method", *NETWORK_KEYS)}):
        defaults = arguments_of(locate(node["_target_"], "test"))
        free = {"_target_", "model", *SET_BY_THE_REGIME}
        if node["_target_"] == "eegshift.encoders.WDAN":
            free |= {"dropout", "bands"}
        if node["_target_"] == "eegshift.encoders.DCJNN":
            free |= {"normalise"}
        assert {key: defaults[key] for key in node.keys() - free} == {
            key: node[key] for key in node.keys() - free
        }


@pytest.mark.parametrize(
    "keys", [[], ["regime=plain"], ["protocol=unseen"], ["regime.electrode_start=false"]]
)
def test_a_network_in_a_users_file_gets_the_regime(keys, tmp_path):
    (tmp_path / "method").mkdir()
    (tmp_path / "method" / "bare.yaml").write_text(
        "# @package _global_\nmethod:\n  _target_: eegshift.methods.Network\n"
    )
    ours = compose(["method=source_only", *keys]).recipe["method"]
    with hydra.initialize_config_dir(str(configs.CONFIG_DIR)):
        config = hydra.compose("config", ["method=bare", f"hydra.searchpath=[file://{tmp_path}]", *keys])
        theirs = configs._resolved(config)
    configs.settle_auto(theirs)
    assert theirs["method"] == {key: ours[key] for key in ("_target_", "subject_norm", "electrode_start")}
