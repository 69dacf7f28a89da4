"""Signal quality: which electrode is faulty, when, and how. See docs/data.md.

`find_faults` judges a stored recording, and `Monitor` judges a live one from its past alone. Both apply the
same rules, which use no labels and hold in any unit.
"""

from eegshift.quality.monitor import Monitor
from eegshift.quality.rules import KINDS
from eegshift.quality.stored import Fault, find_faults

__all__ = ["KINDS", "Fault", "Monitor", "find_faults"]
