"""`eegshift train KEY=VALUE...`, which is also `python train.py`."""

import argparse
import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import RunMode
from omegaconf import DictConfig

from eegshift.cli import each_notice_once, show_notices
from eegshift.errors import EegshiftError
from eegshift.experiment.config import CONFIG_DIR, Settings, compose, plain_errors, searching, settings_of
from eegshift.experiment.overrides import key_of, offer_source_sets, quote_paths
from eegshift.experiment.wording import rounded
from eegshift.sweeps.arguments import advising_compare, with_first_choices
from eegshift.sweeps.sweeper import FolderSweeper, Sweep


class Sweeper(FolderSweeper):
    """Named in conf/config.yaml, since Hydra hands a sweep's result to nobody else."""

    @staticmethod
    def report(folder: Path) -> None:
        _report_job(folder)

    def progress(self, n_done: float, n_jobs: int) -> None:
        self._display.progress_of(n_done, n_jobs)

    @contextmanager
    def showing(self) -> Iterator[None]:
        """While jobs run: a bar for them all, and each of their notices once."""
        from eegshift.cli.terminal import ProgressDisplay

        with ProgressDisplay("jobs") as self._display, each_notice_once():
            yield

    def complete(self, sweep: Sweep) -> None:
        """Write what is made from all the jobs together."""
        from eegshift.report import write_report

        merge_analyses(sweep)
        if (sweep.has_scores or sweep.best) and self.config.report:
            write_report([sweep.root], sweep.root, quick=True)

    def sweep(self, arguments: list[str]) -> Sweep:
        from eegshift.cli.terminal import print_sweep

        with self.showing():
            sweep = super().sweep(arguments)
        self.complete(sweep)
        _print_ladders(sweep.root)
        print_sweep(sweep)
        print(f"Results: {sweep.root}")
        if sweep.best:
            best = sweep.best.ranking[0]
            print(
                f"Best: trial {best.number}, objective {best.objective:.4f}, {rounded(' '.join(best.found))}"
            )
            print(f"Evaluate it with: python train.py --from {shlex.quote(str(sweep.best.path))}")
        sweep.raise_errors()
        return sweep


def merge_analyses(sweep: Sweep) -> None:
    from eegshift.analyses.control_scores import write_controls_table
    from eegshift.analyses.ladder import write_ladder_table

    write_controls_table(sweep.root, sweep.runs)
    write_ladder_table(sweep.root, sweep.runs)


def _print_ladders(folder: Path) -> None:
    """Those of a run's or a sweep's folder."""
    if not (folder / "ladder.csv").exists():
        return
    from eegshift.cli.terminal import plain_console, print_table
    from eegshift.report.comparison import gather
    from eegshift.report.ladder import ladder_tables, ladders

    console = plain_console()
    for comparison in gather([folder])[0]:
        for table in ladder_tables(ladders(comparison)):
            console.print(f"\n{table.title}, on {comparison.title}")
            print_table(table)
            for note in table.notes:
                console.print(note)


def _report_job(folder: Path) -> None:
    """Its page, and for W&B its figures too."""
    from eegshift.experiment.store import read_record
    from eegshift.report.page import quick_figures, update_page
    from eegshift.sweeps.tracking import keep_figures

    update_page(folder)
    if read_record(folder / "run.json")["config"]["logger"]["name"] == "wandb":
        keep_figures(folder, quick_figures(folder))


def _single_run(settings: Settings) -> None:
    from eegshift.cli.terminal import ProgressDisplay, print_scores
    from eegshift.experiment.store import StoredRun
    from eegshift.sweeps.tracking.jobs import tracked_run

    if settings.config.get("sweep"):
        raise EegshiftError("sweep= searches over settings, which takes several runs. Add -m.")
    _require_keys_for_a_used_folder(settings)

    def present(stored: StoredRun) -> None:
        showing.close()
        print_scores(stored)
        _print_ladders(stored.folder)
        if stored.folds and settings.config["report"]:
            _report_job(stored.folder)

    with ExitStack() as showing:
        stored = tracked_run(settings, showing.enter_context(ProgressDisplay()), present)
    print(f"Results: {stored.folder}")
    stored.raise_errors()


def _require_keys_for_a_used_folder(settings: Settings) -> None:
    """With only a run's folder for a command, the user means that run, and not the default method."""
    from eegshift.experiment.rerun import OF_THE_OCCASION
    from eegshift.experiment.store import read_record

    if any(key_of(word) not in (*OF_THE_OCCASION, "report", "threads") for word in settings.overrides):
        return
    folder = Path(str(settings.config["output_dir"])).expanduser()
    if not (folder / "run.json").is_file():
        return
    earlier = read_record(folder / "run.json")
    is_default = earlier["method"] == settings.method and not earlier["variant"]
    if not (is_default and earlier["config"]["data"] == settings.config["data"]):
        place = shlex.quote(str(folder))
        raise EegshiftError(
            f"{folder} holds a run of method={earlier['method']} on {earlier['data']['name']}, and this "
            f"command names no method or data. To resume it:\n"
            f"python train.py --from {place} output_dir={place}"
        )


def _launched_job(settings: Settings) -> None:
    """A sweep's job, in a process that a launcher such as Slurm's has started."""
    from eegshift.sweeps.folder import job_name
    from eegshift.sweeps.supervisor import supervise

    show_notices()  # this process has not been through main()
    supervise(settings, Path(settings.config["output_dir"], job_name(settings)), None, _report_job)


class _JobFailure(BaseException):
    """Carries an error out of a job: Hydra prints a line of its own above any Exception."""


def _job(config: DictConfig) -> None:
    if HydraConfig.get().mode == RunMode.MULTIRUN:
        _launched_job(settings_of(config, HydraConfig.get()))
        return
    try:
        _single_run(settings_of(config, HydraConfig.get()))
    except EegshiftError as error:
        raise _JobFailure(error) from None


def _with_earlier(place: Path, given: list[str], config_dirs: list[str]) -> list[str]:
    """`--from`: a run's folder or its run.json, or a search's best.yaml."""
    from eegshift.experiment.rerun import with_run
    from eegshift.sweeps.best import with_best

    # Hydra takes its overrides in one piece, so its flags go first.
    flags = [word for word in given if word in ("-m", "--multirun")]
    given = [word for word in given if word not in flags]
    if place.name == "run.json":
        place = place.parent
    if place.is_dir():
        return flags + with_run(place, given, [str(Path(folder).resolve()) for folder in config_dirs])
    return flags + with_best(place, given) + [f"--config-dir={folder}" for folder in config_dirs]


def _print_settings(arguments: list[str]) -> None:
    """`--cfg job`. Hydra would print the config before its unused keys go and each `auto` is settled."""
    parser = argparse.ArgumentParser("eegshift train --cfg job", add_help=False, allow_abbrev=False)
    parser.add_argument("keys", nargs="*")
    parser.add_argument("--config-dir", action="append", default=[])
    parser.add_argument("--package", "-p", default="")
    parser.add_argument("--resolve", action="store_true", help="every value is resolved anyway")
    given = parser.parse_intermixed_args(arguments)
    with searching(given.config_dir):
        settings = compose(given.keys)
    for notice in settings.notices:
        print(notice, file=sys.stderr)
    shown = settings.config
    for name in filter(None, given.package.replace("_global_", "").split(".")):
        if not isinstance(shown, dict) or name not in shown:
            raise EegshiftError(f"--package {given.package} is not among this method's settings.")
        shown = shown[name]
    print(yaml.safe_dump(shown, sort_keys=False, allow_unicode=True), end="")


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser("eegshift train", add_help=False, allow_abbrev=False)
    parser.add_argument("--from", dest="earlier", type=Path)
    parser.add_argument("--config-dir", "-cd", action="append", default=[])
    parser.add_argument("--cfg", "-c", choices=["job", "hydra", "all"])
    own, argv = parser.parse_known_args(argv)
    is_sweep = bool({"-m", "--multirun"} & set(argv))
    arguments = quote_paths(argv, sweep=is_sweep)
    if own.earlier:
        arguments = _with_earlier(own.earlier.expanduser(), arguments, own.config_dir)
    else:
        arguments += [f"--config-dir={folder}" for folder in own.config_dir]
    if own.cfg == "job" and not is_sweep:
        _print_settings(arguments)
        return
    if own.cfg:
        arguments += ["--cfg", own.cfg]
    # Hydra would print its own account of an error and exit.
    os.environ["HYDRA_FULL_ERROR"] = "1"
    Plugins.instance().register(Sweeper)
    offer_source_sets(arguments)
    try:
        with plain_errors(arguments), ExitStack() as stack:
            if is_sweep:
                arguments = with_first_choices(arguments)
                stack.enter_context(advising_compare(arguments))
            sys.argv = [sys.argv[0], *arguments]
            hydra.main(config_path=str(CONFIG_DIR), config_name="config")(_job)()
    except _JobFailure as carrier:
        raise carrier.args[0] from None
