"""From a task's trials to the tensors that a model trains and validates on."""

from eegshift.batches.batch import Batch, Inputs
from eegshift.batches.paired import PairedBatches
from eegshift.batches.prepared import PreparedTrials, prepared_chunks
from eegshift.batches.validation import held_out, labelled_loader, monitors_validation

__all__ = [
    "Batch",
    "Inputs",
    "PairedBatches",
    "PreparedTrials",
    "held_out",
    "labelled_loader",
    "monitors_validation",
    "prepared_chunks",
]
