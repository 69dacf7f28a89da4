"""DAMSDAF's sample alignment (Xu and Li 2022, section 3.3)."""

import numpy as np
import torch
from torch import Tensor

from eegshift.datamodules.table import TrialTable
from eegshift.encoders import Encoder
from eegshift.encoders.norms import evaluating
from eegshift.preprocessing.wavelets import wavelet_images
from eegshift.sharing import Arrays, per_person
from eegshift.trials import Array, Trials

_CHUNK_VALUES = 2**23
_IMAGE_CHANNELS = ("C3", "Cz", "C4")


def weigh_samples(table: TrialTable, backbone: Encoder, image_size: int, bins: int, spread: bool) -> Array:
    """Eq. 12: a source trial weighs its mean NMI with the informative target trials, and those weigh 1.

    Sets `table.weights`, and returns the sources' part. `spread` puts their ranks in their place.
    """
    from scipy.stats import rankdata

    task = table.task
    assert task.calibration is not None
    with evaluating(backbone):
        features = torch.cat([backbone(*inputs) for inputs in table.chunks(table.calibration, backbone)])
    pooled = features.unflatten(1, (backbone.feature_shape[0], -1)).mean(2).float().cpu().numpy()
    chosen = informative(boundary_probabilities(pooled, task.calibration.labels))
    images = torch.cat([_images(source, image_size) for source in task.sources])
    hardest = _images(task.calibration.take(chosen), image_size)
    weights = normalised_mutual_information(images, hardest, bins).mean(1).numpy()
    if spread:
        weights = (rankdata(weights) / len(weights)).astype(np.float32)
    table.weights = torch.cat([torch.tensor(weights), torch.ones(len(table.target))]).to(table.device)
    return weights


def _images(trials: Trials, size: int) -> Tensor:
    return torch.tensor(_shared_images(trials, size)["images"])


@per_person()
def _shared_images(trials: Trials, size: int) -> Arrays:
    signals = trials.signals
    if set(_IMAGE_CHANNELS) <= set(trials.ch_names):
        signals = signals[:, [trials.ch_names.index(name) for name in _IMAGE_CHANNELS]]
    return {"images": wavelet_images(torch.tensor(signals), trials.sfreq, size).numpy()}


def informative(probabilities: Array, threshold: float = 0.5) -> Array:
    """(trials, classes) -> mask of trials whose min-max normalised entropy reaches `threshold` (Eq. 1, 2)."""
    from scipy.stats import entropy

    entropies = entropy(probabilities, base=2, axis=1)
    return entropies - entropies.min() >= threshold * np.ptp(entropies)


def boundary_probabilities(features: Array, labels: Array) -> Array:
    """Class probabilities of the target's labelled trials under a classifier fitted to them."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.preprocessing import scale

    if len(np.unique(labels)) < 2:
        return np.ones((len(labels), 1))
    # A loose fit separates a few hundred points in thousands of dimensions, and every entropy would be 0.
    scaled = scale(features.astype(np.float64))
    # Weighting the loss is the same as setting C, which scikit-learn 1.10 deprecates.
    weights = np.full(len(labels), 1 / features.shape[1])
    return LogisticRegression(max_iter=300).fit(scaled, labels, weights).predict_proba(scaled)


def normalised_mutual_information(first: Tensor, second: Tensor, bins: int) -> Tensor:
    """uint8 images (m, H, W) and (n, H, W) -> (m, n): 2 I(X; Y) / (H(X) + H(Y)) of grey levels (Eq. 8).

    With pixels as one-hot columns, the joint histograms of all pairs are one matrix product.
    """
    n_pixels = first[0].numel()
    size = max(1, min(128, _CHUNK_VALUES // (bins * n_pixels)))
    levels = torch.arange(bins, dtype=torch.int16)[:, None]

    def one_hot(images: Tensor) -> tuple[Tensor, Tensor]:
        member = (images.flatten(1)[:, None].int() * bins // 256 == levels).float()
        return member.flatten(0, 1), torch.special.entr(member.mean(2)).sum(1)

    columns = []
    for right, right_entropy in map(one_hot, second.split(4 * size)):
        rows = []
        for left, left_entropy in map(one_hot, first.split(size)):
            joint = (left @ right.T).div_(n_pixels).clamp_min_(1e-30)
            joint_entropy = -(joint * joint.log()).view(len(left_entropy), bins, -1, bins).sum(1).sum(2)
            total = left_entropy[:, None] + right_entropy
            rows.append(torch.where(total > 0, 2 * (total - joint_entropy) / total, 1.0).clamp(0, 1))
        columns.append(torch.cat(rows))
    return torch.cat(columns, 1)
