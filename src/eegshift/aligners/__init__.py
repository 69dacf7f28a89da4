"""Weighted losses between source and target features."""

from eegshift.aligners.adversarial import Adversarial, ConditionalAdversarial
from eegshift.aligners.base import Aligner, Pair
from eegshift.aligners.kernel import JDD, MMD, ClassMMD, TimeMMD
from eegshift.aligners.moments import Centre, Coral
from eegshift.aligners.predictions import ClassConfusion, PseudoLabel
from eegshift.aligners.wasserstein import Wasserstein

__all__ = [
    "JDD",
    "MMD",
    "Adversarial",
    "Aligner",
    "Centre",
    "ClassConfusion",
    "ClassMMD",
    "ConditionalAdversarial",
    "Coral",
    "Pair",
    "PseudoLabel",
    "TimeMMD",
    "Wasserstein",
]
