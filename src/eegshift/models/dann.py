"""DANN: the domain-adversarial neural network."""

from eegshift.defaults import configured
from eegshift.models.base import AdaptationModel


class DANN(AdaptationModel):
    """EEGNet whose features a discriminator cannot assign to source or target. The sources are pooled.

    Liu, Zhang, Wu, Liu and Long 2023, "Multi-Source Transfer Learning for EEG Classification Based on Domain
    Adversarial Neural Network", where it is MTDANN-c. With encoder f, head y and discriminator d (Eq. 3-6):

        L_y = cross-entropy(y(f(x_source)), label)
        L_d = cross-entropy(d(f(x)), domain of x)
        f and y minimise L_y - lambda L_d, and d minimises L_d

    A gradient reversal between f and d makes that one loss, L_y + lambda L_d. The arguments and shapes are
    those of `AdaptationModel`.

    Example:
        >>> model = DANN(**data.shapes, aligners=[partial(Adversarial, weight=1.0)])  # the paper's lambda
        >>> Trainer(max_epochs=5).fit(model, data)
    """

    defaults = configured("method/dann")
