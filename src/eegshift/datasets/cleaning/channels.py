"""Channel names: one spelling for each electrode, and which channels are not EEG."""

import re
from collections.abc import Sequence

from eegshift.datasets.notices import listing
from eegshift.errors import EegshiftError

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

_NOT_EEG = re.compile(
    r"eog|emg|ecg|ekg|accel|gyro|battery|counter|marker|trigger|annotation|timestamp"
    r"|(?<![a-z])(?:sti|stim|status|trig|events?|acc[xyz]?|mag[xyz]?|aux|analog|digital|other|sample|index"
    r"|packet|time|resp|plet|erg|gsr|eda|ppg|temp|misc|validation|interpolated|cq|label|class)(?![a-z])",
    re.IGNORECASE,
)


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


def may_be_eeg(name: str) -> bool:
    return not _NOT_EEG.search(name)


def eeg_rows(names: Sequence[str]) -> list[int]:
    """The positions of the EEG channels. Beside a named montage, `EXG1` is BioSemi's spare input."""
    named = any(map(is_electrode, names))
    spare = [named and re.fullmatch(r"exg\d", name, re.IGNORECASE) for name in names]
    return [row for row, name in enumerate(names) if may_be_eeg(name) and not spare[row]]


def numbered_channels(count: int) -> tuple[str, ...]:
    """Names for channels that have none."""
    return tuple(f"ch{number}" for number in range(1, count + 1))


def match_channels(available: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The position in `available` of each `wanted` channel, whatever the case or decoration."""
    keys = [channel_key(name) for name in available]
    if missing := [name for name in wanted if channel_key(name) not in keys]:
        raise EegshiftError(f"Missing channels: {listing(missing)}. Found: {listing(available, 32)}.")
    return [keys.index(channel_key(name)) for name in wanted]
