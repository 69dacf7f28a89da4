import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import mne
import numpy as np
import pytest

from eegshift.decoder.live import LiveDecoder, StreamOptions
from eegshift.decoder.lsl import Wanted, declared_unit
from eegshift.errors import EegshiftError

LOOPBACK_ONLY = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
RECORDING = "mne_data/MNE-eegbci-data/files/eegmmidb/1.0.0/S010/S010R04.edf"


@pytest.fixture(scope="module")
def isolated():
    if not find_spec("mne_lsl"):
        pytest.skip("mne-lsl is not installed")
    alone = "import socket; assert len(socket.if_nameindex()) == 1"
    try:
        subprocess.run([*LOOPBACK_ONLY, sys.executable, "-c", alone], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("cannot make a network namespace with only loopback")
    return lambda *words: subprocess.run(
        [*LOOPBACK_ONLY, sys.executable, *map(str, words)],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=600,
    )


def test_a_replayed_recording_is_decoded_through_a_gap_and_a_drop(isolated, real_data, fitted, tmp_path):
    decoder, _ = fitted("method=tangent_lr", adapted=False)
    decoder.save(tmp_path / "decoder")
    raw = mne.io.read_raw_edf(real_data / RECORDING, verbose="error")
    pieces = np.split(raw.get_data(stop=24 * 160).astype(np.float32), 3, axis=1)
    np.savez(tmp_path / "samples.npz", pieces=pieces, names=raw.ch_names, sfreq=160)

    script = Path(__file__).with_name("lsl_replay.py")
    done = isolated(script, *(tmp_path / name for name in ("decoder", "samples.npz", "result.json")))
    assert done.returncode == 0, done.stderr

    live, expected = LiveDecoder(decoder, 160, raw.ch_names, step=1), []
    for piece in pieces:
        live.restart(160, raw.ch_names)
        expected += [[sample / 160, *probabilities] for sample, probabilities in live.push(piece)]
    result = json.loads((tmp_path / "result.json").read_text())
    assert result["classes"] == list(decoder.geometry.classes)
    np.testing.assert_allclose(np.array(result["received"])[:, 1:], np.array(expected)[:, 1:], atol=1e-5)
    # LSL corrects each time by its estimate of the clocks' offset.
    np.testing.assert_allclose(np.array(result["received"])[:, 0], np.array(expected)[:, 0], atol=0.2)
    header, *rows = done.stdout.splitlines()
    assert (header, len(rows)) == ("time,predicted,p_left_hand,p_right_hand", len(expected))


@pytest.mark.parametrize("options", [{"step": -1}, {"unit": "ohm"}, {"wait": 0}, {"name": "eegshift"}])
def test_bad_options_are_refused_before_any_stream_is_opened(options):
    with pytest.raises(EegshiftError):
        StreamOptions(**options)


def test_a_sitting_and_its_commands_with_a_stream_that_names_no_channels(isolated, tmp_path):
    done = isolated("-m", "tests.decoder.lsl_sitting", tmp_path)
    assert done.returncode == 0, done.stderr
    result = json.loads((tmp_path / "result.json").read_text())
    assert "--channels C3,Cz,C4" in result["unnamed"]
    assert "gives 2 names, but 'amp' has 4 channels" in result["too few"]
    assert "the handshake with it failed" in result["handshake"]
    assert "Several streams fit" in result["twins"]
    assert result["command"] in ("left_hand", "right_hand")

    raw = mne.io.read_raw_fif(next(tmp_path.glob("ann/session-01/*")), verbose="error")
    assert raw.ch_names == ["C3", "Cz", "C4"]
    # The stream declares millivolts, where its amplitude would suggest microvolts.
    assert raw.get_data().std() == pytest.approx(2e-3, rel=0.1)
    cues = [name for name in raw.annotations.description if name.startswith("class/")]
    assert cues == ["class/left_hand", "class/rest"] and "BAD_interrupted" in raw.annotations.description


def stream(name, stype, source_id=""):
    return SimpleNamespace(name=name, stype=stype, source_id=source_id)


MUSE, GYRO = stream("Muse", "EEG", "m1"), stream("Muse", "GYRO", "m1")
OTHER_MUSE, EXG, UNTYPED = stream("Muse", "EEG", "m2"), stream("Explore", "ExG"), stream("mine", "")


@pytest.mark.parametrize(
    ("wanted", "streams", "chosen"),
    [
        (Wanted(), [GYRO, MUSE, UNTYPED], MUSE),
        (Wanted(), [GYRO, EXG], EXG),
        (Wanted(), [GYRO, UNTYPED], None),
        (Wanted("Muse"), [GYRO, MUSE, EXG], MUSE),
        (Wanted("mine"), [MUSE, UNTYPED], UNTYPED),
        (Wanted(source_id="m2"), [MUSE, OTHER_MUSE], OTHER_MUSE),
        (Wanted("Muse", type="ppg"), [MUSE, GYRO], None),
    ],
)
def test_a_stream_is_chosen_by_name_type_and_source_id(wanted, streams, chosen):
    assert wanted.choose(streams) is chosen


@pytest.mark.parametrize("wanted", [Wanted(), Wanted("Muse")])
def test_two_amplifiers_are_never_chosen_between_silently(wanted):
    with pytest.raises(EegshiftError, match=r"m1.*m2.*--source-id"):
        wanted.choose([MUSE, OTHER_MUSE])


@pytest.mark.parametrize(
    ("units", "unit"),
    [
        (["microvolts", "uV", "g"], "uV"),
        (["0", "0", "0"], "V"),
        (["mV", "uV", "g"], None),
        ([None, None, None], None),
        (None, None),
    ],
)
def test_the_declared_unit_is_that_of_the_eeg_channels(units, unit):
    assert declared_unit(units, ["C3", "C4", "AccX"]) == unit
