"""A decoder file may come from anyone, so the sizes it declares are checked before they are allocated."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from eegshift.recordings.limits import MAX_CHANNELS, MAX_SFREQ, MIN_SFREQ
from eegshift.trials import Array, Geometry

MAX_HEADER = 1_000_000  # characters
_MAX_TRIAL_VALUES = 4_000_000  # 256 channels at 2 kHz for 7 s
_MAX_CLASSES = _MAX_ITEMS = 256
_MAX_CANDIDATES = 10_000
_SPARE_WEIGHTS, _SPARE_TENSORS = 100_000_000, 1000  # discriminators are built, but not stored

# The settings that size something other than a network's weights.
_MAX_SETTINGS = {
    "batch_size": 16_384,
    "bottlenecks": 64,
    "ensemble": 256,
    "fusion_iterations": 10_000,
    "grid": 32,
    "image_size": 1024,
    "kernel": 4096,
    "n_blocks": 1024,
    "n_windows": 256,
    "order": 20_000,
    "search_folds": 256,
    "weight_bins": 256,
    "weight_image_size": 256,
}
_MAX_RECURSIVE_ORDER = 64


class TooLarge(Exception):
    """Not a `ValueError`, which the recipe's builder would reword as a mistake in the settings."""


def _require(what: str, value: Any, low: float, high: float) -> None:
    if not low <= value <= high:
        raise TooLarge(f"{what} is {value}, outside the limits of {low:,} to {high:,}")


def checked_geometry(stored: Mapping[str, Any]) -> Geometry:
    ch_names, classes = (tuple(map(str, stored[key])) for key in ("ch_names", "classes"))
    _require("the number of channels", len(ch_names), 1, MAX_CHANNELS)
    _require("the number of classes", len(classes), 2, _MAX_CLASSES)
    _require("the sampling rate", stored["sfreq"], MIN_SFREQ, MAX_SFREQ)
    _require("the window's start", stored["tmin"], -3600, 3600)
    _require("the window's length", stored["n_times"], 2, _MAX_TRIAL_VALUES // len(ch_names))
    return Geometry(ch_names, float(stored["sfreq"]), float(stored["tmin"]), int(stored["n_times"]), classes)


def check_recipe(node: Any, key: str = "recipe") -> None:
    if key in _MAX_SETTINGS and isinstance(node, int | float):
        _require(key, node, 0, _MAX_SETTINGS[key])
    elif isinstance(node, list):
        _require(f"the length of {key}", len(node), 0, _MAX_ITEMS)
        for item in node:
            check_recipe(item, key)
    elif isinstance(node, Mapping):
        _require(f"the length of {key}", len(node), 0, _MAX_ITEMS)
        for name, value in node.items():
            check_recipe(value, name)
        if key == "search":
            _require("the size of search", math.prod(map(len, node.values())), 0, _MAX_CANDIDATES)
        if str(node.get("_target_")).endswith(("Butterworth", "Chebyshev")):
            _require("order", node.get("order", 1), 1, _MAX_RECURSIVE_ORDER)
        if str(node.get("_target_")).endswith("Resample"):
            _require("sfreq", node.get("sfreq", MIN_SFREQ), MIN_SFREQ, MAX_SFREQ)


@contextmanager
def weights_within(state: Mapping[str, Array]) -> Iterator[None]:
    """Stop the building of a network that outgrows the arrays stored for it.

    PyTorch registers a weight before it fills it, so memory that is refused here was never touched.
    """
    if "layout" not in state:  # a classical method, which should not pay for importing PyTorch
        yield
        return
    from torch.nn.modules.module import register_module_parameter_registration_hook
    from torch.nn.parameter import is_lazy

    most_weights = 2 * sum(array.size for array in state.values()) + _SPARE_WEIGHTS
    most_tensors = 10 * len(state) + _SPARE_TENSORS
    n_weights = n_tensors = 0

    def count(module: object, name: str, weight: Any) -> None:
        nonlocal n_weights, n_tensors
        n_tensors += 1
        if not is_lazy(weight):  # such a layer takes its size from the stored array
            n_weights += weight.numel()
        if n_weights > most_weights or n_tensors > most_tensors:
            raise TooLarge("its settings describe a network far larger than its stored weights")

    with register_module_parameter_registration_hook(count):
        yield
