"""The part of an encoder's work that is done once for each trial, and not at every step."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, cast

import numpy as np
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


def _prepare_all(encoder: Encoder | None, parts: Sequence[Trials], device: str) -> list[Tensor]:
    """The inputs of all these trials. They are filled chunk by chunk, so that no second copy exists."""
    n_trials = sum(map(len, parts))
    n_filled = 0
    tensors: list[Tensor] = []
    for part in parts:
        for chunk in prepared_chunks(encoder, part.signals, device):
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


class _Joined:
    """The inputs of all the trials, in tensors of their own."""

    def __init__(self, encoder: Encoder | None, parts: Sequence[Trials], device: str) -> None:
        self._tensors = _prepare_all(encoder, parts, device)

    def __call__(self, rows: Tensor) -> Inputs:
        return tuple(tensor.index_select(0, rows.to(tensor.device)) for tensor in self._tensors)


class _InPlace:
    """Each person's inputs where they are, so that folds and workers need no copy of them."""

    def __init__(self, encoder: Encoder | None, parts: Sequence[Trials]) -> None:
        parts = [part for part in parts if len(part)]
        self._starts = np.cumsum([0, *map(len, parts)])
        self._columns = list(zip(*(_arrays_of(encoder, part) for part in parts), strict=True))

    def __call__(self, rows: Tensor) -> Inputs:
        wanted = rows.numpy()
        parts = self._starts.searchsorted(wanted, "right") - 1
        places = list(zip(parts.tolist(), (wanted - self._starts[parts]).tolist(), strict=True))
        inputs = []
        for column in self._columns:
            # Torch aligns its own memory, and the rounding of some kernels depends on that.
            tensor = torch.empty((len(places), *column[0].shape[1:]), dtype=_torch_type(column[0]))
            gathered = tensor.numpy()
            for position, (part, row) in enumerate(places):
                gathered[position] = column[part][row]
            inputs.append(tensor)
        return tuple(inputs)


def _torch_type(array: Array) -> torch.dtype:
    return torch.from_numpy(np.empty(0, array.dtype)).dtype


def _arrays_of(encoder: Encoder | None, trials: Trials) -> list[Array]:
    """Signals that are shared between folds, and so read-only, are prepared once for all of them."""
    if preparation_of(encoder) is None:
        return [np.asarray(trials.signals, np.float32)]

    def compute() -> Arrays:
        tensors = _prepare_all(encoder, [trials], "cpu")
        return {str(number): tensor.numpy() for number, tensor in enumerate(tensors)}

    if trials.signals.flags.writeable:
        return list(compute().values())
    key = preparation_of(encoder), content_key(trials)
    return list(remembered(key, compute, made_from=trials.signals).values())


def prepared_rows(
    encoder: Encoder | None, parts: Sequence[Trials], device: str
) -> Callable[[Tensor], Inputs]:
    """A function from rows, counted through all the parts, to the inputs of those trials."""
    is_shareable = encoder is None or encoder.preparation is not None or preparation_of(encoder) is None
    if device == "cpu" and is_shareable:
        return _InPlace(encoder, parts)
    return _Joined(encoder, parts, device)
