"""The defaults that stand in conf/, for classes that are also used without the command line."""

from pathlib import Path
from typing import Any

import yaml

_PACKAGE = Path(__file__).resolve().parent
CONFIG_DIR = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"


def configured(name: str) -> dict[str, Any]:
    """One file of conf/ as it is written, such as "aligner/joint"."""
    return yaml.safe_load((CONFIG_DIR / f"{name}.yaml").read_text(encoding="utf-8"))


_ROOT = configured("config")
BATCH_SIZE: int = _ROOT["batch_size"]
OPTIMIZER: dict[str, Any] = _ROOT["optimizer"]
REGIME = configured("regime/transfer")
