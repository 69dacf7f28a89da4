import hashlib
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eegshift.datasets import DataSpec, load_dataset
from eegshift.datasets.public import berlin, download, moabb_sets
from eegshift.errors import EegshiftError
from tests.datasets import studies
from tests.datasets.public import layouts
from tests.datasets.public.servers import serve
from tests.datasets.studies import only


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda seconds: None))


def load(kind, root, **settings):
    return load_dataset(DataSpec(kind, root=root, **settings))


def place(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        (folder / Path(name).name).write_bytes(data)


def assert_cue_and_unit(trials, atol=0.1):
    assert_allclose(trials.signals[:, 0, round((1 - trials.tmin) * trials.sfreq)], layouts.SPIKE, atol=atol)


def test_iva_is_downloaded_once_and_read_whole(tmp_path, log):
    with layouts.iva_server() as server:
        dataset = load("iva", tmp_path, url=server.url)
        load("iva", tmp_path, url=server.url, window=(0, 2))
    assert len(server.requested) == 10
    assert log.text.count("Please cite: Dornhege") == 1
    assert tuple(dataset.subjects) == layouts.IVA_SUBJECTS
    trials = dataset.subjects["al"]
    assert_cue_and_unit(trials)
    assert [trials.classes[y] for y in trials.labels] == [
        ("right_hand", "feet")[y - 1] for y in layouts.labels(16)
    ]
    assert trials.split.tolist() == ["train"] * 12 + ["test"] * 4
    assert dataset.geometry.window == (0, 3.5)
    assert dataset.positions["PCP1"] == (1, -1)
    assert "Dornhege" in dataset.citation


def test_iva_placed_by_hand_and_its_labels_checked(tmp_path):
    place(tmp_path, layouts.iva_files())
    assert_cue_and_unit(only(load("iva", tmp_path, subjects=["aa"])))
    place(tmp_path, {"true_labels_aa.mat": layouts.mat(true_y=3 - layouts.labels(16))})
    with pytest.raises(EegshiftError, match=r"true_labels_aa\.mat disagrees"):
        load("iva", tmp_path, subjects=["aa"])
    place(tmp_path, {"data_set_IVa_al_mat.zip": b"PK"})
    with pytest.raises(EegshiftError, match=r"IVa_al_mat\.zip.*Delete it"):
        load("iva", tmp_path, subjects=["al"])


def test_msdan_trains_on_iva_from_the_command_line(tmp_path):
    with layouts.iva_server() as server:
        options = [f"data.url={server.url}", f"data.root={tmp_path}", f"output_dir={tmp_path / 'run'}"]
        options.append("targets=[ay]")
        done = subprocess.run(
            [sys.executable, "train.py", "method=msdan", "data=iva", "trainer.max_steps=2", *options],
            cwd=Path(__file__).parents[3],
            capture_output=True,
            text=True,
        )
    assert done.returncode == 0, done.stderr
    assert len((tmp_path / "run" / "predictions.csv").read_text().splitlines()) == 1 + 16


def test_iv1(tmp_path, monkeypatch, log):
    files = layouts.iv1_files()
    with serve(files) as server:
        with pytest.raises(EegshiftError, match="SHA-256"):
            load("iv1", tmp_path, url=server.url)
        monkeypatch.setattr(berlin, "IV1_SHA256", hashlib.sha256(*files.values()).hexdigest())
        trials = load("iv1", tmp_path, url=server.url, subjects=["a", "b"]).subjects["a"]
    assert_cue_and_unit(trials)
    assert_array_equal(trials.labels, layouts.labels(8) - 1)
    assert trials.classes == ("first", "second")
    assert "Classes differ by subject" in log.text
    named = load("iv1", tmp_path, subjects=["b", "g"], events={"left": "left", "right": "right"})
    assert named.geometry.classes == studies.CLASSES


def test_ii3(tmp_path):
    with pytest.raises(EegshiftError, match=r"competition/ii/.*dataset_BCIcomp1\.mat.*bci-ii-iii"):
        load("ii3", tmp_path)
    place(tmp_path / "bci-ii-iii", layouts.ii3_files())
    trials = only(load("ii3", tmp_path))
    assert_cue_and_unit(trials)
    assert_array_equal(trials.labels, [*layouts.labels(8) - 1, *2 - layouts.labels(8)])
    assert trials.split.tolist() == ["train"] * 8 + ["test"] * 8


def test_a_download_is_retried(tmp_path):
    with serve({"a": b"x" * 1000}, faults=[503, "cut"]) as server:
        assert download.fetch(f"{server.url}/a", tmp_path / "a").read_bytes() == b"x" * 1000
    (tmp_path / "plain").touch()
    assert (tmp_path / "a").stat().st_mode == (tmp_path / "plain").stat().st_mode


@pytest.mark.parametrize(
    ("files", "faults", "cause"),
    [
        ({}, [], "answered 404"),
        ({"s01.mat": b"x" * 1000}, ["cut"] * 3, "broke off"),
        ({"s01.mat": b"<!DOCTYPE html>"}, [], "web page"),
        ({"s01.mat": b"\xef\xbb\xbf\n<html>"}, [], "web page"),
        ({"s01.mat": '<?xml version="1.0"?><Error>'.encode("utf-16")}, [], "web page"),
    ],
)
def test_a_failed_download_names_address_and_place_and_leaves_nothing(files, faults, cause, tmp_path):
    with serve(files, faults) as server, pytest.raises(EegshiftError, match=cause) as caught:
        load("cho2017", tmp_path, url=server.url, subjects=[1])
    assert f"{server.url}/s01.mat" in str(caught.value)
    assert str(tmp_path / "MNE-gigadb-data") in str(caught.value)
    assert (len(server.requested), [path for path in tmp_path.rglob("*") if path.is_file()]) == (3, [])


def test_jobs_that_need_one_file_fetch_it_once(tmp_path):
    with serve({"a": b"x" * 10**6}) as server, ThreadPoolExecutor(4) as pool:
        sizes = pool.map(lambda _: download.fetch(f"{server.url}/a", tmp_path / "a").stat().st_size, range(4))
        assert (list(sizes), server.requested) == ([10**6] * 4, ["/a"])


def test_moabb_gets_the_users_arguments_and_provider_and_no_file_is_hashed(tmp_path, monkeypatch):
    import moabb.datasets.utils

    class Licensed:
        paradigm, subject_list, interval, doi = "imagery", (1,), (0, 4), None
        event_id = studies.CLASSES

        def __init__(self, accept=False):
            self.accept = accept

        def data_path(self, subject):
            if not self.accept:
                raise AttributeError("You must accept the licence")
            return [tmp_path / "set"]

        def get_data(self, subjects):
            assert os.environ["MOABB_DOWNLOAD_PROVIDER"] == "nemar"
            return {1: {"0": {"0": studies.as_raw(studies.make_run())}}}

    place(tmp_path / "set", {"everybody.bin": b"x"})
    monkeypatch.setattr(moabb.datasets.utils, "dataset_list", [Licensed])
    monkeypatch.delattr("eegshift.datasets.surveying.file_hash")
    monkeypatch.setenv("MOABB_DOWNLOAD_PROVIDER", "nemar")
    with pytest.raises(EegshiftError, match=r"data\.arguments=\{accept:true\}"):
        load("moabb", tmp_path, name="Licensed")
    with pytest.raises(EegshiftError, match="mean 'accept'"):
        load("moabb", tmp_path, name="Licensed", arguments={"acept": True})
    dataset = load("moabb", tmp_path, name="Licensed", arguments={"accept": True})
    studies.assert_holds(only(dataset), studies.make_run())


def test_the_default_root_is_mnes(tmp_path, monkeypatch):
    import mne

    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.delenv("MNE_DATA", raising=False)
    mne.set_config("MNE_DATA", str(tmp_path / "eeg"), set_env=False)
    assert download.data_root(DataSpec("iva")) == tmp_path / "eeg"


@pytest.mark.parametrize(
    ("kind", "stem", "runs", "n_chans", "classes", "cue_after", "sessions"),
    [
        ("iv2a", "001-2014/A03", (2, 1), 22, ("left hand", "right hand", "feet", "tongue"), 2, [0, 0, 1]),
        ("iv2b", "004-2014/B03", (3, 2), 3, ("left hand", "right hand"), 3, [0, 1, 2, 3, 4]),
    ],
)
def test_graz_sets_through_moabb(kind, stem, runs, n_chans, classes, cue_after, sessions, tmp_path, capfd):
    files = {
        f"{stem}{part}.mat": layouts.bnci_file(seed, n_runs, n_chans + 3, classes, cue_after)
        for seed, (part, n_runs) in enumerate(zip("TE", runs, strict=True))
    }
    with serve(files) as server:
        trials = load(kind, tmp_path, url=server.url, subjects=[3]).subjects[stem[-3:]]
    assert_cue_and_unit(trials)
    assert trials.signals.shape[1:] == (n_chans, 1000)
    expected = [classes[y - 1].replace(" ", "_") for y in layouts.labels(4, len(classes))]
    assert [trials.classes[y] for y in trials.labels[:4]] == expected
    assert trials.session[::4].tolist() == sessions
    assert trials.split[::4].tolist() == ["train"] * runs[0] + ["test"] * runs[1]
    assert capfd.readouterr().out == ""


def test_cho2017_gives_no_label_away_by_order_or_offset(tmp_path):
    with serve({"s01.mat": layouts.cho2017_file()}) as server:
        trials = only(load("cho2017", tmp_path, url=server.url, subjects=[1]))
    assert_cue_and_unit(trials, atol=1)
    assert trials.signals.shape == (12, 64, 1536)
    assert trials.order is None
    assert_array_equal(trials.labels, trials.index // 6)
    assert np.abs(trials.signals.mean(axis=(1, 2))).max() < 0.5


def test_physionet_reads_the_runs_that_the_events_need(tmp_path):
    folder = tmp_path / "MNE-eegbci-data/files/eegmmidb/1.0.0/S001"
    folder.mkdir(parents=True)
    names = [f"{row}z." for row in ("Fp", "AF", "F", "FC", "C", "CP", "P", "PO", "O", "I")] + ["Fp1.", "Fp2."]
    runs = {number: studies.make_run(number, 160, names) for number in (6, 10, 14)}
    for number, run in runs.items():
        raw = studies.as_raw(run, [f"T{label + 1}" for label in run.labels])
        raw.export(folder / f"S001R{number:02d}.edf", verbose="error")
    settings = {"subjects": [1], "events": {"hands": "hands", "feet": "feet"}}
    environment = dict(os.environ)
    trials = load("physionet", tmp_path, **settings).subjects["S001"]
    assert dict(os.environ) == environment
    assert_allclose(trials.signals, np.concatenate([run.epochs() for run in runs.values()]), atol=2e-3)
    assert [trials.classes[y] for y in trials.labels[:2]] == ["hands", "feet"]

    with (
        serve({"S001/S001R04.edf": b"not the real run"}) as server,
        pytest.raises(EegshiftError, match="SHA"),
    ):
        load("physionet", tmp_path, subjects=[1], url=server.url)
    (folder / "S001R10.edf").write_bytes((folder / "S001R10.edf").read_bytes()[:9000])
    with pytest.raises(EegshiftError, match=r"S001R10\.edf is cut off.*download"):
        load("physionet", tmp_path, **settings)


def test_physionets_four_classes_are_one_session(tmp_path):
    folder = tmp_path / "MNE-eegbci-data/files/eegmmidb/1.0.0/S001"
    folder.mkdir(parents=True)
    names = [f"{row}z." for row in ("Fp", "AF", "F", "FC", "C", "CP", "P", "PO", "O", "I")] + ["Fp1.", "Fp2."]
    expected = []
    for number in range(4, 15, 2):
        run = studies.make_run(number, 160, names)
        raw = studies.as_raw(run, [f"T{label + 1}" for label in run.labels])
        raw.export(folder / f"S001R{number:02d}.edf", verbose="error")
        classes = ("left_hand", "right_hand") if number in (4, 8, 12) else ("hands", "feet")
        expected += [classes[label] for label in run.labels]
    events = {name: name for name in expected}
    trials = load("physionet", tmp_path, subjects=[1], events=events).subjects["S001"]
    assert [trials.classes[label] for label in trials.labels] == expected
    # Re-centring each run alone would remove what sets the two pairs of classes apart.
    assert len(trials.classes) == 4 and len(set(trials.session)) == 1


def test_any_moabb_set(tmp_path, monkeypatch):
    files = {
        f"S01{part}.mat": layouts.bnci_file(seed, 2, 15, ("right hand", "feet"), 3, 512)
        for seed, part in enumerate("TE")
    }
    place(tmp_path / "MNE-bnci-data/~bci/database/002-2014", files)
    dataset = load("moabb", tmp_path, name="BNCI2014_002", subjects=[1])
    assert_cue_and_unit(dataset.subjects["S01"])
    assert (dataset.geometry.window, dataset.geometry.classes) == ((0, 5), ("feet", "right_hand"))
    assert "doi:" in dataset.citation

    monkeypatch.delattr(moabb_sets, "_dataset")  # a cached set does not need MOABB
    assert load("moabb", tmp_path, name="BNCI2014_002", subjects=[1]).fingerprint == dataset.fingerprint


@pytest.mark.parametrize(
    ("name", "message"),
    [(None, r"data\.name"), ("Zhou2061", "Zhou2016"), ("BNCI2014_008", "p300"), ("BNCI2003_004", "data=iva")],
)
def test_moabb_names_that_will_not_do(name, message, tmp_path):
    with pytest.raises(EegshiftError, match=message):
        load("moabb", tmp_path, name=name)


def test_without_downloads_every_missing_file_is_named(tmp_path):
    (tmp_path / "true_labels_al.mat").touch()
    with pytest.raises(EegshiftError, match=r"data\.download=false") as refusal:
        load_dataset(DataSpec("iva", root=tmp_path, download=False))
    lines = str(refusal.value).splitlines()[1:]
    assert len(lines) == 9
    assert lines[-1].endswith(str(tmp_path / "bci-iii-iva" / "true_labels_ay.mat"))


def stand_in(monkeypatch, folder, sessions):
    """A MOABB set of one person, whose runs are made from these seeds."""
    import moabb.datasets.utils

    class StandIn:
        paradigm, subject_list, interval, doi = "imagery", (1,), (0, 4), None
        event_id = studies.CLASSES

        def data_path(self, subject):
            return [folder / "set"]

        def get_data(self, subjects):
            return {
                1: {
                    session: {run: studies.as_raw(studies.make_run(seed)) for run, seed in runs.items()}
                    for session, runs in sessions.items()
                }
            }

    place(folder / "set", {"1.bin": b"x"})
    monkeypatch.setattr(moabb.datasets.utils, "dataset_list", [StandIn])


def test_moabbs_split_may_stand_in_the_runs(tmp_path, monkeypatch):
    stand_in(monkeypatch, tmp_path, {"0": {"0train": 0, "1train": 1, "2test": 2}})
    trials = only(load("moabb", tmp_path, name="StandIn"))
    assert trials.split.tolist() == ["train"] * 16 + ["test"] * 8


def test_moabbs_executed_movements_are_left_out(tmp_path, monkeypatch, log):
    stand_in(monkeypatch, tmp_path, {"1imagination": {"0": 0}, "0execution": {"0": 1}})
    studies.assert_holds(only(load("moabb", tmp_path, name="StandIn")), studies.make_run(0))
    assert "Left out 0execution" in log.text
    studies.assert_holds(only(load("moabb", tmp_path, name="StandIn", task="executed")), studies.make_run(1))


@pytest.fixture
def downloaded_set(tmp_path, monkeypatch):
    """A set that MOABB's own downloader fetches from its `url`, and whose mirror is a folder."""
    import moabb.datasets.utils
    from moabb.datasets.download import data_dl

    class Fetched:
        paradigm, subject_list, interval, doi, nemar_id = "imagery", (1,), (0, 4), "10.0/x", None
        metadata = SimpleNamespace(documentation=SimpleNamespace(license="CC0"))
        event_id = studies.CLASSES

        def data_path(self, subject):
            return [data_dl(f"{self.url}/1.bin", "FETCHED")]

        def sourcedata_path(self, subject):
            place(tmp_path / "mirror", {"1.bin": b"x"})
            return str(tmp_path / "mirror")

        def get_data(self, subjects):
            return {1: {"0": {"0": studies.as_raw(studies.make_run())}}}

    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.setenv("EEGSHIFT_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("MOABB_DOWNLOAD_PROVIDER", raising=False)
    monkeypatch.setattr(moabb.datasets.utils, "dataset_list", [Fetched])
    return Fetched


def test_moabb_verifies_certificates_and_shows_the_terms(downloaded_set, tmp_path, monkeypatch, log):
    certificate = tmp_path / "own.pem"
    with serve({"1.bin": b"x"}, certificate=certificate) as server:
        downloaded_set.url = server.url
        with pytest.raises(EegshiftError, match=r"certificate was not accepted.*REQUESTS_CA_BUNDLE"):
            load("moabb", tmp_path, name="Fetched")
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(certificate))
        studies.assert_holds(only(load("moabb", tmp_path, name="Fetched")), studies.make_run())
    assert "Its terms: CC0. Please cite: MOABB's Fetched, doi:10.0/x" in log.text


def test_moabbs_mirror_stands_in_for_a_dead_publisher(downloaded_set, tmp_path, monkeypatch):
    downloaded_set.nemar_id = "nm0"
    with serve({}) as server:
        downloaded_set.url = server.url
        with monkeypatch.context() as only_the_publisher, pytest.raises(EegshiftError, match="answered 404"):
            only_the_publisher.setenv("MOABB_DOWNLOAD_PROVIDER", "upstream")
            load("moabb", tmp_path, name="Fetched")
        studies.assert_holds(only(load("moabb", tmp_path, name="Fetched")), studies.make_run())


def test_the_mirror_fills_in_a_named_set(tmp_path, monkeypatch):
    from moabb.datasets import gigadb

    place(tmp_path / "mirror", {"s01.mat": layouts.cho2017_file()})
    monkeypatch.setenv("_MNE_FAKE_HOME_DIR", str(tmp_path))
    monkeypatch.delenv("MOABB_DOWNLOAD_PROVIDER", raising=False)
    monkeypatch.setattr(gigadb.Cho2017, "sourcedata_path", lambda self, subject: str(tmp_path / "mirror"))
    with serve({}) as server:
        monkeypatch.setattr(moabb_sets, "GIGADB_URL", f"{server.url}/mat/")
        monkeypatch.setattr(gigadb, "GIGA_URL", f"{server.url}/mat/")
        assert_cue_and_unit(only(load("cho2017", tmp_path / "root", subjects=[1])), atol=1)
