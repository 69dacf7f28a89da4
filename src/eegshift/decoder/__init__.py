"""A trained decoder: preprocessing and method together, saved as one file."""

from eegshift.decoder.core import Decoder

__all__ = ["Decoder"]
