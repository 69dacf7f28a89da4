from dataclasses import replace

import numpy as np
import pytest

from eegshift.decoder.core import unnamed_trials
from eegshift.decoder.live import LiveDecoder, predict_online
from eegshift.errors import EegshiftError
from eegshift.preprocessing.causal import CausalChain

SFREQ, WINDOW = 256, 768
SIGNAL = 10 * np.random.default_rng(0).standard_normal((8, 4 * WINDOW))


@pytest.fixture(scope="module")
def decoder(fitted):
    return fitted("method=tangent_lr", adapted=False)[0]


def decisions(decoder, signal, cuts=(), names=None, **options):
    """Probabilities by the position of the last sample used."""
    live = LiveDecoder(decoder, SFREQ, names or decoder.geometry.ch_names, **options)
    chunks = zip([0, *cuts], np.split(signal, list(cuts), axis=1), strict=True)
    return {start + sample: p for start, chunk in chunks for sample, p in live.push(chunk)}


def assert_same(first, second):
    assert list(first) == list(second)
    np.testing.assert_allclose(list(first.values()), list(second.values()), atol=1e-4)


@pytest.mark.parametrize(
    "keys", [[], ["method=ea_csp_lda"], ["method=source_only", "preprocess.recentre=riemann"]]
)
def test_online_decoding_learns_from_earlier_trials_and_never_from_later_ones(fitted, keys):
    decoder, person = fitted(*keys, adapted=False)
    person = person.take(slice(10))
    changed = person.signals.copy()
    changed[5, :4] *= 5
    before, after = predict_online(decoder, person), predict_online(decoder, replace(person, signals=changed))
    np.testing.assert_array_equal(before[:5], after[:5])
    assert (before[6:] != after[6:]).all()


def test_a_stream_is_decoded_as_the_online_protocol_decodes_its_windows(decoder):
    filtered, _ = CausalChain(decoder.preprocessing.conditioning.steps)(SIGNAL, SFREQ)
    trials = unnamed_trials(np.stack(np.split(filtered, 4, axis=1)), decoder.geometry, 0)
    live = decisions(decoder, SIGNAL)
    assert list(live) == list(range(WINDOW - 1, 4 * WINDOW, SFREQ // 4))
    at_ends = [live[end * WINDOW - 1] for end in (1, 2, 3, 4)]
    np.testing.assert_allclose(at_ends, predict_online(decoder, trials), atol=1e-6)
    frozen = decisions(decoder, SIGNAL, recentre=False)
    np.testing.assert_allclose(frozen[4 * WINDOW - 1], decoder.predict_proba(trials)[3], atol=1e-6)


def test_chunking_channel_order_unit_and_offset_do_not_matter(decoder):
    other = np.vstack([1e-6 * (SIGNAL[::-1] + 5000), np.ones((1, SIGNAL.shape[1]))])
    names = [*decoder.geometry.ch_names[::-1], "Trigger"]
    assert_same(decisions(decoder, other, range(7, 3000, 37), names), decisions(decoder, SIGNAL))


@pytest.mark.parametrize("filler", [np.nan, np.inf, 0.0])
def test_decisions_pause_during_a_dropout_and_then_resume(decoder, filler, caplog):
    broken = SIGNAL.copy()
    broken[:, 1000:1600] = filler
    live = decisions(decoder, broken, recentre=False)
    assert not [sample for sample in live if 1200 < sample < 2150]
    assert caplog.text.count("no decisions until") == 1
    last = 4 * WINDOW - 1
    np.testing.assert_allclose(live[last], decisions(decoder, SIGNAL, recentre=False)[last], atol=1e-3)


def test_a_dead_electrode_stops_the_decisions_or_else_counts_as_zero(decoder):
    dead = np.arange(8)[:, None] == 2
    assert not decisions(decoder, np.where(dead, np.nan, SIGNAL))
    live = decisions(decoder, np.where(dead, np.nan, SIGNAL), quality=False)
    assert live
    assert_same(live, decisions(decoder, np.where(dead, 0, SIGNAL), quality=False))


def test_a_stream_that_cannot_be_decoded_is_refused(decoder):
    names = decoder.geometry.ch_names
    with pytest.raises(EegshiftError, match=f"Missing channels: {names[0]}"):
        LiveDecoder(decoder, SFREQ, names[1:])
    with pytest.raises(EegshiftError, match="regular rate"):
        LiveDecoder(decoder, 0, names)
    with pytest.raises(EegshiftError, match="step"):
        LiveDecoder(decoder, SFREQ, names, step=0)
