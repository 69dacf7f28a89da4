"""`eegshift dashboard TEAM/PROJECT [SEARCH...]`"""

import argparse
from importlib.util import find_spec
from pathlib import Path

from eegshift.errors import EegshiftError


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(
        prog="eegshift dashboard",
        description="Save a W&B view of a project's runs of logger=wandb: scores, curves and searches.",
    )
    parser.add_argument("project", metavar="TEAM/PROJECT", help="your W&B team or user name, and the project")
    parser.add_argument(
        "searches",
        metavar="SEARCH",
        nargs="*",
        type=Path,
        help="the folder of a search, whose settings are then drawn against its objective",
    )
    given = parser.parse_args(argv)
    entity, _, project = given.project.partition("/")
    if not (entity and project) or "/" in project:
        raise EegshiftError(f"Name the team and the project, as in my_team/eegshift, not '{given.project}'.")
    if not find_spec("wandb_workspaces"):
        raise EegshiftError('The dashboard needs wandb-workspaces: pip install ".[wandb]"')

    from eegshift.sweeps.tracking.dashboard import save, workspace

    url = save(workspace(entity, project, [folder.expanduser() for folder in given.searches]))
    print(f"Dashboard: {url}")
