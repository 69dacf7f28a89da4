"""The names and the stored weights of release 0.2.0's models, which keep working."""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from eegshift.datamodules.sampling import PairedBatches
from eegshift.datamodules.table import TrialTable
from eegshift.trials import Array, Task

# Every model kept its weights in `members`, each with an encoder and a list of branches.
_OF_ONE_NETWORK = {
    r"members\.0\.encoder\.": "encoder.",
    r"members\.0\.branches\.0\.": "",
    r"members\.0\.aligners\.0\.": "aligners.",
}
_OF_NETWORKS = {
    r"members\.(\d+)\.encoder\.": r"by_source.\1.encoder.",
    r"members\.(\d+)\.branches\.0\.": r"by_source.\1.",
    r"members\.(\d+)\.aligners\.0\.": r"by_source.\1.aligners.",
}
_OF_BRANCHES = {
    r"members\.0\.encoder\.": "encoder.",
    r"members\.0\.branches\.": "branches.",
    r"members\.0\.aligners\.(\d+)\.": r"branches.\1.aligners.",
}


def rename_released_weights(model: Any, weights: dict[str, Tensor], prefix: str, *unused: Any) -> None:
    """A hook that runs before `load_state_dict`."""
    old_names = [name for name in weights if name.startswith(f"{prefix}members.")]
    if not old_names:
        return
    if not hasattr(model, "fusion_weights"):
        renaming = _OF_ONE_NETWORK
        weights.pop(f"{prefix}fusion_weights", None)
    elif hasattr(model, "by_source"):
        renaming = _OF_NETWORKS
    else:
        renaming = _OF_BRANCHES
    for old_name in old_names:
        name = old_name.removeprefix(prefix)
        for pattern, replacement in renaming.items():
            name = re.sub(f"^{pattern}", replacement, name)
        weights[prefix + name] = weights.pop(old_name)


class _Member:
    """A network, whose call gives its votes."""

    def __init__(self, network: Any) -> None:
        self._network = network

    def __call__(self, *inputs: Tensor) -> Tensor:
        # `batch.target` was a tuple of inputs. Now that it is the signals, unpacking it gives single trials.
        if inputs[0].ndim == 2:
            inputs = (torch.stack(inputs),)
        return self._network.votes(*inputs)

    def features(self, *inputs: Tensor) -> Tensor:
        return self._network.features_of(*inputs)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._network, name)


def _submodule(name: str) -> property:
    return property(lambda model: torch.nn.Module.__getattr__(model, name))


class ReleasedNames:
    """A base class of `AdaptationModel`."""

    if not TYPE_CHECKING:
        # They were properties of the class.
        encoder = _submodule("encoder")
        head = _submodule("head")
        aligners = _submodule("aligners")

    @property
    def members(self: Any) -> list[Any]:
        return [_Member(network) for network in self.separate_networks()]

    @property
    def is_watched(self: Any) -> bool:
        return self.has_listeners

    @is_watched.setter
    def is_watched(self: Any, value: bool) -> None:
        self.has_listeners = value

    def remember(self: Any, **arguments: Any) -> None:
        self.save_hyperparameters(arguments)

    def rehearse(self: Any) -> None:
        self.dry_run()

    def prepare_trials(self, task: Task, device: str, validates: bool) -> TrialTable:
        return TrialTable(task, device, validates)

    def paired(
        self: Any, trials: TrialTable, sources: Sequence[Array], target: Array, batch_size: int, seed: int
    ) -> PairedBatches:
        return PairedBatches(trials, sources, target, batch_size, seed, self.subject_norm)

    def batches_of(self: Any, task: Task, batch_size: int, seed: int) -> PairedBatches:
        table = self.prepare_trials(task, str(self.device), validates=True)
        return self.paired(table, table.domains(self.n_domains), table.target, batch_size, seed)
