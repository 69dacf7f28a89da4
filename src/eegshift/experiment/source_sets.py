"""`source_data` in a config: one file of conf/data/, or a list of them, each under its name."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from eegshift.datasets import DataSpec
from eegshift.errors import EegshiftError
from eegshift.experiment.wording import joined
from eegshift.trials import Dataset

Config = Mapping[str, Any]


def is_listed(config: Config) -> bool:
    """Whether `source_data` holds sets by name, and not the keys of one."""
    node = config.get("source_data") or {}
    return bool(node) and all(isinstance(own, Mapping) for own in node.values())


def source_sets(config: Config) -> dict[str, Config]:
    """Each set's keys, by its name."""
    node = config.get("source_data") or {}
    if not node or is_listed(config):
        return dict(node)
    if listed := [name for name, own in node.items() if isinstance(own, Mapping) and "kind" in own]:
        raise EegshiftError(
            f"source_data is a list of sets, and has keys of a single set too. Write each key as "
            f"source_data.{listed[0]}.KEY. If an experiment chose the single set, add '~data@source_data'."
        )
    return {str(node.get("kind")): node}


def source_specs(config: Config) -> DataSpec | dict[str, DataSpec] | None:
    """As `Protocol.load` takes them."""
    specs = {name: DataSpec(**own) for name, own in source_sets(config).items()}
    for name, spec in specs.items():
        if spec.kind == "files" and not (spec.path or spec.layout):
            key = f"source_data.{name}" if is_listed(config) else "source_data"
            raise EegshiftError(f"source_data names {name}, which needs {key}.path or {key}.layout.")
    if is_listed(config):
        return specs
    return next(iter(specs.values()), None)


def shares_of(
    data: Dataset, source_data: Dataset, sizes: Sequence[Mapping[str, int]]
) -> list[dict[str, Any]]:
    """For run.json: what each set gives to a fold, on average. `sizes` has each fold's trials by source."""
    shares = []
    sets = {f"source_data.{name}": own for name, own in source_data.sets.items()}
    for key, dataset in {"data": data, **sets}.items():
        given = [[size for name, size in fold.items() if name in dataset.subjects] for fold in sizes]
        shares.append(
            {
                "key": key,
                "name": dataset.name,
                "subjects": fmean(map(len, given)),
                "trials": fmean(map(sum, given)),
                "share": fmean(sum(own) / sum(fold.values()) for own, fold in zip(given, sizes, strict=True)),
            }
        )
    return [own for own in shares if own["key"] != "data" or own["subjects"]]


def shares_in_words(runs: Sequence[Sequence[Mapping[str, Any]]]) -> str:
    """The mean of several runs' `shares_of`."""
    parts = []
    for same in zip(*runs, strict=True):
        share = fmean(own["share"] for own in same)
        people = round(fmean(own["subjects"] for own in same), 1)
        noun = "subject" if people == 1 else "subjects"
        name = same[0]["name"] + (" itself" if same[0]["key"] == "data" else "")
        parts.append(f"{share:.0%} from {name} ({people:g} {noun})")
    return f"In the average fold, the source trials are {joined(parts)}."
