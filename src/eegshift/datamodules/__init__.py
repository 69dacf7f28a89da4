"""The LightningDataModule, which is the only source of batches, and the batch that a training step gets."""

from eegshift.datamodules.batch import Batch
from eegshift.datamodules.cross_subject import CrossSubjectDataModule

__all__ = ["Batch", "CrossSubjectDataModule"]
