"""Lightning callbacks: weight schedules, the training history, and multi-source fusion at test time."""

from eegshift.callbacks.fusion import Fusion
from eegshift.callbacks.history import History
from eegshift.callbacks.schedules import AnnealedRate, ProgressiveWeights

__all__ = ["AnnealedRate", "Fusion", "History", "ProgressiveWeights"]
