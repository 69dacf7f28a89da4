"""Faults in files and streams, as a user meets them."""

import csv
import logging
import re
import shutil
from copy import deepcopy
from dataclasses import replace
from html import unescape
from pathlib import Path

import mne
import numpy as np
import pytest

from eegshift import Decoder
from eegshift.cli import main
from eegshift.cli.meter import meter
from eegshift.datasets import DataSpec, load_dataset
from eegshift.decoder.live import LiveDecoder
from eegshift.defaults import configured
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.job import Job
from eegshift.preprocessing import Butterworth, Preprocessing, Resample
from eegshift.preprocessing.causal import CausalChain
from eegshift.preprocessing.filters import Chain
from eegshift.sweeps.folder import job_name
from eegshift.trials import Task
from tests.quality.heads import FEW, MANY, SFREQ, eeg, spoil
from tests.support import data_of, made_up, manifest, options, run_folds, write_study

CUES = 2 + 7 * np.arange(12)
BAND = Chain([Butterworth(8, 30)])


def write_run(path, signal, names):
    raw = mne.io.RawArray(1e-6 * signal, mne.create_info(list(names), SFREQ, "eeg"), verbose="error")
    classes = np.random.default_rng(0).permutation(["left_hand", "right_hand"] * 6)
    path.parent.mkdir(parents=True, exist_ok=True)
    raw.set_annotations(mne.Annotations(CUES, 0, classes)).save(path, fmt="double", verbose="error")


def loaded(folder, window=None, **keys):
    return load_dataset(DataSpec("files", path=folder, **keys), BAND, window)


def one_person(folder, signal, names):
    write_run(folder / "P1" / "run1_raw.fif", signal, names)
    return folder


def flagged(trials):
    steps = Preprocessing()
    steps.adapt(Task((), trials.without_labels()))
    return np.flatnonzero(steps.faulty(trials)).tolist(), steps.transform(trials).signals


def test_a_pop_marks_its_trial_if_it_is_read_and_is_named(tmp_path, capsys):
    folder = one_person(tmp_path, spoil(eeg(FEW, 86), "popping", 0, 19.5, 19.6), FEW)
    assert flagged(loaded(folder, (0, 4)).subjects["P1"])[0] == [2]
    assert flagged(loaded(folder, (1, 3)).subjects["P1"])[0] == []
    assert flagged(loaded(folder, channels=["Cz", "C4"]).subjects["P1"])[0] == []
    main(["inspect", str(folder)])
    assert re.search(
        r"C3 is popping in 1 of 12 trials, first in P1.run1_raw.fif at 19", capsys.readouterr().out
    )


@pytest.mark.parametrize("chain", [Chain, CausalChain])
@pytest.mark.parametrize(("start", "end"), [(15.8, 15.9), (20.05, 20.2), (14, 16)])
def test_a_fault_does_not_ring_into_the_trial_beside_it(tmp_path, chain, start, end):
    signal, steps = eeg(FEW, 86), chain([Butterworth(8, 30), Resample(100)])
    signals = []
    for name, own in (("clean", signal), ("pop", spoil(signal, "popping", 0, start, end, size=50))):
        spec = DataSpec("files", path=one_person(tmp_path / name, own, FEW))
        signals.append(load_dataset(spec, steps, (0, 4)).subjects["P1"].signals)
    assert np.std(signals[1][2, 0] - signals[0][2, 0]) < 0.3 * np.std(signals[0][2, 0])
    np.testing.assert_allclose(signals[1][2, 0, 100:300], signals[0][2, 0, 100:300], atol=0.01)


@pytest.mark.parametrize("offset", [0, 5000])
def test_trials_joined_with_zeros_are_clean(tmp_path, capsys, offset):
    times = np.arange(86 * SFREQ) / SFREQ
    folder = one_person(tmp_path, (eeg(FEW, 86) + offset) * ((times - 2) % 7 < 4), FEW)
    trials = loaded(folder, (0, 4)).subjects["P1"]
    assert (len(trials), flagged(trials)[0]) == (12, [])
    main(["inspect", str(folder)])
    assert "Faulty" not in capsys.readouterr().out


@pytest.mark.parametrize("kind", ["flat", "railed", "missing", "noisy", "absent"])
def test_a_faulty_channel_is_interpolated(tmp_path, kind):
    runs, row = [eeg(MANY, 86, seed) for seed in (1, 2)], MANY.index("C3")
    for name in ("clean", "faulty"):
        one_person(tmp_path / name, runs[0], MANY)
    write_run(tmp_path / "clean/P1/run2_raw.fif", runs[1], MANY)
    second = tmp_path / "faulty/P1/run2_raw.fif"
    if kind == "absent":
        write_run(second, np.delete(runs[1], row, 0), np.delete(MANY, row).tolist())
    else:
        write_run(second, spoil(runs[1], kind, row, 0 if kind == "flat" else 42, 86), MANY)
    data = loaded(tmp_path / "faulty")
    true, (faulty, mended) = loaded(tmp_path / "clean").subjects["P1"], flagged(data.subjects["P1"])
    assert data.geometry.ch_names == MANY
    assert faulty == list(range(12 if kind in ("flat", "absent") else 18, 24))
    assert np.array_equal(mended[:12], true.signals[:12])
    assert np.corrcoef(true.signals[18:, row].ravel(), mended[18:, row].ravel())[0, 1] > 0.95
    if kind == "absent":
        (layout := tmp_path / "layout.yaml").write_text(data.layout)
        assert load_dataset(DataSpec("files", layout=layout), BAND).fingerprint == data.fingerprint
        assert "C3" not in loaded(tmp_path / "faulty", quality=False).geometry.ch_names


@pytest.mark.parametrize("quality", [True, False])
@pytest.mark.parametrize("value", [3e38, -1e300, 1e20])
def test_an_absurd_sample_is_a_gap(tmp_path, quality, value):
    stored = dict(np.load(write_study(tmp_path, "a") / "a.npz"))
    stored["X"] = stored["X"].astype(float)
    stored["X"][3, 1, 40] = value
    np.savez(tmp_path / "a.npz", **stored)
    (trials,) = loaded(tmp_path, quality=quality).subjects.values()
    assert (len(trials), np.abs(trials.signals).max() < 100) == (24, True)


def keys_for(folder, *keys):
    return ["method=ea_csp_lda", "data=files", f"data.path={folder}", *keys]


def spoilt_study(folder, spoiler):
    stored = dict(np.load(write_study(folder, n=48, n_times=320, sessions=1) / "a.npz"))
    spoiler(stored["X"])
    np.savez(folder / "a.npz", **stored)
    return folder


def table(path):
    with Path(path).open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def scored(tmp_path_factory):
    def only_fold(folder, *keys, target="a"):
        (fold,) = run_folds(tmp_path_factory.mktemp("run"), *keys_for(folder, f"targets=[{target}]", *keys))
        return fold

    return only_fold


def test_the_key_names_other_folds(tmp_path):
    folder = spoilt_study(tmp_path, lambda x: None)
    on, off = (Job.load(compose(keys_for(folder, *keys))) for keys in ([], ["data.quality=false"]))
    assert on.work(on.folds()[0]) != off.work(off.folds()[0])
    assert job_name(on.settings) != job_name(off.settings)


def test_a_pop_is_scored_and_flagged_and_costs_the_other_trials_nothing(tmp_path, capsys):
    def pop(signals):
        signals[7, 0, 150:158] += 20_000

    folder, results = spoilt_study(tmp_path / "study", pop), {}
    for quality in ("false", "true"):
        keys = ["method=ea_csp_lda", "data=files", f"data.path={folder}", "targets=[a]", "workers=1"]
        main(["train", *keys, f"data.quality={quality}", f"output_dir={tmp_path / quality}"])
        (results[quality],) = table(tmp_path / quality / "results.csv")
    assert float(results["true"]["accuracy"]) > 0.95 > 0.75 > float(results["false"]["accuracy"])
    assert (results["true"]["n_test"], results["true"]["n_faulty"]) == ("48", "1")
    trials = table(tmp_path / "true" / "predictions.csv")
    assert [row["trial"] for row in trials if row["faulty"] == "1"] == ["7"]
    clean = np.mean([row["label"] == row["predicted"] for row in trials if row["faulty"] == "0"])
    assert float(results["true"]["clean_accuracy"]) == clean
    for text in (capsys.readouterr().out, (tmp_path / "true" / "report.html").read_text("utf-8")):
        assert "faulty in 2.1% of the tested trials" in text
        assert "on the clean trials alone: ea_csp_lda 100.0%" in text


@pytest.mark.parametrize("noisy", ["a", "abc"])
def test_noise_in_one_class_costs_no_trial_and_gives_no_score_of_one_class(tmp_path, scored, noisy):
    for path in write_study(tmp_path, n=48, n_times=320, sessions=1).glob(f"[{noisy}].npz"):
        stored = dict(np.load(path))
        rows = stored["y"] == "left_hand"
        stored["X"][rows] += np.random.default_rng(ord(path.stem)).normal(0, 200, stored["X"][rows].shape)
        np.savez(path, **stored)
    fold = scored(tmp_path)
    result, caveats = fold.result, manifest(fold.folder.parents[1])["caveats"]
    assert (result["n_test"], result["n_faulty"], "clean_accuracy" in result) == (48, 24, False)
    assert ("with the class left_hand" in " ".join(caveats)) == (noisy == "abc")
    if noisy == "abc":
        assert result["accuracy"] == 1


@pytest.mark.parametrize("keys", [["protocol=online"], ["protocol=unseen", "method=csp_lda"]])
def test_trials_that_the_protocol_hides_change_nothing(tmp_path, scored, keys):
    def dead_at_first(signals):
        signals[:16, 0] = 0

    def and_other_later(signals):
        signals[:, 0] = 0
        signals[16:] *= 0.1

    first, second = (
        scored(spoilt_study(tmp_path / spoiler.__name__, spoiler), "data.unit=uV", *keys).scored
        for spoiler in (dead_at_first, and_other_later)
    )
    assert first["faulty"].tolist() == [True] * 16 + [False] * 32
    np.testing.assert_array_equal(first["probabilities"][:16], second["probabilities"][:16])


def test_online_a_dead_electrode_is_followed_if_it_never_works(tmp_path, scored):
    outcome = scored(spoilt_study(tmp_path, lambda x: x[:, 2].fill(0)), "protocol=online")
    assert (outcome.result["n_faulty"], outcome.result["accuracy"] > 0.85) == (48, True)


def test_a_faulty_trial_is_not_observed():
    decoder, person = Decoder(compose(["method=ea_csp_lda"]).recipe), made_up("c", sessions=1)
    decoder.fit(Task((made_up("a"), made_up("b")), person.without_labels()))
    before, noisy = decoder.predict_proba(person), made_up("d", n=1)
    noisy.signals[:] *= 30
    for watcher in (decoder, deepcopy(decoder)):  # a copy holds what a file would
        watcher.observe(noisy)
        np.testing.assert_allclose(watcher.predict_proba(person), before, atol=1e-6)


def test_the_pretrained_decoder_ignores_electrodes_outside_its_layout(tmp_path, scored):
    for name, seed in (("a", 1), ("b", 2)):
        signal = spoil(eeg((*FEW, "FC5"), 86, seed), "noisy", 3, 40, 86)
        write_run(tmp_path / name / "run_raw.fif", signal, (*FEW, "FC5"))
    assert scored(tmp_path, "method=tangent_lr").result["n_faulty"] == 6
    assert scored(tmp_path, "method=pretrained").result["n_faulty"] == 0


def test_counts_are_of_the_chosen_sessions(tmp_path, scored, caplog):
    stored = dict(np.load(write_study(tmp_path, n=48) / "a.npz"))
    stored["X"][[0, 1, 30]] = 0
    stored["X"][[2, 3, 4, 31, 32], 0] = 0
    np.savez(tmp_path / "a.npz", **stored)
    assert scored(tmp_path, "data.sessions=[2]").result["n_faulty"] == 2
    assert "Dropped 1 trials without any signal" in caplog.text


def test_the_page_leads_with_a_dead_electrode_and_has_what_the_terminal_says(tmp_path, capsys):
    times = np.arange(86 * SFREQ) / SFREQ
    signal = spoil(eeg(MANY, 86) + 100 * np.sin(100 * np.pi * times), "bridged", 20, 0, 86)
    folder = one_person(tmp_path / "study", spoil(signal, "flat", MANY.index("C3"), 0, 86), MANY)
    main(["inspect", str(folder), "--report", str(tmp_path / "page.html")])
    page = unescape((tmp_path / "page.html").read_text("utf-8"))
    assert re.search(
        r'headline">Faulty electrodes in P1: C3 is flat in 12 of 12 .*; CP4, CP6 are bridged', page
    )
    verdicts = dict(re.findall(r'<th scope="row">(\w+)</th><td>([a-z]+)<', page))
    assert verdicts == dict.fromkeys(MANY, "good") | {"C3": "flat", "CP4": "bridged", "CP6": "bridged"}
    assert ('href="#P1"' in page, 'id="P1"' in page, "its class is left_hand" in page) == (True, True, True)
    said = [line.strip() for line in capsys.readouterr().out.splitlines() if line.startswith("  ")]
    assert [line for line in said if re.sub("^(warning|note): ", "", line) not in page] == []


@pytest.mark.parametrize(("extra", "is_spoilt"), [({}, False), ({"quality": False}, True)])
def test_a_fault_in_an_array_does_not_spoil_the_recentring(extra, is_spoilt):
    decoder, person = Decoder(compose(["method=ea_csp_lda"]).recipe | extra), made_up("c", sessions=1)
    person.signals[0, 0] *= 100
    decoder.fit(Task((made_up("a"), made_up("b")), person.without_labels()))
    right = decoder.predict_proba(person).argmax(1) == person.labels
    assert (right[1:].mean() < 0.8) == is_spoilt


def predicted(folder, *keys):
    main(["predict", "pretrained", str(folder), *keys, "-o", f"{folder}{len(keys)}.csv"])
    return table(f"{folder}{len(keys)}.csv")


def test_a_target_with_one_faulty_class_is_not_centred_on_the_other():
    decoder = Decoder(compose([]).recipe)
    steps = decoder.preprocessing
    data = load_dataset(DataSpec(n_subjects=4, n_sessions=1), steps.conditioning, steps.window)
    *sources, person = data.subjects.values()
    signals = np.array(person.signals)
    is_clean = person.labels == 0
    signals[~is_clean, 3] += np.random.default_rng(0).normal(0, 60, signals[~is_clean, 3].shape)
    target = replace(person, signals=signals).without_labels()
    decoder.fit(Task(tuple(sources), target))
    assert (decoder.faulty(target) == ~is_clean).all()
    assert np.mean(decoder.predict_proba(target).argmax(1)[is_clean] == 0) > 0.85


def test_predict_answers_every_trial_and_the_key_turns_the_flags_off(tmp_path, capsys):
    folder = one_person(tmp_path, spoil(eeg(FEW, 86), "flat", 0, 70, 86), FEW) / "P1"
    assert [row["faulty"] for row in predicted(folder)] == ["0"] * 10 + ["1"] * 2
    assert re.search(r"of 12\).*faulty in 2 .* clean ones alone: .* of 10\)", capsys.readouterr().out)
    assert [row["faulty"] for row in predicted(folder, "data.quality=false")] == ["0"] * 12


@pytest.mark.parametrize("keys", [[], ["--online"]])
def test_a_recording_of_one_class_is_refused(tmp_path, capsys, keys):
    folder = one_person(tmp_path, eeg(FEW, 86), FEW) / "P1"
    with pytest.raises(SystemExit) as stop:
        predicted(folder, "data.events={left_hand:left_hand,right_hand:left_hand}", *keys)
    assert "Every trial of P1 is marked left_hand" in f"{stop.value}{capsys.readouterr().err}"


@pytest.mark.parametrize("n_sessions", [2, 4])
def test_a_session_for_each_class_is_decoded(tmp_path, scored, n_sessions):
    stored = dict(np.load(write_study(tmp_path, n=48) / "a.npz"))
    stored["session"] = 2 * (np.arange(48) % (n_sessions // 2)) + (stored["y"] == "left_hand")
    np.savez(tmp_path / "a.npz", **stored)
    assert len(set(data_of(compose(keys_for(tmp_path))).subjects["a"].session)) == n_sessions // 2
    assert scored(tmp_path).result["accuracy"] > 0.95


def test_the_papers_presets_are_not_screened_and_the_key_is_checked():
    for name in options("experiment"):
        assert configured(f"experiment/{name}")["data"]["quality"] is False
    preset = compose(["experiment=msdan_iva"])
    assert (preset.config["data"]["quality"], "data.quality" in preset.changed) == (False, False)
    with pytest.raises(EegshiftError, match=r"data\.quality must be true or false"):
        DataSpec(quality="off")


def readings(names, signal, **keys):
    live = LiveDecoder(Decoder.pretrained(names), SFREQ, names, step=0.5, unit="uV", **keys)
    return list(live.readings(signal, np.arange(1, signal.shape[1] + 1) / SFREQ, 0))


@pytest.mark.parametrize(("kind", "end"), [("flat", 20), ("noisy", 20), ("popping", 10.2)])
def test_live_a_fault_stops_the_decisions_and_leaves_no_trace(kind, end, caplog):
    signal = eeg(FEW, 32)
    faulty = spoil(signal, kind, 0, 10.1, end, size=2)
    on, off = readings(FEW, faulty), readings(FEW, faulty, quality=False)
    touched = [reading for reading in on if 10.7 < reading.time < end + 3.75]
    assert [(r.is_withheld, r.is_sure, list(r.faults)) for r in touched] == [(True, False, ["C3"])] * len(
        touched
    )
    assert all(reading.is_sure for reading in off)
    assert all(reading.is_sure for reading in on if not 10.1 < reading.time < end + 5.5)
    assert "C3 is" in caplog.text
    assert "no decision" in (shown := meter(touched[-3], ("left", "right")).plain)
    assert "C3" in shown
    # Had the fault entered the re-centring, another size would have left another trace.
    larger = readings(FEW, spoil(signal, kind, 0, 10.1, end, size=2.1))
    np.testing.assert_allclose(larger[-1].probabilities, on[-1].probabilities, atol=1e-4)


@pytest.mark.parametrize(
    ("channel", "start", "goes_on"), [("FC5", 0, True), ("FC5", 17, True), ("C3", 17, False)]
)
def test_live_a_dense_montage_goes_on_without_a_minor_electrode(channel, start, goes_on):
    last = readings(MANY, spoil(eeg(MANY, 22), "flat", MANY.index(channel), start, 22))[-1]
    assert (last.is_sure, dict(last.faults)) == (goes_on, {channel: "flat"})


def test_real_imagery_is_hardly_touched_and_a_dead_electrode_costs_only_its_trials(
    real_data, tmp_path, scored, caplog
):
    caplog.set_level(logging.ERROR)
    for name in ("B01", "B08"):
        shutil.copy(real_data / "iv2b" / f"{name}.npz", tmp_path)
    stored = dict(np.load(real_data / "iv2b" / "B04.npz"))
    stored["X"][420:540, 0] = 0
    np.savez(tmp_path / "B04.npz", **stored)
    right = {}
    for quality in ("true", "false"):
        keys = ["protocol=loso_official", f"data.quality={quality}"]
        tested = scored(tmp_path, *keys, target="B04").scored
        intact = (tested["trial"] < 420) | (tested["trial"] >= 540)
        right[quality] = (tested["probabilities"].argmax(1) == tested["label"])[intact].mean()
        assert intact.sum() >= 118
        assert len(data_of(compose(keys_for(tmp_path, *keys))).subjects["B01"]) >= 595
    assert right["true"] > max(0.9, right["false"] + 0.05)
