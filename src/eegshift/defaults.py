"""The defaults that stand in conf/, for classes that are also used without the command line."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

_PACKAGE = Path(__file__).resolve().parent
CONFIG_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"
# A link to another key, and the value that it has without that key.
_LINK = re.compile(r"\$\{oc\.select:[\w.]+,([\w.]+)\}")

NETWORK_KEYS = (
    "encoder",
    "aligner",
    "head",
    "batch_size",
    "trainer",
    "optimizer",
    "scheduler",
    "callbacks",
    "augment",
)
"""The top-level keys of the config that a network takes, and that its recipe holds under `method`."""


def configured(name: str) -> dict[str, Any]:
    """A file of conf/, such as "method/msdan", with the files that it builds on and the parts it names."""
    text = (CONFIG_DIR / f"{name}.yaml").read_text(encoding="utf-8")
    own = yaml.safe_load(_LINK.sub(r"\1", text))
    group = name.rpartition("/")[0]
    found: dict[str, Any] = {}
    for entry in own.pop("defaults", []):
        match entry:
            case str() if entry != "_self_":
                found = _merged(found, configured(f"{group}/{entry}"))
            case dict():
                for part in ("encoder", "aligner", "head"):
                    if choice := entry.get(f"override /{part}"):
                        found[part] = configured(f"{part}/{choice}")
    return _merged(found, own)


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        if isinstance(value, Mapping) and isinstance(base.get(key), Mapping):
            merged[key] = _merged(base[key], value)
        else:
            merged[key] = value
    return merged


_ROOT = configured("config")
BATCH_SIZE: int = _ROOT["batch_size"]
OPTIMIZER: dict[str, Any] = _ROOT["optimizer"]
