"""papers.yaml, as runs to make and effects to measure."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import yaml

HANDS_AND_FEET = range(5, 19)
"""The PhysioNet subjects of the dense set."""
MOTOR_CHANNELS = [row + place for row in ("FC", "C", "CP") for place in "531z246"]
"""Its channels. On all 64, the papers' networks learn a few people's trials by heart and stay at chance."""


@dataclass(frozen=True)
class Effect:
    """The score `of` one arm minus that of another. Each is written `arm` or `arm:view`."""

    name: str
    of: str
    over: str
    paper: float | Mapping[str, float] | None = None
    """The paper's effect in points, or one for each of our datasets."""

    @property
    def arms(self) -> set[str]:
        return {side.partition(":")[0] for side in (self.of, self.over)}

    def claimed(self, data: str) -> float | None:
        return self.paper[data] if isinstance(self.paper, Mapping) else self.paper


@dataclass(frozen=True)
class Paper:
    key: str
    name: str
    metric: str
    keys: str
    data: Mapping[str, Mapping[str, str]]
    """For each dataset, its `keys` and its `budget` in words."""
    arms: Mapping[str, str]
    effects: list[Effect]
    chosen_on_test: Effect

    def overrides(self, data: str, arm: str, data_keys: Iterable[str]) -> list[str]:
        """What `python train.py` would be given. A later key replaces an earlier one."""
        given = [*data_keys, *self.keys.split(), *self.data[data]["keys"].split(), *self.arms[arm].split()]
        return list({item.partition("=")[0]: item for item in given}.values())


def papers() -> list[Paper]:
    text = Path(__file__).with_name("papers.yaml").read_text(encoding="utf-8")
    found = []
    for key, own in yaml.safe_load(text).items():
        own["effects"] = [Effect(**effect) for effect in own["effects"]]
        own["chosen_on_test"] = Effect(**own["chosen_on_test"])
        found.append(Paper(key, **own))
    return found


def data_keys(iv2b: str, mne_data: str) -> dict[str, list[str]]:
    """The keys that read each dataset. An `iv2b` of "public" is the full set in place of the copy."""
    graz = ["data=files", f"data.path={iv2b}"]
    if iv2b == "public":
        graz = ["data=iv2b", f"data.root={mne_data}"]
    return {
        "iv2b": graz,
        "dense": [
            "data=physionet",
            f"data.root={mne_data}",
            "data.events={hands:hands,feet:feet}",
            f"data.subjects=[{','.join(map(str, HANDS_AND_FEET))}]",
            f"data.channels=[{','.join(MOTOR_CHANNELS)}]",
        ],
    }
