"""The batch that a model trains on, and how it is drawn from a task's trials."""

from eegshift.batches.batch import Batch

__all__ = ["Batch"]
