"""The part of an encoder's work that is done once for each trial, and not at every step."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, cast

import torch
from torch import Tensor

from eegshift.encoders import Encoder
from eegshift.sharing import Arrays, content_key, remembered
from eegshift.trials import Array, Trials

Inputs = tuple[Tensor, ...]
"""What `Encoder.prepare` makes of signals: tensors with a row per trial."""

CHUNK_TRIALS = 64
_CHUNK_VALUES = 2**19


def prepare(encoder: Encoder | None, signals: Tensor) -> Inputs:
    """In full precision, even within a step of mixed precision. Without an encoder, the signals."""
    if encoder is None:
        return (signals,)
    with torch.autocast(signals.device.type, enabled=False):
        return encoder.prepare(signals)


def converted(inputs: Inputs, dtype: Any) -> Inputs:
    """With its floating-point tensors in this type."""
    return tuple(tensor.to(dtype) if tensor.is_floating_point() else tensor for tensor in inputs)


def preparation_of(encoder: Encoder | None) -> Hashable:
    """Equal for encoders that prepare alike."""
    if encoder is None or type(encoder).prepare is Encoder.prepare:
        return None
    return cast(Hashable, (type(encoder), encoder.preparation))


def prepared_chunks(encoder: Encoder | None, signals: Array, device: str) -> Iterator[Inputs]:
    values_per_trial = signals.shape[1] * signals.shape[2]
    size = max(1, min(CHUNK_TRIALS, _CHUNK_VALUES // values_per_trial))
    for start in range(0, len(signals), size):
        chunk = torch.tensor(signals[start : start + size], dtype=torch.float32, device=device)
        with torch.no_grad():
            inputs = prepare(encoder, chunk)
        yield inputs


def prepare_all(encoder: Encoder | None, parts: Sequence[Trials], device: str) -> list[Tensor]:
    """The inputs of all these trials. They are filled chunk by chunk, so that no second copy exists."""
    n_trials = sum(map(len, parts))
    n_filled = 0
    tensors: list[Tensor] = []
    for part in parts:
        for chunk in _shared_chunks(encoder, part, device):
            if not tensors:
                tensors = _allocated(chunk, n_trials, device)
            for tensor, values in zip(tensors, chunk, strict=True):
                tensor[n_filled : n_filled + len(values)] = values
            n_filled += len(chunk[0])
    return tensors


def _allocated(like: Inputs, n_trials: int, device: str) -> list[Tensor]:
    """On the device, unless that would take over half of a GPU's free memory."""
    n_bytes = n_trials * sum(tensor[0].nbytes for tensor in like)
    if device.startswith("cuda") and n_bytes >= torch.cuda.mem_get_info(device)[0] / 2:
        device = "cpu"
    return [tensor.new_empty((n_trials, *tensor.shape[1:]), device=device) for tensor in like]


def _shared_chunks(encoder: Encoder | None, trials: Trials, device: str) -> Iterable[Inputs]:
    """Signals that are shared between folds, and so read-only, are prepared once for all of them."""
    if encoder is None or encoder.preparation is None or device != "cpu" or trials.signals.flags.writeable:
        return prepared_chunks(encoder, trials.signals, device)

    def compute() -> Arrays:
        columns = zip(*prepared_chunks(encoder, trials.signals, device), strict=True)
        return {str(number): torch.cat(column).numpy() for number, column in enumerate(columns)}

    arrays = remembered((preparation_of(encoder), content_key(trials)), compute)
    return [tuple(torch.tensor(array) for array in arrays.values())]
