"""Checks of what was read. Each reports findings, and changes nothing."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Finding:
    name: str
    """The layout's file, or the channel."""
    problem: str
    """A clause such as "it lacks Cz, which the other recordings have"."""
    is_sure: bool = True
    """Whether a guess should leave it out. Otherwise it is only pointed out."""
