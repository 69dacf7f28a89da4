"""The batch that a training step gets. `eegshift.datamodules` draws it."""

from eegshift.datamodules import Batch

__all__ = ["Batch"]
