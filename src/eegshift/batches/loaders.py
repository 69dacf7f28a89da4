"""The forms in which a user's own DataLoaders may give a training batch."""

from collections.abc import Mapping, Sequence
from typing import Any

from torch import Tensor

from eegshift.errors import EegshiftError

_FORMS = (
    "A training batch must be (signals, labels), (signals, labels, target signals), or come from several "
    "loaders, as [source, ..., target] or {'source': ..., 'target': ...}. "
    "Signals are (trials, channels, times)."
)


def split_domains(given: Any) -> tuple[list[tuple[Tensor, Tensor]], Tensor | None]:
    """Each source's (signals, labels), and the target's signals. Labels that come with those are dropped."""
    if isinstance(given, Mapping):
        sources, target = _from_mapping(given)
    elif _is_sequence(given):
        sources, target = _from_sequence(given)
    else:
        raise EegshiftError(_FORMS)
    if _is_sequence(target):
        target = target[0]

    if not sources or not all(map(_is_labelled, sources)):
        raise EegshiftError(_FORMS)
    if target is not None and not _are_signals(target):
        raise EegshiftError(_FORMS)
    return [(signals, labels) for signals, labels in sources], target


def _from_mapping(given: Mapping[str, Any]) -> tuple[Sequence[Any], Any]:
    sources = [value for name, value in given.items() if name != "target"]
    is_one_list_of_sources = len(sources) == 1 and _is_sequence(sources[0]) and _is_sequence(sources[0][0])
    if is_one_list_of_sources:
        sources = sources[0]
    return sources, given.get("target")


def _from_sequence(given: Sequence[Any]) -> tuple[Sequence[Any], Any]:
    is_from_one_loader = isinstance(given[0], Tensor)
    if is_from_one_loader:
        target = given[2] if len(given) > 2 else None
        return [given[:2]], target
    if len(given) == 1:
        return given, None
    return given[:-1], given[-1]


def _is_sequence(value: Any) -> bool:
    return isinstance(value, Sequence) and len(value) > 0


def _are_signals(value: Any) -> bool:
    return isinstance(value, Tensor) and value.ndim == 3


def _is_labelled(value: Any) -> bool:
    return _is_sequence(value) and len(value) == 2 and _are_signals(value[0])
