"""Which confounds a method's channels, band and window let in. It takes no labels and no training."""

import re
from collections.abc import Sequence

import numpy as np

from eegshift.decoder import Decoder
from eegshift.errors import EegshiftError
from eegshift.preprocessing.filters import Chain, Resample
from eegshift.preprocessing.fitted import Refilter
from eegshift.tangent_ensemble import Pretrained, TangentEnsemble
from eegshift.tangent_ensemble.layouts import match_layout
from eegshift.tangent_ensemble.montage import channel_subsets
from eegshift.trials import Dataset

EOG = ".*eog.*"
NEAR_EYES = r"(n|nfp|fp|afp|af)(z|\d+h?)|f([789]|10)"
FRONTAL = rf"{NEAR_EYES}|(aff|faf|f)(z|\d+h?)"
OCCIPITAL = r"(po|poo|opo|o|oi|i)(z|\d+h?)"

EYES_NOTICE = (
    "The method sees frontal or EOG channels below 4 Hz, where eye movements can give the class away. "
    "controls=true measures whether they do."
)

_SLOW, _RHYTHMIC = (1, 2, 3), (10, 14, 20, 26)  # Hz
_PASSED = 0.3  # of the strongest tone's amplitude
_SECONDS = 8
_USUAL_RATE = 250  # stands in for the recordings' own, which resampled trials no longer show


def named(pattern: str, names: Sequence[str]) -> list[str]:
    return [name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)]


def admitted(decoder: Decoder, data: Dataset) -> list[str]:
    """The names of the controls whose signal can reach the decoder's method."""
    channels = _channels(decoder, data)
    start, end = data.geometry.window

    def sees(pattern: str, tones: tuple[int, ...]) -> bool:
        return end > 0 and bool(named(pattern, channels)) and _passes(decoder, data, tones)

    found = {
        "eyes": sees(f"{EOG}|{FRONTAL}", _SLOW),
        "occipital": sees(OCCIPITAL, _RHYTHMIC),
        "before_cue": start < 0,
    }
    return [name for name, is_admitted in found.items() if is_admitted]


def _channels(decoder: Decoder, data: Dataset) -> list[str]:
    names = decoder.preprocessing.chosen(next(iter(data.subjects.values())).take(slice(1))).ch_names
    method = decoder.method
    if isinstance(method, TangentEnsemble) and not 0 < method.n_components < len(names):
        views = channel_subsets(names, method.channel_sets)
        if isinstance(method, Pretrained):
            views.append(match_layout(names).rows)
        return [names[row] for rows in views for row in rows]
    return list(names)


def _passes(decoder: Decoder, data: Dataset, tones: tuple[int, ...]) -> bool:
    """Whether any of the tones gets through. Filters are measured, so that a user's own count too."""
    if bands := getattr(decoder.method, "bands", None):
        tones = tuple(tone for tone in tones if any(low <= tone <= high for low, high in bands))
    if not tones:
        return False
    steps = decoder.preprocessing
    refilters = [stage.chain for stage in steps.stages.values() if isinstance(stage, Refilter)]
    sfreq = data.geometry.sfreq
    if any(isinstance(step, Resample) for step in steps.conditioning.steps):
        sfreq = max(sfreq, _USUAL_RATE)
    every = [tone for tone in (*_SLOW, *_RHYTHMIC) if tone < sfreq / 2]
    chord = np.sin(2 * np.pi * np.outer(every, np.arange(round(_SECONDS * sfreq)) / sfreq)).sum(axis=0)
    # Unequal between channels, or an average reference would remove it.
    signal = np.outer(np.arange(len(data.geometry.ch_names)) + 1, chord)
    try:
        signal, sfreq = Chain([steps.conditioning, *refilters])(signal, sfreq)
    except EegshiftError:  # a filter for faster data: nothing shows that it stops them
        return True
    times = np.arange(signal.shape[-1]) / sfreq
    amplitudes = abs((signal * np.hanning(len(times))) @ np.exp(2j * np.pi * np.outer(times, every)))
    gain = dict(zip(every, amplitudes.reshape(-1, len(every)).max(axis=0), strict=True))
    return any(gain.get(tone, 0) > _PASSED * amplitudes.max() for tone in tones)
