"""`eegshift train KEY=VALUE...`, which is also `python train.py`."""

import os
import sys

import hydra
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from eegshift.errors import EegshiftError
from eegshift.experiment.config import CONFIG_DIR, plain_errors, quote_paths, settings_of


def _job(config: DictConfig) -> None:
    from eegshift.cli.terminal import ProgressDisplay, print_scores
    from eegshift.experiment.run import run

    with ProgressDisplay() as display:
        stored = run(settings_of(config, HydraConfig.get()), observer=display)
    print_scores(stored)
    print(f"Results: {stored.folder}")
    if errors := stored.errors:
        raise EegshiftError(f"{len(errors)} of {len(stored.manifest['folds'])} folds failed. {errors[0]}")


def main(argv: list[str]) -> None:
    arguments = quote_paths(argv, sweep=bool({"-m", "--multirun"} & set(argv)))
    # Hydra would print its own account of an error and exit.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    sys.argv = [sys.argv[0], *arguments]
    with plain_errors(arguments):
        hydra.main(config_path=str(CONFIG_DIR), config_name="config")(_job)()
