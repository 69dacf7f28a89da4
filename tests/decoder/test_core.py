import json
import sys
from copy import deepcopy
from dataclasses import replace

import mne
import numpy as np
import pytest
from safetensors.numpy import save_file

from eegshift import Decoder
from eegshift.errors import EegshiftError
from eegshift.trials import Task
from tests.support import read_arrays


@pytest.fixture(scope="module")
def classical(fitted):
    return fitted("method=tangent_lr")


@pytest.fixture(scope="module")
def network_file(fitted, tmp_path_factory):
    path = tmp_path_factory.mktemp("network") / "dann.safetensors"
    fitted("method=dann")[0].save(path)
    return path


def edited(path, folder, settings=None, arrays=None):
    """A copy of a decoder file with other values at dotted keys of its header, or other arrays."""
    state, metadata = read_arrays(path)
    header = json.loads(metadata["eegshift"])
    for key, value in (settings or {}).items():
        *parents, last = key.split(".")
        node = header
        for name in parents:
            node = node[name]
        node[last] = value
    save_file(state | (arrays or {}), folder / "edited.safetensors", {"eegshift": json.dumps(header)})
    return folder / "edited.safetensors"


def rhythms(sfreq, n_channels, seconds=5):
    """The same six trials of in-band sinusoids at any rate."""
    rng, times = np.random.default_rng(0), np.arange(round(seconds * sfreq)) / sfreq
    hertz, phase = rng.uniform(9, 26, (6, n_channels, 20, 1)), rng.uniform(0, 7, (6, n_channels, 20, 1))
    return 3 * np.sin(2 * np.pi * hertz * times + phase).sum(2)


def test_input_is_reordered_resampled_and_rescaled(classical):
    decoder, _ = classical
    names = decoder.geometry.ch_names
    expected = decoder.predict_proba(decoder.trials(rhythms(128, 8), 128, names))
    assert np.ptp(expected[:, 0]) > 0.2

    info = mne.create_info(
        [f"EEG {name.upper()}" for name in names[::-1]] + ["eye"], 500, ["eeg"] * 8 + ["eog"]
    )
    volts = 1e-6 * np.concatenate([rhythms(500, 8)[:, ::-1], rhythms(500, 1)], axis=1)
    trials = decoder.trials(mne.EpochsArray(volts, info, verbose="error"))
    np.testing.assert_allclose(decoder.predict_proba(trials), expected, atol=0.03)


def test_missing_channels_are_named(classical):
    decoder, _ = classical
    first, *others = decoder.geometry.ch_names
    with pytest.raises(EegshiftError, match=f"Missing channels: {first}\\."):
        decoder.trials(rhythms(128, 7), 128, others)


def test_sessions_are_told_by_content_not_by_number(classical):
    decoder, person = classical
    expected, later = decoder.predict_proba(person), person.session == 1
    as_own_file = replace(person.take(later), session=np.zeros(later.sum(), int))
    assert not np.allclose(decoder.predict_proba(as_own_file), expected[later], atol=0.01)
    np.testing.assert_allclose(
        decoder.predict_proba(decoder.provenance.renumbered(as_own_file)), expected[later]
    )


def test_new_trials_join_the_session_of_their_known_neighbours(classical):
    decoder, person = deepcopy(classical[0]), classical[1]
    decoder.adapt(Task((), person.without_labels().take(slice(None, None, 2))))
    swapped = replace(person, session=1 - person.session)
    assert (decoder.provenance.renumbered(swapped).session == person.session).all()


def test_an_unknown_recording_is_decoded_alike_under_any_session_number(classical):
    decoder, person = classical
    unknown = replace(person, signals=1.5 * person.signals)
    first, second = (
        decoder.predict_proba(
            decoder.provenance.renumbered(replace(unknown, session=np.full(len(person), n)))
        )
        for n in (0, 1)
    )
    np.testing.assert_array_equal(first, second)


def test_adapting_again_forgets_the_earlier_trials(classical):
    decoder, person = deepcopy(classical[0]), classical[1]
    decoder.adapt(Task((), person.without_labels().take(slice(10)), person.take(slice(10, 20))))
    assert decoder.provenance.seen(person).tolist() == ["unlabelled"] * 10 + ["labelled"] * 10 + [""] * 12
    assert decoder.provenance.sources == classical[0].provenance.sources


@pytest.mark.parametrize(
    "target", ["this.s", "eegshift.storage.write_text", "eegshift.methods.import_module"]
)
@pytest.mark.parametrize("key", ["method", "method.encoder", "preprocess.steps.bandpass"])
def test_a_file_names_only_public_parts(network_file, tmp_path, key, target):
    with pytest.raises(EegshiftError, match="not a part of eegshift"):
        Decoder.load(edited(network_file, tmp_path, {f"recipe.{key}._target_": target}))
    assert "this" not in sys.modules


def test_a_trusted_class_is_loaded(network_file, tmp_path):
    target = "eegshift.encoders.eegnet.EEGNet"
    path = edited(network_file, tmp_path, {"recipe.method.encoder._target_": target})
    with pytest.raises(EegshiftError, match=f"--trust {target}"):
        Decoder.load(path)
    assert Decoder.load(path, trusted=[target]).recipe["name"] == "dann"


@pytest.mark.parametrize(
    ("settings", "arrays"),
    [
        ({"geometry.n_times": 10**7}, None),
        ({"geometry.sfreq": 1e9}, None),
        ({"recipe.method.head.hidden": 10**8}, None),
        ({"recipe.method.ensemble": 10**9}, None),
        ({"recipe.method.search": {name: list(range(30)) for name in "abc"}}, None),
        ({"recipe.preprocess.steps.bandpass.order": 5000}, None),
        ({"recipe.name": "x" * 2_000_000}, None),
        (None, {"method.layout": np.ones(2000, int)}),
    ],
)
def test_declared_sizes_are_refused(network_file, tmp_path, settings, arrays):
    with pytest.raises(EegshiftError, match=r"edited\.safetensors is not loaded"):
        Decoder.load(edited(network_file, tmp_path, settings, arrays))


@pytest.mark.parametrize(
    ("settings", "arrays", "message"),
    [
        ({"format": 99}, None, "Upgrade eegshift"),
        ({"recipe": []}, None, "not a whole eegshift decoder"),
        ({"geometry.classes": ["a", "b", "c"]}, None, "not a whole eegshift decoder"),
        (None, {"preprocess.recentre.references": np.ones((1, 3, 3))}, "not a whole eegshift decoder"),
        (None, {"provenance.sessions": np.zeros(2)}, "not a whole eegshift decoder"),
    ],
)
def test_damage_is_found_on_loading(network_file, tmp_path, settings, arrays, message):
    with pytest.raises(EegshiftError, match=message):
        Decoder.load(edited(network_file, tmp_path, settings, arrays))


def test_other_files_are_refused(network_file, tmp_path):
    (tmp_path / "cut").write_bytes(network_file.read_bytes()[:-100])
    save_file({"a": np.zeros(1)}, tmp_path / "arrays")
    for name, message in {"cut": "cut off", "absent": "missing", "arrays": "no decoder"}.items():
        with pytest.raises(EegshiftError, match=message):
            Decoder.load(tmp_path / name)
