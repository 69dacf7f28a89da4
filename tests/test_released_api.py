"""The public names and config keys of each release. Entries are added, and never changed or removed."""

import inspect
import json
import pkgutil
from pathlib import Path

import pytest
from omegaconf import OmegaConf

from eegshift.experiment.config import _preset, options
from eegshift.factories import arguments_of

FILES = sorted((Path(__file__).parent / "stored").glob("released_api_*.json"))
RELEASES = [json.loads(path.read_text(encoding="utf-8")) for path in FILES]


def entries(kind):
    """Each name with what every release promised of it."""
    names = dict.fromkeys(name for release in RELEASES for name in release[kind])
    promised = [
        (name, [release[kind][name] for release in RELEASES if name in release[kind]]) for name in names
    ]
    return [pytest.param(*entry, id=entry[0]) for entry in promised]


def positional_order(names, among):
    return [name for name in among if name in names]


@pytest.mark.parametrize(("name", "promises"), entries("names"))
def test_a_released_name_keeps_its_arguments_and_members(name, promises):
    found = pkgutil.resolve_name(name)
    for promise in promises:
        arguments, members = (part.split() for part in promise.lstrip("(").split(")"))
        if positional_order(arguments, arguments_of(found)) != arguments:  # its base has another order
            assert positional_order(arguments, inspect.signature(found).parameters) == arguments
        assert [member for member in members if not hasattr(found, member)] == []


@pytest.mark.parametrize(("choice", "promises"), entries("keys"))
def test_a_released_option_keeps_its_keys(choice, promises):
    config, absent = OmegaConf.create(_preset(*choice.split())), object()
    keys = " ".join(promises).split()
    assert [key for key in keys if OmegaConf.select(config, key, default=absent) is absent] == []


def test_the_released_launchers_remain():
    assert {name for release in RELEASES for name in release["launchers"]} <= set(options("hydra/launcher"))
