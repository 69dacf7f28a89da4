"""DCJNN: a deep network with joint distribution matching."""

from eegshift.defaults import configured
from eegshift.models.base import AdaptationModel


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

    defaults = configured("method/dcjnn")
