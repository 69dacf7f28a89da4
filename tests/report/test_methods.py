"""The Methods text, from stored records that are edited here: nothing is trained."""

import json
import shutil
from copy import deepcopy
from pathlib import Path

import pytest

from eegshift.decoder.recipe import locate
from eegshift.defaults import configured
from eegshift.experiment.config import options
from eegshift.migrations import settings_from
from eegshift.report.paper.column import Column
from eegshift.report.paper.methods import MethodsText

STORED = Path(__file__).parents[1] / "stored"
NO_ADAPTATION = "neither the model nor its scaling was fitted"


def column_of(run):
    """With its config in today's shape. The test may edit `manifest_of(column)`."""
    column = Column.of("Toy", {STORED / run: "Row"}, None)
    manifest = manifest_of(column)
    manifest["config"] = settings_from(manifest["config"])
    return column


def manifest_of(column):
    return column.entries["Row"].manifest


def text_of(column):
    return MethodsText(["Row"], [column], None).markdown()


def prose_of(column):
    return text_of(column).partition("###")[0]


def leaves(node, path=()):
    for name, value in node.items():
        if isinstance(value, dict) and value:
            yield from leaves(value, (*path, name))
        else:
            yield ".".join((*path, name)), node, name


def another(value):
    if isinstance(value, bool):
        return not value
    if isinstance(value, float):
        return value * (1 + 1e-9) + 1e-9  # no digit may be lost
    if isinstance(value, int | str):
        return value + type(value)(1)
    return [*value, 1] if isinstance(value, list) else 2


@pytest.mark.parametrize("run", ["msdan", "damsdaf", "tangent_ensemble"])
def test_each_key_that_changes_a_result_changes_the_text(run):
    column = column_of(f"format3/{run}")
    config = manifest_of(column)["config"]
    config["method"]["of_a_later_release"] = 1
    # tests/experiment/test_keys.py shows that the first of these leave a fold as it is.
    not_deciding = (
        "output_dir controls ladder tuned_on claim logger.name report checkpoint_minutes "
        "threads workers devices jobs_per_device"
    )
    stated_from_the_folds = "seed targets device data.path"
    others = {"protocol.name": "unseen", "protocol.class_shares": [0.7, 0.3]}
    first = text_of(column)
    unchanged = set()
    for key, node, name in leaves(config):
        value = node[name]
        node[name] = others.get(key, another(value))
        if text_of(column) == first:
            unchanged.add(key)
        node[name] = value
    assert unchanged == {*not_deciding.split(), *stated_from_the_folds.split()}


def test_the_contents_and_the_folds_change_the_text():
    column = column_of("format3/dann")
    manifest = manifest_of(column)
    texts = {text_of(column)}
    for node, name, value in [
        (manifest["data"], "identity", "of other files"),
        (manifest, "inputs", {"my_lab.Mine": "1" * 16}),
        (manifest, "inputs", {"my_lab.Mine": "2" * 16}),
        (manifest, "settled", {"encoder.bands": "narrow"}),
        (manifest, "device", "cuda:0"),
        (column.entries["Row"].folds[0].result, "seed", 7),
    ]:
        node[name] = value
        assert text_of(column) not in texts, name
        texts.add(text_of(column))


@pytest.mark.parametrize(
    ("run", "facts"),
    [
        ("format3/msdan", ["predicted with the target's", "gamma was 10", "Euclidean mean covariance"]),
        ("format3/tangent_ensemble", ["re-centred", "mirrored", "co-trained", "class boundaries"]),
        ("format3/damsdaf", ["selected by their accuracy on the target's labelled", "likeness"]),
        ("format3/mtdann", ["their predictions for the target agreed"]),
        ("format3/pretrained", ["replaced the sources"]),
        ("format1/fine_tune", ["trained again on the target's labelled trials"]),
        ("format1/fbcsp", [NO_ADAPTATION]),
    ],
)
def test_the_sentences_say_what_used_the_target(run, facts):
    prose = prose_of(Column.of("Toy", {STORED / run: "Row"}, None))
    assert [fact for fact in facts if fact not in prose] == []


def test_no_class_that_needs_the_target_is_said_to_do_without():
    column = column_of("format1/fbcsp")
    classes = {configured(f"method/{name}")["method"]["_target_"] for name in options("method")}
    for name in classes:
        manifest_of(column)["config"]["method"] = {"_target_": name}
        if locate(name, "method").needs_target:
            assert NO_ADAPTATION not in prose_of(column), name


@pytest.mark.parametrize(
    ("protocol", "said", "unsaid"),
    [("unseen", NO_ADAPTATION, "batch normalisation"), ("online", "after each trial", "training batch")],
)
def test_no_use_is_claimed_that_the_protocol_rules_out(protocol, said, unsaid):
    column = column_of("format3/dann")
    manifest_of(column)["config"]["protocol"]["name"] = protocol
    assert said in prose_of(column)
    assert unsaid not in prose_of(column)


def test_an_overridden_learning_rate_is_not_stated(tmp_path):
    shutil.copytree(STORED / "format3/dann", tmp_path / "run")
    record = json.loads((tmp_path / "run/run.json").read_text())
    record["config"]["method"]["model"]["lr"] = 0.05  # that release let it replace optimizer.lr
    (tmp_path / "run/run.json").write_text(json.dumps(record))
    column = column_of(tmp_path / "run")
    assert "learning rate 0.05" in text_of(column)
    assert "0.003" not in text_of(column)

    manifest_of(column)["config"]["method"]["model"]["_target_"] = "my_lab.Mine"
    column.entries["Row"].folds[0].history[0]["schedule/lr"] = 0.25
    assert "highest logged learning rate of 0.25" in prose_of(column)
    assert "0.05" not in prose_of(column)


def test_a_tuned_row_shows_each_targets_value():
    column = column_of("format3/dann")
    entry = column.entries["Row"]
    entry.manifest["tuning"] = {"ranges": {"aligner.adversarial.weight": "interval(0.01, 1)"}}
    other = deepcopy(entry.runs[0])
    other.manifest["config"]["aligner"]["adversarial"]["weight"] = 0.4
    other.manifest["folds"][0]["target"] = "b"
    object.__setattr__(entry, "runs", (*entry.runs, other))
    text = text_of(column)
    assert "at weight 0.1 to 0.4" in text
    for line in (
        "| aligner.adversarial.weight | 0.1 | Row (for a) |",
        "| aligner.adversarial.weight | 0.4 | Row (for b) |",
        "| aligner.adversarial.weight (searched) | interval(0.01, 1) | Row |",
        "| batch_size | 32 | Row |",
    ):
        assert line in text


def test_a_value_names_the_datasets_that_it_holds_for():
    columns = [Column.of(name, {STORED / "format3/dann": "Row"}, None) for name in ("A & B", "C")]
    manifest_of(columns[1])["config"]["batch_size"] = 8
    methods = MethodsText(["Row", "Lost"], columns, None)
    assert "| batch_size | 8 | Row (on C) |" in methods.markdown()
    assert r"{batch\_size}{32}{Row (on A \& B)}" in methods.latex()
