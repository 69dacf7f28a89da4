"""The default method, and the pretrained decoder that is made of it."""

from functools import partial

from eegshift.tangent_ensemble.ensemble import TangentEnsemble
from eegshift.tangent_ensemble.pretrained import Pretrained

# As stored decoders name it.
FromPretrained = Pretrained
PretrainedAnyClasses = partial(Pretrained, any_classes=True, calibration=2.0)

__all__ = ["FromPretrained", "Pretrained", "PretrainedAnyClasses", "TangentEnsemble"]
