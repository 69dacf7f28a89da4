"""A sample of features before and after training, for the report's figures."""

import numpy as np
import torch

from eegshift.aligners import MMD, Pair
from eegshift.datamodules.table import TrialTable
from eegshift.methods.base import State
from eegshift.methods.predicting import Voter, features_of, votes_of

_PER_SIDE = 128


def feature_snapshot(table: TrialTable, untrained: Voter, trained: Voter, seed: int) -> State:
    random = np.random.default_rng(seed)
    source = np.sort(random.permutation(np.concatenate(table.sources))[:_PER_SIDE])
    target = np.sort(random.permutation(table.target)[:_PER_SIDE])
    rows = np.concatenate([source, target])
    after = features_of(trained, table, rows)
    arrays = {
        "features/before": features_of(untrained, table, rows),
        "features/after": after,
        "features/domain": np.concatenate([table.person[source], np.full(len(target), -1)]),
        "features/label": table.labels[rows],
        "features/predicted": votes_of([trained], table, rows).mean(0).argmax(1),
    }
    if len(target):
        features = torch.tensor(after)
        pair = Pair(features, features[:, :0], torch.tensor(table.labels[source]))
        arrays["discrepancy"] = MMD(after.shape[1], 0)(pair).numpy()[None]
    if (filters := trained.encoder.spatial_filters()) is not None:
        arrays["spatial_filters"] = filters.detach().cpu().numpy()
    return arrays
