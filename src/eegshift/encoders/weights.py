"""Pretrained weights, from a file into a network."""

import pickle
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path

import torch
from safetensors import SafetensorError
from safetensors.torch import load_file
from torch import Tensor, nn

from eegshift.errors import EegshiftError
from eegshift.weight_files import weights_file

_UNREADABLE = (OSError, EOFError, RuntimeError, LookupError, ValueError, pickle.PickleError, SafetensorError)


def load_checkpoint(network: nn.Module, checkpoint: str, unused: Collection[nn.Module] = ()) -> None:
    """Fill every weight and statistic of `network`, except those of its `unused` layers, or refuse.

    The file may hold more, such as a whole model of which the network was a part.
    """
    own = network.state_dict(keep_vars=True)
    skipped = tuple(f"{name}." for name, layer in network.named_modules() if layer in unused)
    needed = {name: tensor for name, tensor in own.items() if not name.startswith(skipped)}
    stored = _read(weights_file(checkpoint))
    prefix = _prefix_of(needed.keys(), stored.keys())
    found = {name: stored[prefix + name] for name in needed if prefix + name in stored}

    problem = f"encoder.checkpoint={checkpoint} does not fit {type(network).__name__}"
    # Of a weight that layers share, safetensors keeps one name.
    filled = {needed[name] for name in found}
    for name, tensor in needed.items():
        if tensor not in filled and not name.endswith("num_batches_tracked"):
            raise EegshiftError(f"{problem}: it lacks {name}. Is it of another model, or other settings?")
        if name in found and found[name].shape != tensor.shape:
            raise EegshiftError(
                f"{problem}: its {name} has the shape {tuple(found[name].shape)}, not {tuple(tensor.shape)}. "
                "Use the settings, channels, rate and window that it was trained with."
            )
    network.load_state_dict(found, strict=False)


def _read(path: Path) -> dict[str, Tensor]:
    try:
        if path.suffix == ".safetensors":
            return load_file(path)
        return _flat(torch.load(path, "cpu", weights_only=True))
    except _UNREADABLE:
        raise EegshiftError(
            f"Cannot read {path} as weights. It must be whole, and either .safetensors or a file of "
            "torch.save that holds only tensors and plain values, as a state_dict does."
        ) from None


def _flat(stored: object, name: str = "") -> dict[str, Tensor]:
    """A training's checkpoint keeps its weights under a key such as `state_dict`."""
    if isinstance(stored, Tensor):
        return {name.removesuffix("."): stored}
    tensors: dict[str, Tensor] = {}
    if isinstance(stored, Mapping):
        for key, inner in stored.items():
            tensors |= _flat(inner, f"{name}{key}.")
    return tensors


def _prefix_of(needed: Collection[str], stored: Collection[str]) -> str:
    """What stands before most of the needed names, such as `model.encoder.`; the first of equals."""
    counts: Counter[str] = Counter()
    for name in stored:
        starts = [0, *(place + 1 for place, letter in enumerate(name) if letter == ".")]
        counts.update(name[:start] for start in starts if name[start:] in needed)
    return max(sorted(counts), key=counts.__getitem__, default="")
