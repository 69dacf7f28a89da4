"""Limits on size, checked against what a file declares before anything is allocated."""

from eegshift.errors import EegshiftError

MAX_VALUES = 1_000_000_000  # an hour of 256 channels at 1 kHz is 0.92 billion
MAX_CHANNELS = 1024
MAX_EVENTS = 5_000_000  # enough for a label on every sample of an hour at 1 kHz
MAX_TEXT = 1000  # characters of a marker that count
MAX_FILES = 100_000
MIN_SFREQ, MAX_SFREQ = 20, 100_000

# EEG is noisy and compresses a few times at most, so a file that unpacks a hundredfold is not EEG.
_MAX_EXPANSION = 100
_ALWAYS_ALLOWED = 20_000_000


def allowed_bytes(n_bytes: int) -> int:
    """What a packed file of this size may unpack to."""
    return 8 * _ALWAYS_ALLOWED + _MAX_EXPANSION * n_bytes


def check_unpacked(name: object, unpacked: int, n_bytes: int) -> None:
    if unpacked > allowed_bytes(n_bytes):
        raise EegshiftError(
            f"{name} unpacks to {unpacked // 10**6:,} MB, beyond the limit for a file of its size, "
            f"{allowed_bytes(n_bytes) // 10**6:,} MB. Save the EEG alone, or unpacked."
        )


def check_size(name: str, n_values: float, n_bytes: int | None = None) -> None:
    """Refuse `n_values` numbers if they are too many, or cannot be EEG stored in `n_bytes`."""
    if n_values > MAX_VALUES:
        raise EegshiftError(
            f"{name} needs {n_values:,.0f} values, and the limit for one recording is {MAX_VALUES:,}. "
            "Split it into runs or lower its rate; if it should be small, it is corrupt."
        )
    if n_bytes is not None and n_values > max(_ALWAYS_ALLOWED, _MAX_EXPANSION * n_bytes):
        raise EegshiftError(
            f"{name} declares {n_values:,.0f} values in only {n_bytes:,} bytes, beyond the limit of "
            f"{_MAX_EXPANSION} a byte. It is corrupt or holds no EEG: save it again."
        )
