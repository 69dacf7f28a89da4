"""DAMSDAF (Xu and Li 2022): weighted samples, a branch per source, and sequential source selection."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegshift.callbacks import Fusion
from eegshift.encoders import Encoder
from eegshift.errors import EegshiftError, unknown_name
from eegshift.heads import Neck
from eegshift.methods import sample_weights
from eegshift.methods.bank import Bank
from eegshift.methods.base import Context, State
from eegshift.methods.modules import Adaptation
from eegshift.methods.network import Network
from eegshift.methods.training import evaluate
from eegshift.preprocessing.wavelets import wavelet_images
from eegshift.trials import Array, Task, Trials

_IMAGE_CHANNELS = ("C3", "Cz", "C4")


def select_count(accuracy_with: Callable[[int], float], most: int) -> list[float]:
    """Algorithm 2: the accuracies with 1, 2, ... sources, until two additions in a row bring no gain."""
    accuracies: list[float] = []
    while len(accuracies) < most and (not accuracies or len(accuracies) - int(np.argmax(accuracies)) <= 2):
        accuracies.append(accuracy_with(len(accuracies) + 1))
    return accuracies


class MultiBranch(Network):
    """`selection` is `sequential` (Algorithm 2, on validation trials), `all`, or `best` (one source).

    With a single source this is DASSDAF. `weight_image_size` and `weight_bins` set the images and grey
    levels that the mutual information is taken over.
    """

    needs_target_labels = True

    def __init__(
        self,
        sample_weights: bool = True,
        fusion: str = "accuracy",
        selection: str = "sequential",
        width: int = 256,
        bottlenecks: int = 2,
        weight_image_size: int = 32,
        weight_bins: int = 8,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        if selection not in ("sequential", "all", "best"):
            raise unknown_name("method.selection", selection, ["sequential", "all", "best"])
        if self.ensemble != 1:
            raise EegshiftError("method.ensemble must be 1 for damsdaf, whose branches are its ensemble.")
        self.needs_sources_to_adapt = True
        self.use_sample_weights, self.selection = sample_weights, selection
        self.width, self.bottlenecks = width, bottlenecks
        self.image_size, self.bins = weight_image_size, weight_bins
        self.fusion = Fusion(fusion)

    def _neck(self, encoder: Encoder) -> tuple[nn.Module, int]:
        return Neck(encoder.feature_shape, self.width, self.bottlenecks), self.width

    def _target_rows(self, bank: Bank) -> Array:
        # The calibration trials are part of every aligned source (Algorithm 1).
        return np.setdiff1d(bank.target, bank.calibration)

    def _train_members(self, bank: Bank, task: Task, context: Context) -> list[Adaptation]:
        n_sources = len(bank.sources)
        self._chosen = np.arange(n_sources)
        self.fusion.accuracies = np.ones(n_sources)
        aligned = [np.concatenate([rows, bank.calibration]) for rows in bank.sources]

        def trained(chosen: Array, number: int) -> Adaptation:
            part = context if n_sources == 1 else context.part(number, 2 * n_sources)
            return self._train(self._untrained(part, len(chosen)), bank, [aligned[i] for i in chosen], part)

        if self.use_sample_weights and task.calibration is not None:
            self._weigh_samples(bank, task, task.calibration, context.part(0, 2 * n_sources))
        if not len(bank.validation):
            return [trained(self._chosen, 1)]

        singles = [trained(self._chosen[[i]], i + 1) for i in range(n_sources)]
        accuracies = np.array([self._validate(single, bank, np.ones(1)) for single in singles])
        order = np.argsort(-accuracies, kind="stable")
        networks = {1: singles[order[0]]}

        def accuracy_with(count: int) -> float:
            if count not in networks:
                networks[count] = trained(order[:count], n_sources + count - 1)
            return self._validate(networks[count], bank, accuracies[order[:count]])

        if self.selection == "sequential":
            by_count = select_count(accuracy_with, n_sources)
            self._arrays["selection/accuracy"] = np.array(by_count)
            count = int(np.argmax(by_count)) + 1
        else:
            count = n_sources if self.selection == "all" else 1
            accuracy_with(count)
        self._chosen, self.fusion.accuracies = order[:count], accuracies[order[:count]]
        self._arrays["selection/order"] = order
        return [networks[count]]

    def _validate(self, module: Adaptation, bank: Bank, accuracies: Array) -> float:
        probabilities = evaluate(module, bank.chunks(bank.validation))
        self.fusion.accuracies = accuracies
        self.fusion.weigh(probabilities)
        return float((self.fusion.combine(probabilities).argmax(1) == bank.labels_of(bank.validation)).mean())

    def _weigh_samples(self, bank: Bank, task: Task, calibration: Trials, context: Context) -> None:
        """Eq. 12: a source trial weighs its mean NMI with the informative target trials; those weigh 1."""
        backbone = self._untrained(context).eval()
        if not backbone.encoder.pretrained:
            self._train(backbone, bank, [bank.calibration], context, adapt=False)
        n_maps = backbone.encoder.feature_shape[0]

        def pooled(*inputs: Tensor) -> Tensor:
            return backbone.encoder(*inputs).unflatten(1, (n_maps, -1)).mean(2)

        features = evaluate(pooled, bank.chunks(bank.calibration))
        probabilities = sample_weights.boundary_probabilities(features, bank.labels_of(bank.calibration))
        informative = self._images(calibration.take(sample_weights.informative(probabilities)))
        images = torch.cat([self._images(source) for source in task.sources])
        weights = sample_weights.normalised_mutual_information(images, informative, self.bins).mean(1)
        bank.weights = torch.cat([weights, torch.ones(len(bank.target))]).to(bank.device)
        domain = np.repeat(np.arange(len(bank.sources)), [len(rows) for rows in bank.sources])
        self._arrays |= {"sample_weights": weights.numpy(), "sample_weights/domain": domain}

    def _images(self, trials: Trials) -> Tensor:
        signals = trials.signals
        if set(_IMAGE_CHANNELS) <= set(trials.ch_names):
            signals = signals[:, [trials.ch_names.index(name) for name in _IMAGE_CHANNELS]]
        return wavelet_images(torch.tensor(signals), trials.sfreq, self.image_size)

    def _n_batches(self, task: Task) -> int:
        n_sources, largest = len(task.sources), max(map(len, task.sources))
        steps = self.budget.steps(math.ceil((largest + len(task.calibration or ())) / self.batch_size))
        return steps * (n_sources + sum(range(2, n_sources + 1)))

    def _reported(self, bank: Bank) -> State:
        weights = np.zeros(len(bank.sources))
        weights[self._chosen] = self.fusion.weights
        return self._arrays | {"fusion/weights": weights}
