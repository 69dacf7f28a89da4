"""Where trials come from: public sets, users' files and the simulator.

A *source* lists subjects and reads their *recordings*, one at a time. Loading takes four steps:

1. `sources` opens the source. A user's files need a *layout*, which says whose each file is and how to
   read it. The user states one (`layout/parsing`), or `guessing/draft` proposes one from the files' names.
2. `surveying` summarises every recording. `checks/` look at the summaries, and `guessing/review` lets their
   findings correct a guessed layout. `guessing/proposal` writes the result out for the user to edit.
3. `study/planning` decides the channels, rate, window and classes that all trials will share.
4. `study/` repairs, conditions and cuts each recording to that plan, and `cache` keeps the result.

`layout/reading` reads what a layout lists, through `readers/` (a format each). MNE, MOABB, SciPy and pandas
are imported only where they are used, so a cached dataset opens without them.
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
