"""Where trials come from: public sets, users' files and the simulator.

A *source* lists subjects and reads their *recordings*, one at a time. A first pass surveys them, and the
surveys decide a *plan*: channels, rate, window and classes. A second pass repairs, conditions and cuts
each recording to that plan, and the result is cached. MNE, MOABB, SciPy and pandas are imported only
where they are used, so a cached dataset opens without them.
"""

from eegshift.datasets.cleaning.channels import canonical_channel, match_channels
from eegshift.datasets.loading import load_dataset, load_datasets
from eegshift.datasets.person import read_person, trials_from_array
from eegshift.datasets.spec import DataSpec
from eegshift.datasets.study.cutting import Conditioning

__all__ = [
    "Conditioning",
    "DataSpec",
    "canonical_channel",
    "load_dataset",
    "load_datasets",
    "match_channels",
    "read_person",
    "trials_from_array",
]
