"""Filters that run on recordings before they are cut, and steps that are fitted within a fold."""

from eegshift.preprocessing.filters import Butterworth, Chebyshev, Fir, Resample
from eegshift.preprocessing.pipeline import Preprocessing
from eegshift.preprocessing.reflection import reflect

__all__ = ["Butterworth", "Chebyshev", "Fir", "Preprocessing", "Resample", "reflect"]
