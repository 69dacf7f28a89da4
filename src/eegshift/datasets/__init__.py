"""Where trials come from: public sets, users' files and the simulator.

A *source* lists subjects and reads their *recordings*, one at a time. Loading takes four steps:

1. `sources` opens the source. A user's files need a *layout*, which says whose each file is and how to
   read it. The user states one or has one guessed; see `eegshift.recordings`.
2. `surveying` summarises every recording. `checks/` look at the summaries, and `review` lets their
   findings correct a guessed layout. `proposal` writes the result out for the user to edit.
3. `study/planning` decides the channels, rate, window and classes that all trials will share.
4. `study/` repairs, conditions and cuts each recording to that plan, and `cache` keeps the result.

MNE, MOABB, SciPy and pandas are imported only where they are used, so a cached dataset opens
without them.
"""

from eegshift.datasets.loading import load_dataset, load_datasets
from eegshift.datasets.person import read_person, trials_from_array
from eegshift.datasets.study.cutting import Conditioning
from eegshift.recordings.channels import canonical_channel, match_channels
from eegshift.recordings.spec import DataSpec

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
