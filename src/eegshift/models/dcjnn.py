"""DCJNN: a deep network with joint distribution matching."""

from functools import partial

from eegshift import aligners, encoders, heads
from eegshift.models.base import AdaptationModel
from eegshift.models.parts import Parts


class DCJNN(AdaptationModel):
    """Matches the domains' features, and their joint distribution with the predictions.

    Zhao, Zhao, Liu and Cai 2020, "Deep Neural Network with Joint Distribution Matching for Cross-Subject
    Motor Imagery Brain-Computer Interfaces", Eq. 2-5. With Gaussian kernels K on features and L on predicted
    probabilities, and w = 1/n on the n source trials and -1/m on the m target trials:

        loss = cross-entropy + gamma_J jdd + gamma_M mmd
        jdd  = w' (K * L) w,    mmd = w' K w

    The paper chooses the gammas by cross-validation on the sources, which is `method.search` on the command
    line. The arguments and shapes are those of `AdaptationModel`.

    Example:
        >>> model = DCJNN(**data.shapes)
        >>> Trainer(max_epochs=5).fit(model, data)
    """

    parts = Parts(
        encoder=partial(encoders.DCJNN, time_bins=3, temporal_dropout=False),
        aligners={
            "jdd": partial(aligners.JDD, weight=0.1, bandwidth="mean"),
            "mmd": partial(aligners.MMD, weight=0.1, bandwidth="mean"),
        },
        head=heads.Linear,
    )
    default_lr = 5e-3
