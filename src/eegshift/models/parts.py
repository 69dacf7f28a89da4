"""A model's replaceable parts: how they may be given, and how a checkpoint remembers them."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import Any, cast

from torch import nn

from eegshift import aligners, encoders, heads
from eegshift.aligners import Aligner
from eegshift.encoders import Encoder
from eegshift.encoders.foreign import ForeignEncoder
from eegshift.errors import EegshiftError, unknown_name
from eegshift.factories import with_shapes
from eegshift.preprocessing.channels import motor_channels_first

Part = nn.Module | Callable[..., nn.Module] | Mapping[str, Any]
"""A module; a class or function that makes one from the shapes; or `{"_target_": name, **arguments}`."""
Aligners = Mapping[str, Aligner]
"""By their names in the logs. It is an `nn.ModuleDict`."""

_BUILT_IN = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (encoders, aligners, heads)
    for name in package.__all__
}
_NAMES = {kind: name for name, kind in _BUILT_IN.items()}
UNSAVED = "(not saved)"


class Parts:
    """Makes a model's parts for its shapes, as often as the model needs each.

    Args:
        encoder, aligners, head: What to make. A ready-made module serves the first time, and is then copied.
        shapes, n_sources: The model's.
        ch_names: If given, spatial filters start on single electrodes.
    """

    def __init__(
        self,
        encoder: Part,
        aligners: Mapping[str, Part] | Sequence[Part],
        head: Part,
        shapes: Mapping[str, Any],
        n_sources: int,
        ch_names: Sequence[str] | None,
    ) -> None:
        self.n_sources = n_sources
        self._encoder = encoder
        self._aligners = aligners if isinstance(aligners, Mapping) else _by_name(aligners)
        self._head = head
        self._shapes = shapes
        self._ch_names = ch_names
        self._made_before: set[str] = set()

    def encoder(self) -> Encoder:
        shapes = self._shapes
        encoder = self._made(self._encoder, "encoder", nn.Module, shapes)
        if not isinstance(encoder, Encoder):
            encoder = ForeignEncoder(encoder, shapes["n_chans"], shapes["n_times"], shapes["sfreq"])
        may_be_trained = isinstance(self._encoder, nn.Module)
        if self._ch_names and not may_be_trained:
            encoder.start_on(motor_channels_first(self._ch_names))
        return encoder

    def head(self, n_features: int) -> nn.Module:
        shapes = {"n_features": n_features, "n_outputs": self._shapes["n_outputs"]}
        return self._made(self._head, "head", nn.Module, shapes)

    def aligners(self, n_features: int) -> Aligners:
        shapes = {"n_features": n_features, "n_outputs": self._shapes["n_outputs"]}
        made = nn.ModuleDict()
        for name, part in self._aligners.items():
            made[name] = self._made(part, f"aligner.{name}", Aligner, shapes, n_sources=self.n_sources)
        return cast(Aligners, made)

    def described(self) -> dict[str, Any]:
        """Plain values, which a checkpoint can hold without a pickled class."""
        aligners = {name: _described(part) for name, part in self._aligners.items()}
        return {"encoder": _described(self._encoder), "aligners": aligners, "head": _described(self._head)}

    def _made(self, part: Part, key: str, kind: type, shapes: Mapping[str, Any], **facts: Any) -> Any:
        if isinstance(part, Mapping):
            part = _built_in(part, key)
        made: Any = part
        if isinstance(part, nn.Module):
            if key in self._made_before:
                made = deepcopy(part)
        elif callable(part):
            made = with_shapes(part, shapes, **facts)
        elif part == UNSAVED:
            argument = "aligners" if kind is Aligner else key
            raise EegshiftError(
                f"The checkpoint has the weights of {key}, but not its class. "
                f"Give it again, as in load_from_checkpoint(path, {argument}=...)."
            )
        if not isinstance(made, kind):
            wanted = "an eegshift.aligners.Aligner" if kind is Aligner else "a torch.nn.Module"
            raise EegshiftError(f"{key} must be {wanted}, not {type(made).__name__}. Check its _target_.")
        self._made_before.add(key)
        return made


def _built_in(description: Mapping[str, Any], key: str) -> Callable[..., nn.Module]:
    """Only eegshift's own classes, since the description may come from someone else's checkpoint."""
    arguments = dict(description)
    target = arguments.pop("_target_", None)
    if target not in _BUILT_IN:
        raise unknown_name(f"{key}._target_", target, _BUILT_IN)
    return partial(_BUILT_IN[target], **arguments)


def _class_of(part: Part) -> Any:
    if isinstance(part, partial):
        return part.func
    if isinstance(part, nn.Module):
        return type(part)
    return part


def _by_name(parts: Sequence[Part] | Part) -> dict[str, Part]:
    """ClassMMD is logged as class_mmd."""
    if not isinstance(parts, Sequence):
        parts = [parts]
    names = [getattr(_class_of(part), "__name__", "aligner") for part in parts]
    names = [re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower() for name in names]
    if len(set(names)) < len(names):
        raise EegshiftError("Two aligners would have one name. Give them as a mapping from name to aligner.")
    return dict(zip(names, parts, strict=True))


def _described(part: Part) -> Any:
    if isinstance(part, Mapping):
        return dict(part)
    has_positional_arguments = isinstance(part, partial) and part.args
    if isinstance(part, nn.Module) or has_positional_arguments or _class_of(part) not in _NAMES:
        return UNSAVED
    description = {"_target_": _NAMES[_class_of(part)], **getattr(part, "keywords", {})}
    try:
        return json.loads(json.dumps(description))
    except TypeError:
        return UNSAVED
