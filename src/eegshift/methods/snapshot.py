"""A sample of features before and after training, for the report's figures."""

import numpy as np
import torch

from eegshift.aligners import MMD, Pair
from eegshift.batches import PreparedTrials
from eegshift.methods.base import State
from eegshift.methods.training import evaluate
from eegshift.models.member import Member

_PER_SIDE = 128


def feature_snapshot(trials: PreparedTrials, untrained: Member, trained: Member, seed: int) -> State:
    random = np.random.default_rng(seed)
    source, target = (
        np.sort(random.permutation(rows)[:_PER_SIDE])
        for rows in (np.concatenate(trials.sources), trials.target)
    )
    rows = np.concatenate([source, target])
    domain = np.searchsorted([own[-1] for own in trials.sources], source)
    after = evaluate(trained.features, trials.chunks(rows))
    arrays = {
        "features/before": evaluate(untrained.features, trials.chunks(rows)),
        "features/after": after,
        "features/domain": np.concatenate([domain, np.full(len(target), -1)]),
        "features/label": trials.labels_of(rows),
        "features/predicted": evaluate(trained, trials.chunks(rows)).mean(0).argmax(1),
    }
    if len(target):
        features = torch.tensor(after)
        pair = Pair(features, features[:, :0], torch.tensor(trials.labels_of(source)))
        arrays["discrepancy"] = MMD(after.shape[1], 0)(pair).numpy()[None]
    if (filters := trained.encoder.spatial_filters()) is not None:
        arrays["spatial_filters"] = filters.detach().cpu().numpy()
    return arrays
