"""papers.yaml, as runs to make and effects to measure."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml


@dataclass(frozen=True)
class Effect:
    """The score `of` one arm minus that of another. Each is written `arm` or `arm:view`."""

    name: str
    of: str
    over: str
    paper: float | None = None
    """The paper's effect, in points."""
    paper_weights: Sequence[float] | None = None
    """The paper's least and greatest sample weight, if the effect rests on them."""

    @property
    def arms(self) -> set[str]:
        return {side.partition(":")[0] for side in (self.of, self.over)}


@dataclass(frozen=True)
class Paper:
    key: str
    name: str
    metric: str
    keys: str
    budget: str
    arms: Mapping[str, str]
    effects: list[Effect]
    chosen_on_test: Effect

    def overrides(self, arm: str, data_keys: Iterable[str]) -> list[str]:
        """What `python train.py` would be given. A later key replaces an earlier one."""
        given = [*data_keys, *self.keys.split(), *self.arms[arm].split()]
        return list({item.partition("=")[0]: item for item in given}.values())


def papers() -> list[Paper]:
    text = Path(__file__).with_name("papers.yaml").read_text(encoding="utf-8")
    found = []
    for key, own in yaml.safe_load(text).items():
        own["effects"] = [Effect(**effect) for effect in own["effects"]]
        own["chosen_on_test"] = Effect(**own["chosen_on_test"])
        found.append(Paper(key, **own))
    return found


def data_keys(iv2b: str, mne_data: str) -> list[str]:
    """The keys that read the 2b copy, or with an `iv2b` of "public" the full set."""
    if iv2b == "public":
        return ["data=iv2b", f"data.root={mne_data}"]
    return ["data=files", f"data.path={iv2b}"]
