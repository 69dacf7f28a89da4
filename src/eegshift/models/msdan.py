"""MSDAN: the multi-subdomain adaptation network."""

from eegshift.defaults import configured
from eegshift.models.base import AdaptationModel


class MSDAN(AdaptationModel):
    """Matches source and target features within each class, and within each block of recording time.

    Chen, Yang, Huang, Wang and Liu 2022, "Single-Source to Single-Target Cross-Subject Motor Imagery
    Classification Based on Multisubdomain Adaptation Network", Eq. 7-15:

        loss   = cross-entropy + lambda (class_mmd + time_mmd)
        class_mmd = mean over classes c of MMD^2(source trials labelled c, target trials predicted c)
        time_mmd  = mean over blocks t of MMD^2(source trials in t, target trials in t)
        lambda = 2 / (1 + exp(-gamma p)) - 1, with gamma = 10, as the progress p goes from 0 to 1

    By default lambda is a tenth of that; at the paper's weight the two terms pull as hard as the classifier.

    A user's own loaders carry no recording order, so `time_mmd` is 0 with them. The arguments and shapes are
    those of `AdaptationModel`.

    Example:
        >>> model = MSDAN(**data.shapes)
        >>> Trainer(max_epochs=5).fit(model, data)
    """

    defaults = configured("method/msdan")
