"""What `eegshift inspect` tries out before it advises: the command to run next, and which hand is which."""

from collections.abc import Sequence
from dataclasses import replace

from eegshift.datasets import DataSpec, load_dataset
from eegshift.decoder import Decoder
from eegshift.decoder.core import PRETRAINED
from eegshift.decoder.hands import agreement, swap_warning
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.job import Job
from eegshift.notices import quietly
from eegshift.tangent_ensemble.layouts import covers_the_hand_areas

_MOST_PEOPLE = 20  # to decode in search of swapped hands

# In order of preference. The later ones serve one person alone, or trials too short for the default method.
_SET_UPS = (
    (),
    ("protocol=cross_session",),
    ("method=pretrained",),
    ("protocol=within_subject",),
    ("method=tangent_lr",),
    ("method=tangent_lr", "protocol=within_subject"),
)


def runnable(words: Sequence[str]) -> list[str]:
    """`words` for `eegshift train`, with a set-up that passes all its checks. Else the default's error."""
    errors = []
    for set_up in _SET_UPS:
        try:
            with quietly():
                job = Job.load(compose([*words, *set_up]))
                job.check(job.folds(), "cpu")
        except EegshiftError as error:
            errors.append(error)
        else:
            return [*words, *set_up]
    raise errors[0]


def swapped_hands(spec: DataSpec, subjects: Sequence[str], channels: Sequence[str]) -> list[str]:
    """Warnings if the pretrained decoder scores far below chance, on the whole study or on some people."""
    try:
        with quietly():
            decoder = Decoder.pretrained(channels)
            if not covers_the_hand_areas(decoder.geometry.ch_names):
                return []
            chosen = replace(spec, subjects=subjects[:_MOST_PEOPLE])
            data = load_dataset(
                chosen, decoder.preprocessing.conditioning, PRETRAINED["preprocess"]["window"]
            )
            scores = {
                name: agreement(trials.without_labels(), [trials.classes[label] for label in trials.labels])
                for name, trials in data.subjects.items()
            }
    except EegshiftError:  # channels or trials that the decoder cannot take
        return []
    n_right, n_trials = map(sum, zip(*scores.values(), strict=True))
    if warning := swap_warning(n_right, n_trials, "the whole study"):
        return [warning]
    return [warning for name, own in scores.items() if (warning := swap_warning(*own, name))]
