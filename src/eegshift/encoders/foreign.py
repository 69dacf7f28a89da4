"""Any torch module as an encoder: whole, or as far as one of its layers."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from eegshift.encoders.base import Encoder
from eegshift.encoders.norms import evaluating
from eegshift.errors import EegshiftError, unknown_name

_WEIGHTED = (nn.Linear, nn.Conv1d, nn.Conv2d, nn.Conv3d)
_MISTAKES = (RuntimeError, TypeError, ValueError, IndexError, AssertionError)


def chs_info_of(ch_names: Sequence[str], sfreq: float) -> list[dict[str, Any]]:
    """MNE's `info["chs"]`, with the standard places of the electrodes whose names it knows."""
    from mne import create_info

    info = create_info(list(ch_names), sfreq, "eeg")
    info.set_montage("colin27_1005", match_case=False, on_missing="ignore", verbose="error")
    return list(info["chs"])


class Cut(NamedTuple):
    """The input or the output of a layer, whose name is as in the module's `named_modules()`."""

    layer: str
    key: str = "features_before"
    """The setting that names it: this or "features_after"."""


class ForeignEncoder(Encoder):
    """A module that takes (trials, channels, times). The features are its output, or a layer's, flattened.

    Args:
        module: If its `forward` names `ch_names`, as LaBraM's does, it is given them at each call.
        n_chans, n_times, sfreq, ch_names: The trials' shape, their rate in Hz, and their channels.
        cut: Where to take the features. They are joined if that layer is called several times, or is a
            list of layers, as ATCNet's last is.
        n_classes: In place of `cut`: if the module scores so many classes, cut it before its last layer.
    """

    def __init__(
        self,
        module: nn.Module,
        n_chans: int,
        n_times: int,
        sfreq: float,
        ch_names: Sequence[str] | None = None,
        cut: Cut | None = None,
        n_classes: int | None = None,
    ) -> None:
        super().__init__(n_chans, n_times, sfreq)
        self._name = type(module).__name__
        self._arguments = {}
        if ch_names is not None and _names_channels(module):
            self._arguments["ch_names"] = list(ch_names)

        if cut is not None:
            layers = [name for name, _ in module.named_modules() if name]
            if cut.layer not in layers:
                raise unknown_name(f"encoder.{cut.key}", cut.layer, layers)
        elif n_classes is not None and (cut := self._before_scores(module, n_classes)):
            self.settled[cut.key] = cut.layer
        self._cut = cut
        # In stored weights, this name tells whether the head was trained on the module's output.
        self.add_module("module" if cut is None else "cut", module)

        with self._trying(module) as noise:
            self.feature_shape = (self(noise).shape[1],)

    @property
    def network(self) -> nn.Module:
        """The module."""
        return next(self.children())

    def forward(self, signals: Tensor) -> Tensor:
        cut = self._cut
        if cut is None:
            output = self.network(signals, **self._arguments)
            return _flattened(output, signals, f"The encoder {self._name} must return")

        demand = f"encoder.{cut.key}={cut.layer} must find in {self._name}"
        features = []

        def keep(layer: nn.Module, inputs: tuple[Any, ...], *output: Any) -> None:
            found = next(iter(output or inputs), None)
            # A copy, since the layers that follow may work in place.
            features.append(_flattened(found, signals, demand).clone())

        with _hooked(self._layers_at(cut), keep, before=cut.key == "features_before"):
            self.network(signals, **self._arguments)
        if not features:
            raise EegshiftError(f"encoder.{cut.key}={cut.layer} names a layer that {self._name} never calls.")
        return torch.cat(features, 1)

    def _layers_at(self, cut: Cut) -> list[nn.Module]:
        layer = self.network.get_submodule(cut.layer)
        return list(layer) if isinstance(layer, nn.ModuleList) else [layer]

    def _stored_part(self) -> nn.Module:
        return self.network

    def _unused_layers(self) -> set[nn.Module]:
        if self._cut is None:
            return set()
        at_cut = self._layers_at(self._cut)
        order, _ = self._traced(self.network)
        end = max(place for place, layer in enumerate(order) if layer in at_cut)
        later = _with_parts(set(order[end:]) - set(order[:end]))
        if self._cut.key == "features_before":
            return later | _with_parts(at_cut)
        return later - _with_parts(at_cut)

    def _before_scores(self, module: nn.Module, n_classes: int) -> Cut | None:
        """None if the module does not end in scores of the classes."""
        order, output = self._traced(module)
        names = {layer: name for name, layer in module.named_modules() if name}
        gives_scores = isinstance(output, Tensor) and output.shape[1:].numel() == n_classes
        final = getattr(module, "final_layer", None)  # braindecode's name for it
        if isinstance(final, nn.Identity) and gives_scores:
            # Such a model, as SSTDPN is, scores its last block's output in its own `forward`.
            blocks = [layer for layer in order if layer in module.children() and layer is not final]
            return Cut(names[blocks[-1]], "features_after") if blocks else None
        if isinstance(final, nn.Module):
            # Some can be told to stop before it.
            return None if _with_parts([final]).isdisjoint(order) else Cut("final_layer")
        weighted = [layer for layer in order if layer in names and isinstance(layer, _WEIGHTED)]
        return Cut(names[weighted[-1]]) if gives_scores and weighted else None

    def _traced(self, module: nn.Module) -> tuple[list[nn.Module], Any]:
        """Its layers in the order of their calls, and its output."""
        order: list[nn.Module] = []
        with self._trying(module) as noise, _hooked(module.modules(), lambda layer, _: order.append(layer)):
            return order, module(noise, **self._arguments)

    @contextmanager
    def _trying(self, module: nn.Module) -> Iterator[Tensor]:
        """Trials of noise, which leave the module's statistics and torch's generator as they are."""
        shape = (2, self.n_chans, self.n_times)
        noise = torch.randn(shape, generator=torch.Generator().manual_seed(0))
        try:
            with evaluating(module):
                yield noise.to(next(module.parameters(), noise).device)
        except EegshiftError:
            raise
        except _MISTAKES as error:
            raise EegshiftError(
                f"The encoder {self._name} cannot take (trials, channels, times) signals of shape {shape}: "
                f"{str(error).strip().partition(chr(10))[0]}"
            ) from error


def _names_channels(module: nn.Module) -> bool:
    """TorchScript's `forward` has no signature."""
    return inspect.ismethod(module.forward) and "ch_names" in inspect.signature(module.forward).parameters


def _with_parts(layers: Iterable[nn.Module]) -> set[nn.Module]:
    return {part for layer in layers for part in layer.modules()}


def _flattened(features: Any, signals: Tensor, demand: str) -> Tensor:
    # `len` would fix the number of trials in an exported graph.
    if not isinstance(features, Tensor) or features.ndim < 2 or features.shape[0] != signals.shape[0]:
        found = tuple(features.shape) if isinstance(features, Tensor) else type(features).__name__
        raise EegshiftError(f"{demand} a (trials, features) tensor, not {found}.")
    return features.flatten(1)


@contextmanager
def _hooked(layers: Iterable[nn.Module], hook: Callable[..., None], before: bool = True) -> Iterator[None]:
    """The hooks last for one call, so the module stays as its owner made it, and can be copied."""
    with ExitStack() as registered:
        for layer in layers:
            register = layer.register_forward_pre_hook if before else layer.register_forward_hook
            registered.enter_context(register(hook))
        yield
