"""WDAN: the Wasserstein domain adaptation network."""

from eegshift.defaults import configured
from eegshift.models.base import AdaptationModel


class WDAN(AdaptationModel):
    """Band variances, brought together by a critic's estimate of the domains' Wasserstein distance.

    She et al. 2023, "Improved Domain Adaptation Network Based on Wasserstein Distance for Motor Imagery EEG
    Classification", Eq. 5-9 and Algorithm 1. With a critic c on features h, for each batch:

        wasserstein = mean c(h_source) - mean c(h_target)
        c takes n steps to maximise wasserstein - lambda mean (|grad c(h)| - 1)^2
        encoder and head take one to minimise cross-entropy + mu wasserstein

    The critic's optimiser belongs to its aligner, so a step is one batch and Lightning's clipping and
    accumulation work. A checkpoint holds both optimisers. The arguments and shapes are those of
    `AdaptationModel`.

    Example:
        >>> model = WDAN(**data.shapes, aligners=[partial(Wasserstein, weight=0.1, critic_steps=2)])
        >>> Trainer(max_epochs=5).fit(model, data)
    """

    defaults = configured("method/wdan")
