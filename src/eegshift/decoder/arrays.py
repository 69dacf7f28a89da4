"""Trials held in memory: an array, or MNE Epochs, which describe themselves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eegshift.errors import EegshiftError


def described(
    X: Any, sfreq: float | None, ch_names: Sequence[str] | None, tmin: float | None, unit: str | None
) -> dict[str, Any]:
    """`X` and what is known of it, as arguments of `trials_from_array`. Only `tmin` overrides Epochs."""
    if isinstance(X, list) and X and all(hasattr(part, "get_data") for part in X):
        # scikit-learn's cross-validation hands over a list of Epochs, with one trial each.
        parts = [described(part, sfreq, ch_names, tmin, unit) for part in X]
        each = [part.pop("X") for part in parts]
        if any(part != parts[0] for part in parts) or len({own.shape[1:] for own in each}) > 1:
            raise EegshiftError("The Epochs in the list differ in their channels, rate or times.")
        return parts[0] | {"X": np.concatenate(each)}
    if hasattr(X, "get_data"):
        if "eeg" not in X.get_channel_types():
            raise EegshiftError("The Epochs have no channel of type eeg. Mark them with set_channel_types.")
        # Bad channels stay: a decoder needs the same channels from everyone.
        ch_names = [
            name for name, kind in zip(X.ch_names, X.get_channel_types(), strict=True) if kind == "eeg"
        ]
        sfreq = X.info["sfreq"]
        unit = "V"
        if tmin is None:
            tmin = X.tmin
        X = X.get_data(picks=ch_names, verbose="error")
    if sfreq is None:
        raise EegshiftError(
            "An array does not say its sampling rate. Give sfreq, or pass MNE Epochs "
            "(in a MOABB evaluation, return_epochs=True)."
        )
    signals = np.asarray(X)
    if signals.ndim != 3 or signals.dtype.kind not in "fiu" or not signals.size:
        raise EegshiftError(
            f"X must be numbers of shape (trials, channels, times), not {signals.dtype} {signals.shape}."
        )
    return {"X": signals, "sfreq": sfreq, "ch_names": ch_names, "tmin": float(tmin or 0), "unit": unit}
