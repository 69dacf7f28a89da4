"""The default method with its sources' part already learnt, for left hand against right."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegshift.baselines.linear import LinearClassifier
from eegshift.errors import EegshiftError
from eegshift.methods.base import Context, Diagnostics, State, unprefixed
from eegshift.notices import listing
from eegshift.storage import read_arrays
from eegshift.tangent_ensemble.ensemble import TangentEnsemble
from eegshift.tangent_ensemble.layouts import LAYOUTS, covers_the_hand_areas, match_layout
from eegshift.tangent_ensemble.montage import Mirror, mirror_of
from eegshift.tangent_ensemble.views import Centre
from eegshift.trials import Array, Geometry, Task, Trials

SHIPPED = Path(__file__).with_name("pretrained.safetensors")
FORMAT = 1
CLASSES = ("left_hand", "right_hand")
FEATURES: dict[str, Any] = {
    "bands": [[8, 30], [8, 11], [11, 14], [14, 20], [20, 30]],
    "n_windows": 2,
    "onset": 0.2,
    "channel_sets": ["all"],
    "n_components": 0,
    "pair_weight": 1,
    "overall_power": True,
    "shortest_window": 0,
}
"""What the weights of this format apply to."""
_FITTING: dict[str, Any] = {"penalty": 0.02, "weigh_views": True, "joint": False, "dense_pairs": False}

_SIGNED_SECONDS = (1, 2, 3)
_SAME_SIGNATURE = 2e-3


def signatures(trials: Trials) -> Array | None:
    """(trials, 4) the log power of C3 and C4 in two seconds of each trial, if the trials hold those."""
    edges = [round((time - trials.tmin) * trials.sfreq) for time in _SIGNED_SECONDS]
    if not {"C3", "C4"} <= set(trials.ch_names) or edges[0] < 0 or edges[-1] > trials.signals.shape[2]:
        return None
    pair = trials.signals[:, [trials.ch_names.index("C3"), trials.ch_names.index("C4")]]
    powers = [np.mean(part**2, axis=2) for part in np.split(pair, edges, axis=2)[1:-1]]
    return np.log(np.hstack(powers) + 1e-12)


class Pretrained(TangentEnsemble):
    """A decoder of left hand against right that needs nobody's data but the new person's, unlabelled.

    It is `TangentEnsemble` with weights learnt from PhysioNet's EEG Motor Movement/Imagery set (Schalk et
    al., 2004), for each of several layouts. It uses the best layout that the channels fill, and takes
    trials of shape (trials, channels, times) at any usual rate and length. `Decoder.pretrained` makes one
    with its filters; docs/methods/pretrained.md gives its scores and limits.

    Args:
        weights: A file from benchmarks/pretrain.py, in place of the one in the package.
        co_training: The most that guesses at the person's labels may count; 0 for none.
        rebalance: Move the boundary if the person's classes are unequal in size.
        calibration: How far the person's labels, if any, may move the weights at the least.
        check_agreement: Trust those guesses only as far as a trial's windows agree.
    """

    needs_sources = False

    def __init__(
        self,
        weights: str | None = None,
        co_training: float = 0.7,
        rebalance: bool = True,
        calibration: float = 0.7,
        check_agreement: bool = True,
    ) -> None:
        super().__init__(
            **FEATURES,
            **_FITTING,
            co_training=co_training,
            rebalance=rebalance,
            calibration=calibration,
            check_agreement=check_agreement,
        )
        self.weights = weights

    def start(self, geometry: Geometry) -> list[str]:
        layout, rows = match_layout(geometry.ch_names)
        own = unprefixed(layout, self._stored()[0])
        self._axes = np.eye(len(geometry.ch_names))[list(rows)]
        mirror = mirror_of(np.eye(len(rows)), replace(geometry, ch_names=LAYOUTS[layout], classes=CLASSES))
        assert mirror is not None  # every layout is symmetric
        self._opposites = mirror.order
        self._components = self._axes[:0]
        self._proportions = np.full(2, 0.5)
        self._lay_out(geometry)
        self._start = self._prior(own, geometry.classes)
        self._strangers = [Centre.from_state(own)]
        self.adapt(Task(()), Context())

        used = [geometry.ch_names[row] for row in rows]
        notices = [f"The pretrained decoder uses {len(used)} channels, as layout {layout}: {' '.join(used)}."]
        if not covers_the_hand_areas(used):
            notices.append("None lies over the hand areas, C3 and C4, so expect a far lower accuracy.")
        return notices

    def _prior(self, stored: State, classes: tuple[str, ...]) -> LinearClassifier:
        return LinearClassifier(np.outer(stored["contrast"], _sides(classes) / 2), np.zeros(2))

    def notices(self, task: Task, context: Context) -> list[str]:
        return []

    def fit(self, task: Task, context: Context) -> Diagnostics:
        if task.sources:
            self.start(task.geometry)
        self.adapt(task, context)
        return Diagnostics()

    def familiar(self, people: list[Trials]) -> list[str]:
        from scipy.spatial import KDTree

        if self.weights is not None and not Path(str(self.weights)).expanduser().is_file():
            return []  # a stored decoder has outlived the file that it was made from
        arrays, about = self._stored()
        known = KDTree(arrays["signatures"])
        found = []
        suspected = []
        for person in people:
            own = signatures(person)
            has_known_id = person.subject[:4] in about["subjects"]
            if own is None:
                if has_known_id:
                    suspected.append(person.subject)
            elif np.mean(known.query(own, p=np.inf)[0] < _SAME_SIGNATURE) > 0.25:
                found.append(person.subject)
            elif has_known_id and len(person.ch_names) == 64:
                suspected.append(person.subject)  # other filters change the signatures

        warnings = []
        if found:
            warnings.append(f"The pretrained decoder was trained on {listing(found)}")
        if suspected:
            warnings.append(f"If {listing(suspected)} are PhysioNet's, the decoder was trained on them")
        return [f"{warning}, so their scores are optimistic." for warning in warnings]

    def state(self) -> State:
        return super().state() | {"axes": self._axes, "opposites": self._opposites}

    def load_state(self, state: Mapping[str, Array], geometry: Geometry) -> None:
        self._axes = state["axes"]
        self._opposites = state["opposites"]
        super().load_state(state, geometry)

    def _lay_out(self, geometry: Geometry) -> None:
        self._require_room(geometry)
        if geometry.sfreq <= 2 * self.bands[-1][0]:
            raise EegshiftError(f"The pretrained decoder needs a rate above 60 Hz, not {geometry.sfreq:g}.")
        view = self._view(self._axes, geometry, self.pair_weight)
        of_channels = Mirror(self._opposites, signs=np.ones(len(self._axes)), classes=np.array([1, 0]))
        self._views = [view]
        self._mirrors = [view.mirror_from(of_channels)]

    def _stored(self) -> tuple[State, dict[str, Any]]:
        path = SHIPPED if self.weights is None else Path(str(self.weights)).expanduser()
        arrays, metadata = read_arrays(path)
        about = json.loads(metadata.get("eegshift_pretrained", "{}"))
        if about.get("format") != FORMAT:
            raise EegshiftError(
                f"method.weights: {path} was not made by this release's benchmarks/pretrain.py."
            )
        return arrays, about


def _side(name: str) -> str:
    """The side of the hand that a class names, or an empty string."""
    match = re.fullmatch(r"(left|right)([ _-]?(hand|fist))?", name.lower())
    return match[1] if match else ""


def are_the_two_hands(classes: tuple[str, ...]) -> bool:
    return sorted(map(_side, classes)) == ["left", "right"]


def _sides(classes: tuple[str, ...]) -> Array:
    """(2,) -1 for the left hand's class and 1 for the right's."""
    if not are_the_two_hands(classes):
        raise EegshiftError(
            f"The pretrained decoder knows left_hand and right_hand, but the classes are {listing(classes)}. "
            "Name the two in data.events, as in 'data.events={1:left_hand,2:right_hand}', or train a method. "
            "`eegshift check` and `eegshift adapt --use-labels` take other classes too."
        )
    return np.where([_side(name) == "left" for name in classes], -1.0, 1.0)
