"""Lightning callbacks: schedules, the training history, and fitting statistics and fusion to the target."""

from eegshift.callbacks.fusion import Fusion
from eegshift.callbacks.history import History
from eegshift.callbacks.schedules import AnnealedRate, ProgressiveWeights
from eegshift.callbacks.statistics import SubjectNorm, TargetStatistics

__all__ = ["AnnealedRate", "Fusion", "History", "ProgressiveWeights", "SubjectNorm", "TargetStatistics"]
