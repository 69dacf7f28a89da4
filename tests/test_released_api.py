"""The public names and config keys of each release. Entries are added, and never changed or removed."""

import json
import pkgutil
from pathlib import Path

import pytest
from omegaconf import OmegaConf

from eegshift.experiment.config import compose, options
from eegshift.factories import arguments_of

RELEASED = json.loads((Path(__file__).parent / "stored" / "released_api.json").read_text(encoding="utf-8"))


def positional_order(names, among):
    return [name for name in among if name in names]


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_released_name_keeps_its_arguments_and_members(name):
    arguments, members = (part.split() for part in RELEASED["names"][name].lstrip("(").split(")"))
    found = pkgutil.resolve_name(name)
    assert positional_order(arguments, arguments_of(found)) == arguments
    assert [member for member in members if not hasattr(found, member)] == []


@pytest.mark.parametrize("choice", RELEASED["keys"])
def test_a_released_option_keeps_its_keys(choice):
    config, absent = OmegaConf.create(compose([choice] if choice else []).config), object()
    keys = RELEASED["keys"][choice].split()
    assert [key for key in keys if OmegaConf.select(config, key, default=absent) is absent] == []


def test_the_released_launchers_remain():
    assert set(RELEASED["launchers"]) <= set(options("hydra/launcher"))
