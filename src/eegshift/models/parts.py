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
from eegshift.encoders.foreign import Cut, ForeignEncoder, chs_info_of
from eegshift.errors import EegshiftError, unknown_name
from eegshift.factories import ENCODER_KEYS, arguments_of, class_of, given_to, lacked_by, with_shapes, without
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
        shapes, n_sources, ch_names: The model's.
        electrode_start: Given `ch_names`, spatial filters start on single electrodes.
    """

    def __init__(
        self,
        encoder: Part,
        aligners: Mapping[str, Part] | Sequence[Part],
        head: Part,
        shapes: Mapping[str, Any],
        n_sources: int,
        ch_names: Sequence[str] | None,
        electrode_start: bool,
    ) -> None:
        self.n_sources = n_sources
        self.cuts_classifiers = True
        """Whether a classifier's features are the input of its last layer, unless its settings say."""
        self._encoder = encoder
        self._aligners = aligners if isinstance(aligners, Mapping) else _by_name(aligners)
        self._head = head
        self._shapes = shapes
        self._ch_names = ch_names
        self._electrode_start = electrode_start
        self._made_before: set[str] = set()

    def encoder(self) -> Encoder:
        part = self._encoder
        if isinstance(part, Mapping):
            part = _built_in(part, "encoder")
        keys = _keys_for_the_model(part)
        made = self._made(without(part, keys), "encoder", nn.Module, self._shapes, **self._channels(part))

        keys.pop("made_for", None)  # the preprocessing's settings have read it
        before = keys.pop("features_before", "auto" if self.cuts_classifiers else None)
        cut = _cut_at(before, keys.pop("features_after", None))
        if not isinstance(made, Encoder):
            n_chans, n_times, sfreq = (self._shapes[name] for name in ("n_chans", "n_times", "sfreq"))
            n_classes = None
            if before == "auto" and self._may_classify(part, made):
                n_classes = self._shapes["n_outputs"]
            made = ForeignEncoder(made, n_chans, n_times, sfreq, self._ch_names, cut, n_classes)
        elif cut is not None:
            raise EegshiftError(f"{type(made).__name__} gives its own features. Leave out encoder.{cut.key}.")

        may_be_trained = isinstance(part, nn.Module)
        if self._electrode_start and self._ch_names and not may_be_trained:
            made.start_on(motor_channels_first(self._ch_names))
        made.set_learning(**keys)
        return cast(Encoder, made)

    def _channels(self, part: Any) -> dict[str, Any]:
        """What an encoder's constructor may ask about the channels."""
        if self._ch_names is None or not _is_factory(part):
            return {}
        facts: dict[str, Any] = {"ch_names": list(self._ch_names)}
        if "chs_info" in lacked_by(part):
            facts["chs_info"] = chs_info_of(self._ch_names, self._shapes["sfreq"])
        return facts

    def _may_classify(self, part: Any, module: nn.Module) -> bool:
        """Whether it knows of the classes. An `n_outputs` of another size asks for so many features."""
        n_classes = self._shapes["n_outputs"]
        if _is_factory(part) and given_to(part).get("n_outputs", n_classes) != n_classes:
            return False
        kind = part if _is_factory(part) else type(module)
        return hasattr(module, "final_layer") or "n_outputs" in arguments_of(kind)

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


def _is_factory(part: Any) -> bool:
    return callable(part) and not isinstance(part, nn.Module)


def _keys_for_the_model(encoder: Any) -> dict[str, Any]:
    """Those that any encoder may be given, and that this one's class does not take itself."""
    if not _is_factory(encoder):
        return {}
    given = given_to(encoder)
    named = arguments_of(class_of(encoder))
    return {key: given[key] for key in ENCODER_KEYS if key in given and key not in named}


def _cut_at(before: object, after: object) -> Cut | None:
    """The names may come as numbers, which a Sequential's layers have."""
    if before in ("auto", None):
        return None if after is None else Cut(str(after), "features_after")
    if after is not None:
        raise EegshiftError("Set either encoder.features_before or encoder.features_after, not both.")
    return Cut(str(before))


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
