"""Protocols cut a dataset into folds: a task for the method, and an answer key for the scorer alone."""

from eegshift.protocols.folds import AnswerKey, Cut, Fold
from eegshift.protocols.protocol import Protocol
from eegshift.protocols.splits import train_rows as train_rows

__all__ = ["AnswerKey", "Cut", "Fold", "Protocol"]
