"""Automatic artefact removal by ICA."""

import warnings

import numpy as np

from eegshift.preprocessing.spd import covariances
from eegshift.sharing import Arrays, per_person
from eegshift.trials import Array, Trials

MIN_CHANNELS = 8
_MAX_COMPONENTS = 20
_MAX_KURTOSIS = 10.0
_FRONTAL_SHARE = 0.6


def artefact_projection(trials: Trials) -> Array:
    """The (channels, channels) matrix that removes artefact components; the identity on few channels."""
    if len(trials.ch_names) < MIN_CHANNELS:
        return np.eye(len(trials.ch_names))
    return _fit(trials)["projection"]


@per_person(on_disk=True)
def _fit(trials: Trials) -> Arrays:
    import mne
    from scipy.stats import kurtosis

    identity = np.eye(len(trials.ch_names))
    rank = np.linalg.matrix_rank(covariances(trials.signals).mean(0), rtol=1e-9, hermitian=True)
    if rank < MIN_CHANNELS:
        return {"projection": identity}
    info = mne.create_info(list(trials.ch_names), trials.sfreq, "eeg")
    epochs = mne.EpochsArray(trials.signals * 1e-6, info, verbose="error")
    ica = mne.preprocessing.ICA(
        int(min(rank, _MAX_COMPONENTS)), random_state=0, max_iter=200, verbose="error"
    )
    with warnings.catch_warnings():
        # Near-Gaussian components never converge, and they are not the ones removed.
        warnings.simplefilter("ignore")
        ica.fit(epochs, verbose="error")
    mixing = ica.get_components()
    unmixing = ica.unmixing_matrix_ @ ica.pca_components_[: ica.n_components_]
    activity = np.concatenate(list(unmixing.astype(np.float32) @ trials.signals), axis=1)

    frontal = np.array([name.upper().startswith(("FP", "AF")) for name in trials.ch_names])
    is_ocular = (mixing[frontal] ** 2).sum(0) > _FRONTAL_SHARE * (mixing**2).sum(0)
    spikiness = kurtosis(activity, axis=1)
    suspects = np.flatnonzero(is_ocular | (spikiness > _MAX_KURTOSIS))
    rejected = suspects[np.argsort(-spikiness[suspects])][: ica.n_components_ // 4]
    return {"projection": identity - mixing[:, rejected] @ unmixing[rejected]}
