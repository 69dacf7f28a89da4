"""A key does what it says or is named as unused, each default has one value, and results are not mixed up."""

import json
import sys
from dataclasses import fields, replace
from unittest.mock import patch

import pytest
import yaml
from omegaconf import OmegaConf

from eegshift import Decoder
from eegshift.cli import main
from eegshift.decoder.recipe import locate
from eegshift.defaults import NETWORK_KEYS
from eegshift.experiment import config as configs
from eegshift.experiment.config import compose, searching
from eegshift.experiment.job import Job
from eegshift.factories import arguments_of
from eegshift.methods import Context
from eegshift.protocols import Protocol
from eegshift.protocols.pooling import pooled
from eegshift.trials import Task
from tests.support import made_up, made_up_dataset, options

SMALL = "data.n_subjects=2 data.n_trials=16 data.n_channels=3 workers=1 report=false"


def command(line):
    with patch.object(sys, "argv", ["eegshift"]), patch.dict("os.environ"):
        main(line.split())


def another(value):
    if isinstance(value, bool):
        return not value
    if isinstance(value, int | float):
        return value + 1
    return 2


@pytest.mark.parametrize("method", options("method"))
def test_the_config_holds_the_methods_settings_as_values_and_no_others(method):
    settings = compose([f"method={method}"])
    taken = arguments_of(locate(settings.config["method"]["_target_"], "method"))
    assert settings.config.keys() & NETWORK_KEYS == taken.keys() & NETWORK_KEYS
    assert settings.recipe["method"].keys() - {"_target_"} <= taken.keys()
    # Only the data can settle these.
    by_rule = {key for key, value in configs._flattened(settings.config).items() if value == "auto"}
    assert by_rule <= {
        "device",
        "encoder.bands",
        "encoder.normalise",
        "encoder.time_bins",
        "method.overall_power",
    }
    assert "${" not in str(settings.config)


@pytest.mark.parametrize(
    "keys",
    ["method=msdan trainer.max_steps=2", "method=csp_lda", "method=wdan regime=plain trainer.max_steps=2"],
)
def test_cfg_job_prints_the_config_that_the_run_records(keys, tmp_path, capsys):
    line = f"train {keys} {SMALL} targets=[S01] output_dir={tmp_path}"
    command(f"{line} --cfg job")
    printed = yaml.safe_load(capsys.readouterr().out)
    command(line)
    assert printed == json.loads((tmp_path / "run.json").read_text())["config"]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("method=wdan trainer.max_steps=1", {"encoder.bands": "narrow"}),
        ("method=wdan trainer.max_steps=1 encoder.depth=2", {"encoder.bands": "broad"}),
        ("method=dcjnn trainer.max_steps=1", {"encoder.normalise": False}),
        (
            "method=msdan trainer.max_steps=1 method.mirror=true",
            {"encoder.time_bins": 1, "method.mirror": True},
        ),
        ("method=tangent_ensemble", {"method.overall_power": True}),
    ],
)
def test_the_record_holds_what_the_data_made_of_a_rule(keys, expected, tmp_path):
    command(f"train {keys} {SMALL} output_dir={tmp_path}")
    assert json.loads((tmp_path / "run.json").read_text())["settled"] == expected


@pytest.mark.parametrize("key", ["data.window", "preprocess.window"])
def test_the_record_has_one_window(key):
    settings = compose(["method=dann", f"{key}=[0.5,2]"])
    assert settings.config["data"]["window"] == settings.recipe["preprocess"]["window"] == [0.5, 2]
    assert (settings.variant, settings.notices) == ("data.window=[0.5,2]", ())


def last_point(*keys):
    decoder = Decoder(compose([*keys, "trainer.max_steps=2"]).recipe)
    return decoder.fit(Task((made_up("a"),), made_up("t").without_labels()), Context()).history[-1]


@pytest.mark.parametrize("regime", ["transfer", "plain"])
@pytest.mark.parametrize(("removed", "kept"), [("class_mmd", "time_mmd"), ("time_mmd", "class_mmd")])
def test_any_aligner_can_be_removed(removed, kept, regime):
    point = last_point("method=msdan", f"regime={regime}", f"~aligner.{removed}")
    assert f"loss/{removed}" not in point
    assert point[f"schedule/{kept}"] == pytest.approx({"transfer": 0.1, "plain": 1}[regime], rel=1e-3)


def test_the_schedules_constants_are_keys_beside_other_callbacks():
    annealed = ["optimizer.anneal=true", "callbacks.annealed.eta=3", "callbacks.annealed.alpha=1"]
    point = last_point("method=msdan", "callbacks.progressive.gamma=2", *annealed)
    assert point["schedule/class_mmd"] == pytest.approx(0.1 * 0.76159, rel=1e-4)  # tanh(2 / 2)
    assert point["schedule/lr"] == pytest.approx(3e-3 / 4)
    settings = compose(["method=msdan", "callbacks=early_stopping", "callbacks.progressive.gamma=2"])
    assert set(settings.config["callbacks"]) == {"progressive", "early_stopping"}
    assert settings.variant == "callbacks=early_stopping callbacks.progressive.gamma=2"


def test_msdans_widths_are_keys():
    widths = [
        "encoder.filters=4",
        "encoder.spatial_filters=6",
        "encoder.second_filters=5",
        "encoder.second_kernel=3",
    ]
    decoder = Decoder(compose(["method=msdan", *widths, "trainer.max_steps=1"]).recipe)
    decoder.fit(Task((made_up("a"),), made_up("t").without_labels()))
    shapes = [
        tuple(weight.shape) for weight in decoder.method.models[0].encoder.parameters() if weight.ndim == 4
    ]
    assert shapes == [(4, 1, 1, 32), (6, 4, 3, 1), (5, 6, 1, 3)]


def fold_ids(settings, protocol, data, source_data=None):
    job = Job(settings, protocol, data, source_data)
    return {job.fold_id(fold) for fold in job.folds() if fold.target == "a" and fold.repeat == 0}


def test_every_setting_that_decides_a_result_changes_the_folds_identity():
    data, protocol = made_up_dataset(), Protocol("loso_holdout", repeats=2)
    settings = compose(["method=msdan", "augment=noise", "callbacks=early_stopping", "scheduler=cosine"])
    first = fold_ids(settings, protocol, data)
    # The data's keys act through its fingerprint. The protocol's follow.
    # tests/quality/test_studies.py has data.quality.
    elsewhere = ("data", "protocol")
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
    assert {field.name for field in fields(Protocol)} - counts == {
        *others,
        *of_groups,
        "warm_up",
        "pooled_weight",
    }
    pool = pooled({"other": made_up_dataset(seed=1)})
    none, everybody = (fold_ids(settings, Protocol(pooled_weight=weight), data, pool) for weight in (0, 1))
    assert none != everybody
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


# A class's own default is its paper's. Where we depart from that, the config's files say so.
OURS = {"time_bins", "temporal_dropout", "log_variance", "bandwidth", "weight", "schedule"}


@pytest.mark.parametrize(
    "method", ["dann", "mtdann", "dcjnn", "damsdaf", "msdan", "wdan", "fine_tune", "tangent_ensemble"]
)
def test_the_config_and_the_constructors_agree(method):
    config = compose([f"method={method}", "augment=[noise,time_shift,channel_dropout]"]).config
    for node in nodes_with_a_target({key: config[key] for key in config.keys() & {"method", *NETWORK_KEYS}}):
        defaults = arguments_of(locate(node["_target_"], "test"))
        free = {"_target_", "model", *OURS}
        if node["_target_"] == "eegshift.encoders.WDAN":
            free |= {"dropout", "bands"}
        if node["_target_"] == "eegshift.encoders.DCJNN":
            free |= {"normalise"}
        assert {key: defaults[key] for key in node.keys() - free} == {
            key: node[key] for key in node.keys() - free
        }


@pytest.fixture
def own_files(tmp_path):
    (tmp_path / "method").mkdir()
    (tmp_path / "method/bare.yaml").write_text(
        "# @package _global_\nmethod:\n  _target_: eegshift.methods.Network\n"
    )
    (tmp_path / "method/mine.yaml").write_text(
        "# @package _global_\ndefaults: [csp_lda]\nmethod: {n_filters: 2}\n"
    )
    return tmp_path


@pytest.mark.parametrize(
    "keys", [[], ["regime=plain"], ["protocol=unseen"], ["method.electrode_start=false"]]
)
def test_a_network_in_a_users_file_gets_the_regime(keys, own_files):
    ours = compose(["method=source_only", *keys]).recipe["method"]
    with searching([own_files]):
        theirs = compose(["method=bare", *keys]).config["method"]
    assert theirs == {key: ours[key] for key in ("_target_", "subject_norm", "electrode_start")}


def test_other_commands_find_the_users_files_too(own_files):
    command(f"fit method=mine {SMALL} --config-dir {own_files} -o {own_files}/mine.safetensors")
    assert Decoder.load(own_files / "mine.safetensors").recipe["method"]["n_filters"] == 2
    command(f"calibration method=mine {SMALL} --config-dir={own_files} --trials 6 -o {own_files}/curve")
    assert "mine" in (own_files / "curve/report.html").read_text(encoding="utf-8")
