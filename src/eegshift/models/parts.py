"""A model's replaceable parts: how they may be given, and how a checkpoint remembers them."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

from torch import nn

from eegshift import aligners, encoders, heads
from eegshift.aligners import Aligner
from eegshift.encoders import Encoder
from eegshift.encoders.foreign import ForeignEncoder
from eegshift.errors import EegshiftError, unknown_name
from eegshift.factories import with_shapes

Part = nn.Module | Callable[..., nn.Module] | Mapping[str, Any]
"""A module; a class or function that makes one from the shapes; or `{"_target_": name, **arguments}`."""

_BUILT_IN = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (encoders, aligners, heads)
    for name in package.__all__
}
_NAMES = {kind: name for name, kind in _BUILT_IN.items()}
UNSAVED = "(not saved)"


@dataclass(frozen=True)
class Parts:
    encoder: Part
    aligners: Mapping[str, Part]
    head: Part

    def replaced(
        self, encoder: Part | None, aligners: Mapping[str, Part] | Sequence[Part] | None, head: Part | None
    ) -> "Parts":
        if aligners is not None and not isinstance(aligners, Mapping):
            aligners = _by_name(aligners if isinstance(aligners, Sequence) else [aligners])
        return Parts(
            self.encoder if encoder is None else encoder,
            self.aligners if aligners is None else aligners,
            self.head if head is None else head,
        )

    def described(self) -> dict[str, Any]:
        """Plain values, which a checkpoint can hold without a pickled class."""
        own = {name: _described(part) for name, part in self.aligners.items()}
        return {"encoder": _described(self.encoder), "aligners": own, "head": _described(self.head)}

    def make_encoder(self, is_first: bool, **shapes: Any) -> Encoder:
        module = _made(self.encoder, "encoder", nn.Module, is_first, shapes)
        if isinstance(module, Encoder):
            return module
        return ForeignEncoder(module, shapes["n_chans"], shapes["n_times"], shapes["sfreq"])

    def make_head(self, is_first: bool, **shapes: Any) -> nn.Module:
        return _made(self.head, "head", nn.Module, is_first, shapes)

    def make_aligners(self, is_first: bool, **shapes: Any) -> dict[str, Aligner]:
        return {
            name: _made(part, f"aligner.{name}", Aligner, is_first, shapes)
            for name, part in self.aligners.items()
        }


def _kind(part: Part) -> Any:
    return part.func if isinstance(part, partial) else type(part) if isinstance(part, nn.Module) else part


def _by_name(parts: Sequence[Part]) -> dict[str, Part]:
    """ClassMMD is logged as class_mmd."""
    names = [getattr(_kind(part), "__name__", "aligner") for part in parts]
    names = [re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower() for name in names]
    if len(set(names)) < len(names):
        raise EegshiftError("Two aligners would have one name. Give them as a mapping from name to aligner.")
    return dict(zip(names, parts, strict=True))


def _described(part: Part) -> Any:
    if isinstance(part, Mapping):
        return dict(part)
    if isinstance(part, nn.Module) or _kind(part) not in _NAMES or (isinstance(part, partial) and part.args):
        return UNSAVED
    try:
        return json.loads(json.dumps({"_target_": _NAMES[_kind(part)], **getattr(part, "keywords", {})}))
    except TypeError:
        return UNSAVED


def _made(part: Part, key: str, kind: type[nn.Module], is_first: bool, shapes: Mapping[str, Any]) -> Any:
    if isinstance(part, Mapping):
        # Only eegshift's own, since the mapping may come from someone else's checkpoint.
        arguments = dict(part)
        if (target := arguments.pop("_target_", None)) not in _BUILT_IN:
            raise unknown_name(f"{key}._target_", target, _BUILT_IN)
        part = partial(_BUILT_IN[target], **arguments)
    if isinstance(part, nn.Module):
        made = part if is_first else deepcopy(part)
    elif callable(part):
        made = with_shapes(part, **shapes)
    elif part == UNSAVED:
        argument = key.split(".")[0].replace("aligner", "aligners")
        raise EegshiftError(
            f"The checkpoint has the weights of {key}, but not its class. "
            f"Give it again, as in load_from_checkpoint(path, {argument}=...)."
        )
    else:
        made = part
    if not isinstance(made, kind):
        wanted = "an eegshift.aligners.Aligner" if kind is Aligner else "a torch.nn.Module"
        raise EegshiftError(f"{key} must be {wanted}, not {type(made).__name__}. Check its _target_.")
    return made
