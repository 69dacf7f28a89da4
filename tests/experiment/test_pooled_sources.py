"""Other datasets' people join a study's own sources, as far as those show that they help."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import yaml

from eegshift import Decoder
from eegshift.datamodules import CrossSubjectDataModule
from eegshift.datasets import DataSpec
from eegshift.errors import EegshiftError
from eegshift.preprocessing import Preprocessing
from eegshift.protocols import Protocol, train_rows
from eegshift.protocols.pooling import pooled
from eegshift.report.comparison import gather
from tests.experiment.sweeping import compare, rows, train
from tests.support import command, made_up_dataset, write_study

DENSE = [row + place for row in ("FC", "C", "CP") for place in "531z246"]


def swapped(data, rows_of=lambda name, trials: True):
    """With left and right exchanged in the trials that `rows_of` picks."""
    subjects = {
        name: replace(own, labels=np.where(rows_of(name, own), 1 - own.labels, own.labels))
        for name, own in data.subjects.items()
    }
    return replace(data, subjects=subjects)


def people_of(name, fold):
    return sum(source.startswith(f"{name}:") for source in fold.sources)


@pytest.fixture(scope="module")
def study_and_pool():
    others = made_up_dataset("abcd", n=48, seed=1)
    return made_up_dataset("abcd", n=16), pooled({"wrong": swapped(others), "right": others})


def test_a_set_that_helps_the_own_sources_joins_and_one_that_misleads_them_does_not(study_and_pool):
    study, pool = study_and_pool
    for fold in Protocol().folds(study, pool):
        assert people_of("right", fold) > people_of("wrong", fold) == 0
    for fold in Protocol().folds(swapped(study), pool):
        assert people_of("wrong", fold) > people_of("right", fold)


def test_no_scored_label_chooses_the_weight(study_and_pool):
    study, pool = study_and_pool
    # With two own sources, a third person's labels would turn the choice.
    study = swapped(study, lambda name, own: name == "b")
    protocol = Protocol(n_sources=2)
    changed = swapped(study, lambda name, own: name == "a")
    assert protocol.folds(changed, pool, ["a"]) == protocol.folds(study, pool, ["a"])
    assert protocol.folds(changed, pool) != protocol.folds(study, pool)

    official = Protocol("loso_official")
    changed = swapped(study, lambda name, own: ~train_rows(own))
    assert official.folds(changed, pool) == official.folds(study, pool)


@pytest.mark.parametrize(("weight", "count"), [(0, 0), (0.1, 1), (0.5, 2), (1, 4)])
def test_a_weight_is_the_share_of_each_sets_people_beside_the_same_own_sources(study_and_pool, weight, count):
    study, pool = study_and_pool
    protocol = Protocol("loso_official", n_sources=2, pooled_weight=weight)
    for fold, alone in zip(protocol.folds(study, pool), protocol.folds(study), strict=True):
        assert fold.sources[:2] == alone.sources
        sources = protocol.cut(fold, study, pool).task.sources
        assert [own.subject for own in sources] == list(fold.sources)
        assert [len(own) for own in sources] == [8, 8] + [48] * 2 * count


def test_a_group_shares_its_pooled_people(study_and_pool):
    folds = Protocol("grouped", groups=2, pooled_weight=0.5).folds(*study_and_pool)
    assert len({fold.sources for fold in folds}) == 2


def write_montage(folder, ch_names, classes=("left", "right"), sfreq=100, seed=0):
    """Two people, in whom every channel follows one shared signal."""
    folder.mkdir()
    random = np.random.default_rng(seed)
    for name in "ab":
        shared = random.standard_normal((24, 1, sfreq))
        signals = 10 * shared + 3 * random.standard_normal((24, len(ch_names), sfreq))
        np.savez(folder / f"{name}.npz", X=signals, y=np.resize(classes, 24), sfreq=sfreq, ch_names=ch_names)
    return DataSpec("files", path=folder)


def test_a_dense_set_is_interpolated_and_a_sparse_one_narrows_the_channels(tmp_path):
    study = write_montage(tmp_path / "study", DENSE, ("left", "right", "feet"))
    dense = write_montage(tmp_path / "dense", DENSE[2:], ("right", "tongue", "left"), sfreq=200, seed=1)
    protocol = Protocol(pooled_weight=1)
    data, pool = protocol.load(study, {"dense": dense})
    assert pool.geometry == data.geometry
    assert (data.geometry.ch_names, data.geometry.sfreq) == (tuple(DENSE), 100)
    assert data.geometry.classes == ("feet", "left_hand", "right_hand")
    assert list(pool.subjects["dense:a"].labels[:4]) == [2, 1, 2, 1]
    assert "interpolated: FC5, FC3" in " ".join(pool.caveats)
    assert "no feet trials" in " ".join(pool.caveats)

    module = CrossSubjectDataModule(
        study, "a", protocol, source_data={"dense": dense}, preprocessing=Preprocessing()
    )
    assert [own.subject for own in module.task.sources] == ["b", "dense:a", "dense:b"]
    signals = module.task.sources[1].signals
    assert np.corrcoef(signals[:, 0].ravel(), signals[:, -1].ravel())[0, 1] > 0.7

    sparse = write_montage(tmp_path / "sparse", ["FC3", "C3", "C4"], seed=2)
    data, pool = Protocol("cross_dataset").load(study, {"dense": dense, "sparse": sparse})
    assert (data.geometry.ch_names, data.geometry.classes) == (("C3", "C4"), ("left_hand", "right_hand"))
    assert "Only 2 of the 21 channels" in " ".join(data.caveats)


@pytest.fixture
def keys(tmp_path):
    """A study of a, b and c, and two sets that have an `a` too: a folder, and a file of the user's."""
    (tmp_path / "conf/data").mkdir(parents=True)
    lab = write_study(tmp_path / "lab", "a", n=48, seed=2)
    (tmp_path / "conf/data/my-lab.yaml").write_text(f"defaults: [files, _self_]\npath: {lab}\n")
    return [
        *("data=files", f"data.path={write_study(tmp_path / 'study')}", "method=csp_lda", "workers=1"),
        *(
            "source_data=[files,my-lab]",
            f"source_data.files.path={write_study(tmp_path / 'é', 'ab', seed=1)}",
        ),
        f"--config-dir={tmp_path / 'conf'}",
    ]


def test_a_run_counts_each_set_and_is_repeated_from_its_folder(keys, tmp_path):
    train(*keys, "protocol.pooled_weight=1", "controls=true", f"output_dir={tmp_path / 'run'}")
    first = rows(tmp_path / "run/results.csv")
    assert first[0]["sources"] == "b+c+files:a+files:b+my-lab:a"
    shares = json.loads((tmp_path / "run/run.json").read_text())["shares"]
    assert [(own["key"], own["subjects"], own["trials"]) for own in shares] == [
        ("data", 2, 48),
        ("source_data.files", 2, 48),
        ("source_data.my-lab", 1, 48),
    ]
    assert "33% from lab (1 subject)" in (tmp_path / "run/report.html").read_text()

    again = ["train", "--from", tmp_path / "run", "report=false", "controls=false", "workers=1"]
    command(*again, f"output_dir={tmp_path / 'again'}")
    assert rows(tmp_path / "again/results.csv") == first
    command(*again, "source_data=null", f"output_dir={tmp_path / 'alone'}")
    assert rows(tmp_path / "alone/results.csv")[0]["sources"] == "b+c"

    write_study(tmp_path / "lab", "a", n=48, seed=3)
    (tmp_path / "conf/data/my-lab.yaml").unlink()
    command(*again, f"output_dir={tmp_path / 'changed'}")
    folds = [{path.name for path in (tmp_path / name / "folds").iterdir()} for name in ("run", "changed")]
    assert folds[0].isdisjoint(folds[1])


def test_a_single_set_keeps_its_ids_across_datasets_and_is_repeated_too(keys, tmp_path):
    single = [*keys[:4], "source_data=files", f"source_data.path={tmp_path / 'é'}", "report=false"]
    train(*single, "protocol=cross_dataset", f"output_dir={tmp_path / 'run'}")
    assert rows(tmp_path / "run/results.csv")[0]["sources"] == "a+b"
    again = ["train", "--from", tmp_path / "run", "workers=1", "protocol=loso", "protocol.pooled_weight=1"]
    command(*again, f"output_dir={tmp_path / 'again'}")
    assert rows(tmp_path / "again/results.csv")[0]["sources"] == "b+c+files:a+files:b"


def test_two_single_sets_of_one_kind_are_two_rows(keys, tmp_path):
    (tmp_path / "conf/data/other.yaml").write_text(
        f"defaults: [files, _self_]\npath: {tmp_path / 'é'}\n", encoding="utf-8"
    )
    common = [*keys[:4], keys[-1], "targets=[a]", "report=false"]
    for name in ("my-lab", "other"):
        train(*common, f"source_data={name}", f"output_dir={tmp_path / name}")
    command("train", "--from", tmp_path / "other", "workers=1", f"output_dir={tmp_path / 'again'}")
    (table,), _ = gather([tmp_path / name for name in ("my-lab", "other", "again")])
    found = [(entry.name, len(entry.runs)) for entry in table.entries]
    assert found == [("csp_lda source_data=[my-lab]", 1), ("csp_lda source_data=[other]", 2)]


def test_other_trials_of_the_studys_own_people_are_a_caveat():
    study = DataSpec(n_subjects=3, n_trials=8, n_channels=3)
    more = replace(study, n_subjects=4, n_trials=12, subjects=[2, 3, 4])
    _, pool = Protocol().load(study, more)
    assert "The same people are in data and source_data: S02, S03." in pool.caveats
    _, pool = Protocol().load(study, replace(more, seed=1))
    assert not pool.caveats


def test_a_target_in_any_set_is_refused_whoever_is_drawn(keys, tmp_path):
    shutil.copy(tmp_path / "study/b.npz", tmp_path / "lab/z.npz")
    with pytest.raises(EegshiftError, match="b has the same trials as my-lab:z of source_data"):
        train(*keys, "protocol.pooled_weight=0", f"output_dir={tmp_path / 'run'}")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("protocol=within_subject", "would ignore source_data"),
        ("source_data=[1,2]", "lists datasets by name"),
        ("source_data=[iv2a,null]", "lists datasets by name"),
        ("protocol.pooled_weight=2", "auto or from 0 to 1"),
        ("source_data.subjects=[a]", "as in source_data.files.subjects"),
        ("+source_data.subjects=[a]", "Write each key as source_data.files.KEY"),
    ],
)
def test_mistakes(keys, tmp_path, mistake, message):
    with pytest.raises(EegshiftError, match=message):
        train(*keys, mistake, f"output_dir={tmp_path / 'run'}")


def test_a_searchs_winner_is_tested_on_the_study_but_not_on_a_set_that_it_learnt_from(tmp_path):
    study = write_study(tmp_path / "ours/eeg", "abc")
    other = write_study(tmp_path / "theirs/eeg", "abc", seed=1)
    keys = ["data=files", f"data.path={study}", "source_data=[files]", f"source_data.files.path={other}"]
    search = ["method=csp_lda", "sweep=custom", "method.n_filters=2,4", "hydra.sweeper.n_trials=1"]
    train("-m", *keys, *search, "workers=1", "report=false", f"output_dir={tmp_path / 'search'}")
    again = ["train", "--from", tmp_path / "search/best.yaml", "workers=1", "report=false"]
    command(*again, f"output_dir={tmp_path / 'run'}")
    assert [row["target"] for row in rows(tmp_path / "run/results.csv")] == ["a"]
    with pytest.raises(EegshiftError, match="was tuned on trials of a"):
        command(*again, f"data.path={other}", "source_data=null", f"output_dir={tmp_path / 'leak'}")


def test_a_decoder_is_fitted_on_the_pool(keys, tmp_path):
    pool = ["source_data=[files]", keys[5], "protocol.pooled_weight=1"]
    command("fit", *keys[:3], *pool, "-o", tmp_path / "pool.safetensors")
    assert Decoder.load(tmp_path / "pool.safetensors").provenance.sources == (*"abc", "files:a", "files:b")


def test_a_table_ranks_pooled_rows_with_the_others_and_says_how_they_were_made(keys, tmp_path):
    table = {
        "common": [*keys[:3], keys[5]],
        "rows": {
            "Own": ["seed=0"],
            "Alike": ["source_data=[files]", "protocol.pooled_weight=1"],
            "Chosen": ["source_data=[files]"],
        },
        "reference": "Own",
    }
    out = compare(yaml.safe_dump(table, sort_keys=False), tmp_path)
    methods = (out / "methods.md").read_text()
    assert "For Alike, all subjects of é joined the study's own sources" in methods
    assert "For Chosen, subjects of é, drawn at random, joined" in methods
    assert "50% from study itself (2 subjects) and 50% from é (2 subjects)" in methods
    assert "compared with Own" in methods
