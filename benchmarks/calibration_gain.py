"""What the target's labels are worth to the default method: the same folds, with and without them.

python benchmarks/calibration_gain.py data=iv2b
"""

import argparse

import numpy as np
from scipy.stats import sem

from eegshift.decoder import Decoder
from eegshift.errors import EegshiftError
from eegshift.experiment.config import compose
from eegshift.experiment.job import Job
from eegshift.experiment.scoring import scores
from eegshift.protocols import Fold
from eegshift.trials import Task


def without_and_with_labels(job: Job, fold: Fold) -> list[float]:
    cut, percentages = job.cut(fold), []
    for task in (Task(cut.task.sources, cut.task.shown_target()), cut.task):
        decoder = Decoder(job.recipe)
        decoder.fit(task)
        predicted = decoder.predict_proba(cut.scored).argmax(1)
        percentages.append(100 * scores(cut.key.labels, predicted, len(cut.key.classes))["balanced_accuracy"])
    return percentages


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="as for train.py")
    job = Job.load(compose(["protocol=calibrated", *parser.parse_args().overrides]))
    without, given = np.array([without_and_with_labels(job, fold) for fold in job.folds()]).T
    print(f"{job.data.name}, balanced accuracy in % over {len(given)} folds")
    print(f"Without labels {without.mean():.1f}, with them {given.mean():.1f}")
    print(f"Change {(given - without).mean():+.1f} ± {sem(given - without):.1f} (standard error)")


if __name__ == "__main__":
    try:
        main()
    except EegshiftError as error:
        raise SystemExit(str(error)) from None
