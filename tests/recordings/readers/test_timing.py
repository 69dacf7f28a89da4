"""The maths by which readers find markers on a trigger line, and samples on a clock."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from eegshift.datasets import DataSpec
from eegshift.recordings.readers.clock import read_clock
from eegshift.recordings.readers.triggers import read_triggers
from tests.datasets.studies import make_run

RUN = make_run(labels=(0, 1, 1, 0))


@given(codes=st.lists(st.integers(1, 15), min_size=3, max_size=8), bits=st.integers(0, 15))
def test_bits_that_switch_unevenly_make_no_marker(codes, bits):
    line = np.concatenate(
        [[0] * 50 + [code & bits] + [code] * 10 + [code & ~bits] + [0] * 50 for code in codes]
    )
    triggers = read_triggers(line, 250)
    assert triggers.markers == list(map(str, codes))
    assert np.abs(triggers.starts - 50 - 112 * np.arange(len(codes))).max() <= 1


def test_spikes_are_glitches_but_one_sample_pulses_are_not():
    wide = np.tile([0] * 50 + [1] * 10, 5)
    wide[20] = 1
    assert read_triggers(wide, 250).starts.tolist() == [50, 110, 170, 230, 290]
    narrow = np.tile([0] * 50 + [1, 3, 0, 0, 0], 2)
    assert read_triggers(narrow, 250).markers == ["1", "3", "1", "3"]


def test_a_second_device_on_the_trigger_line():
    line = RUN.pulses + 256 * (RUN.times > 5) * (RUN.times < 14)
    assert read_triggers(line, 100).markers == ["1", "2", "2", "1"]
    for keys in ({"events": {258: "left"}}, {"trigger_mask": 511}):
        assert read_triggers(line, 100, spec=DataSpec("files", **keys)).markers.count("258") == 2


@given(
    sfreq=st.sampled_from([125, 250, 256, 500]),
    burst=st.sampled_from([1, 10, 20]),
    share=st.sampled_from([0.025, 0.08, 0.15]),
    stated=st.booleans(),
    seed=st.integers(0, 99),
)
def test_the_clock_finds_the_rate_despite_lost_packets(sfreq, burst, share, stated, seed):
    random, count = np.random.default_rng(seed), np.arange(40_000)
    true = count[(random.random(4000) > share)[count // 10]]
    stamps = (true // burst + 1 + random.uniform(0, 0.1, 40_000)[true // burst]) * burst / sfreq
    clock = read_clock(stamps, "test", sfreq if stated else None, is_certain=stated)
    assert clock.nominal() == sfreq
    assert np.abs(clock.positions - true + true[0]).max() <= 1.2 * burst


@given(
    sfreq=st.sampled_from([125, 250, 256, 500]),
    burst=st.sampled_from([1, 12]),
    lost=st.sampled_from([0, 100, 1000]),
    seed=st.integers(0, 99),
)
def test_the_clock_tells_jitter_from_lost_samples(sfreq, burst, lost, seed):
    true = np.delete(np.arange(24_000), slice(6000, 6000 + lost))
    latency = np.random.default_rng(seed).uniform(0, 0.3 * burst / sfreq, 24_000)[true // burst]
    clock = read_clock((true // burst * burst / sfreq + latency).round(4), "test")
    assert clock.nominal() == sfreq
    assert np.abs(clock.positions - true).max() <= (burst + 1 if lost else 0)
