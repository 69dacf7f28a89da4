"""Models' weights as the plain arrays that a decoder file holds."""

from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import nn

from eegshift.errors import EegshiftError
from eegshift.methods.base import State
from eegshift.trials import Array


def weights_of(model: nn.Module, is_kept: Callable[[str], bool] = lambda name: True) -> State:
    weights = {}
    for name, value in model.state_dict().items():
        if not isinstance(value, torch.Tensor):
            raise EegshiftError(
                f"The model's state_dict holds a {type(value).__name__} under {name}, and a decoder stores "
                "only tensors. Keep it in a buffer."
            )
        if is_kept(name):
            weights[name] = value.cpu().numpy()
    return weights


def changed(before: State, now: State) -> State:
    """The earlier values of the weights that differ now."""
    return {name: array for name, array in before.items() if not np.array_equal(array, now[name])}


def load_weights(
    model: nn.Module, weights: Mapping[str, Array], is_needed: Callable[[str], bool] = lambda name: True
) -> None:
    tensors = {name: torch.tensor(array) for name, array in weights.items()}
    outcome = model.load_state_dict(tensors, strict=False)
    if wrong := [*filter(is_needed, outcome.missing_keys), *outcome.unexpected_keys]:
        raise EegshiftError(f"The stored weights do not match the network's settings: {wrong[0]}.")
