"""The default method, and the pretrained decoder that is made of it."""

from eegshift.tangent_ensemble.any_classes import PretrainedAnyClasses
from eegshift.tangent_ensemble.ensemble import TangentEnsemble
from eegshift.tangent_ensemble.from_pretrained import FromPretrained
from eegshift.tangent_ensemble.pretrained import Pretrained

__all__ = ["FromPretrained", "Pretrained", "PretrainedAnyClasses", "TangentEnsemble"]
