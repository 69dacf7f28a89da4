"""The data, and the `compare` files that run on it. A file's folder names its data."""

from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent
FILES = {path.relative_to(HERE).with_suffix("").as_posix(): path for path in sorted(HERE.glob("*/*.yaml"))}

SCORED = range(41, 61)
"""The PhysioNet people who chose no setting."""

# The shipped files learnt from those people too, so they are made again without them.
WEIGHTS = "weights_1_40.safetensors"
CONTRASTS = "contrasts_1_40.safetensors"


@dataclass(frozen=True)
class Places:
    iv2b: Path
    """The reduced copy of BCI Competition IV 2b, with an .npz file for each person."""
    mne_data: Path
    """Where PhysioNet's files are kept."""
    out: Path

    def keys(self, name: str) -> list[str]:
        """Those that give the compare file of this name its data."""
        physionet = ["data=physionet", f"data.root={self.mne_data}"]
        by_data = {
            "iv2b": ["data=files", f"data.path={self.iv2b}", "protocol=loso_official"],
            "physionet": [*physionet, f"data.subjects={_listed(range(1, 61))}", f"targets={_listed(SCORED)}"],
            "hands_feet": [
                *physionet,
                "data.events={hands:hands,feet:feet}",
                f"data.subjects={_listed(range(5, 19))}",
            ],
        }
        of_physionet = ["source_data=[physionet]", f"source_data.physionet.root={self.mne_data}"]
        joining = {
            "iv2b/pooled": of_physionet,
            "hands_feet/pooled": of_physionet,
            "physionet/pooled": ["source_data=[files]", f"source_data.files.path={self.iv2b}"],
        }
        return by_data[name.partition("/")[0]] + joining.get(name, [])


def _listed(subjects: range) -> str:
    return f"[{','.join(map(str, subjects))}]"
