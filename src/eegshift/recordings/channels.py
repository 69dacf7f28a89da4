"""Channel names: one spelling for each electrode, and which channels are not EEG."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from eegshift.errors import EegshiftError
from eegshift.notices import listing
from eegshift.trials import Array

_ROWS = (
    "N NFp Fp AFp AF AFF F FFC FFT FC FT FCC FTT C T CCP TTP CP TP CPP TPP P PPO PO POO O OI I "
    "FAF CFC PCP OPO"  # the Berlin sets' names for intermediate rows
)
_ROW = {row.upper(): row for row in _ROWS.split()}
_ELECTRODE = re.compile(rf"({'|'.join(_ROW)})(Z|(?:10|[1-9])H?)", re.IGNORECASE)
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}

_PREFIX = re.compile(r"^(?:eeg|raw)[\s:_.-]*(?=[a-z])", re.IGNORECASE)
_REFERENCE = re.compile(r"[\s:_-]+(?:ref|le|re|avg?|ar|car|[am][12]|a1a2)$", re.IGNORECASE)
UNIT_SUFFIX = re.compile(r"[\s_]*[(\[_ ]([mnu\u00b5\u03bc]?v)[)\]]?$", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:eeg|exg|ch|chan|channel|electrode)[ _.#-]*(?:channel)?[ _]*\d+.*", re.IGNORECASE)
_SHORT_CODE = re.compile(r"(?:eeg[ _.:-]*)?[a-z]{0,4}(?:\d{1,3}[a-z']?|z)", re.IGNORECASE)

_NOT_EEG = re.compile(
    r"eog|emg|ecg|ekg|accel|gyro|battery|counter|marker|trigger|annotation|timestamp"
    r"|(?<![a-z])(?:sti|stim|status|trig|events?|acc[xyz]?|mag[xyz]?|digital|index"
    r"|packet|time|resp|plet|erg|gsr|eda|ppg|validation|interpolated|cq|eq|rawcq|mot|pow|label|class)(?![a-z])",
    re.IGNORECASE,
)
_VAGUE_TYPES = ("eeg", "misc", "aux", "bio", "csd", "ecog", "seeg", "dbs")
_SELDOM_EEG = re.compile(
    r"(?<![a-z])(?:aux|analog|other|sample|misc|(?<!left.)(?<!right.)temp)(?![a-z])", re.IGNORECASE
)


@lru_cache(maxsize=4096)
def canonical_channel(name: str) -> str:
    """The usual spelling of an electrode: `C3..`, `EEG:C3` and `eeg c3-REF` are `C3`, and `T3` is `T7`.

    A name that is not of the 10-05 system is only trimmed.
    """
    trimmed = UNIT_SUFFIX.sub("", str(name).strip()).strip(" .")
    bare = _REFERENCE.sub("", _PREFIX.sub("", trimmed)).strip(" .")
    if match := _ELECTRODE.fullmatch(bare):
        electrode = _ROW[match[1].upper()] + match[2].lower()
        return _RENAMED.get(electrode, electrode)
    return trimmed


def channel_key(name: str) -> str:
    """Equal for two names of one channel."""
    return canonical_channel(name).casefold()


def is_electrode(name: str) -> bool:
    return bool(_ELECTRODE.fullmatch(canonical_channel(name)))


def is_named_as_eeg(name: str) -> bool:
    """Whether it is an electrode, a pair of them, or a numbered input such as `EEG 7`."""
    return all(map(is_electrode, name.split("-"))) or is_electrode(name) or bool(_NUMBERED.fullmatch(name))


def is_short_code(name: str) -> bool:
    """Whether it is named as the electrodes of other systems are: A1, E65, C3a."""
    return bool(_SHORT_CODE.fullmatch(name))


def may_be_eeg(name: str) -> bool:
    names_a_place = any(map(_ELECTRODE.fullmatch, re.split(r"[\W_]+", name)))
    return not _NOT_EEG.search(name) and (names_a_place or not _SELDOM_EEG.search(name))


def eeg_rows(names: Sequence[str]) -> list[int]:
    """The positions of the EEG channels. Where all inputs have names such as `Analog 1`, they are the EEG."""
    spare = [name for name in names if re.fullmatch(r"exg\d", name, re.IGNORECASE)]  # BioSemi's, beside a cap
    if sum(map(is_electrode, names)) < len(spare):
        spare = []
    rows = [row for row, name in enumerate(names) if may_be_eeg(name) and name not in spare]
    return rows or [
        row for row, name in enumerate(names) if re.search(r"\d", name) and not _NOT_EEG.search(name)
    ]


def typed_otherwise(names: Sequence[str], kinds: Sequence[str], signal: Array) -> frozenset[str]:
    """The channels whose type says that they are not EEG, but for those that plainly are.

    Those are the channels named as electrodes whose type is vague and whose amplitude is that of the EEG;
    and, where no channel has the type, whichever have the best claim.
    """
    eeg = [row for row, kind in enumerate(kinds) if kind == "eeg" and may_be_eeg(names[row])]
    placed = [row for row, name in enumerate(names) if kinds[row] != "eeg" and is_electrode(name)]
    vague = [row for row, kind in enumerate(kinds) if kind in _VAGUE_TYPES]
    if not eeg:
        eeg = [row for row in placed if row in vague] or placed or vague
    elif doubtful := [row for row in placed if row in vague]:
        amplitudes = np.nanstd(np.diff(signal[..., :10_000]), axis=-1).reshape(-1, len(names)).mean(axis=0)
        usual = np.median(amplitudes[eeg])
        eeg += [row for row in doubtful if usual / 10 < amplitudes[row] < usual * 10]
    return frozenset(name for row, name in enumerate(names) if row not in eeg)


def numbered_channels(count: int) -> tuple[str, ...]:
    """Names for channels that have none."""
    return tuple(f"ch{number}" for number in range(1, count + 1))


def match_channels(available: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The position in `available` of each `wanted` channel, whatever the case or decoration."""
    keys = [channel_key(name) for name in available]
    if missing := [name for name in wanted if channel_key(name) not in keys]:
        raise EegshiftError(f"Missing channels: {listing(missing)}. Found: {listing(available, 32)}.")
    return [keys.index(channel_key(name)) for name in wanted]


def _rename_key(name: str) -> str:
    # Hydra's keys cannot hold most punctuation, so it is optional.
    return re.sub(r"[\W_]+", "", name.casefold())


def renamed(
    names: Sequence[str], rename: Mapping[str, str] | None, *, by_number: bool = True
) -> tuple[list[str], tuple[str, ...]]:
    """The names under `data.rename`, and its keys that were used. A number counts columns from 1."""
    result = list(names)
    used = []
    keys = [_rename_key(name) for name in names]
    leaves = [_rename_key(name.rpartition(".")[2]) for name in names]  # the field of a struct
    for old, new in (rename or {}).items():
        found = next(
            (known.index(_rename_key(old)) for known in (keys, leaves) if _rename_key(old) in known), None
        )
        if by_number and old.isdecimal() and 0 < int(old) <= len(names):
            found = int(old) - 1
        if found is not None:
            result[found] = new
            used.append(old)
    return result, tuple(used)
