"""DCJNN: a deep network with joint distribution matching."""

from functools import partial

from eegshift import aligners, encoders, heads
from eegshift.defaults import REGIME, configured
from eegshift.models.base import AdaptationModel
from eegshift.models.parts import Parts

_OWN = REGIME["dcjnn"]
_WEIGHTS = {name: configured("aligner/joint")[name]["weight"] for name in ("jdd", "mmd")}


class DCJNN(AdaptationModel):
    """Matches the domains' features, and their joint distribution with the predictions.

    Zhao, Zhao, Liu and Cai 2020, "Deep Neural Network with Joint Distribution Matching for Cross-Subject
    Motor Imagery Brain-Computer Interfaces", Eq. 2-5. With Gaussian kernels K on features and L on predicted
    probabilities, and w = 1/n on the n source trials and -1/m on the m target trials:

        loss = cross-entropy + gamma_J jdd + gamma_M mmd
        jdd  = w' (K * L) w,    mmd = w' K w

    The paper chooses the gammas by cross-validation on the sources, which is `method.search` on the command
    line. The arguments and shapes are those of `AdaptationModel`. A model cannot count your trials, so with
    1,500 or more give it `encoder=partial(encoders.DCJNN, normalise=True, ...)`, as the command line would.

    Example:
        >>> model = DCJNN(**data.shapes)
        >>> Trainer(max_epochs=5).fit(model, data)
    """

    parts = Parts(
        encoder=partial(
            encoders.DCJNN,
            time_bins=REGIME["time_bins"],
            temporal_dropout=_OWN["temporal_dropout"],
            normalise=_OWN["normalise"],
        ),
        aligners={
            "jdd": partial(aligners.JDD, weight=_WEIGHTS["jdd"], bandwidth=REGIME["mmd"]["bandwidth"]),
            "mmd": partial(aligners.MMD, weight=_WEIGHTS["mmd"], bandwidth=REGIME["mmd"]["bandwidth"]),
        },
        head=heads.Linear,
    )
    default_lr = _OWN["lr"]
