"""The default method, and the pretrained decoder that is made of it."""

from eegshift.tangent_ensemble.ensemble import TangentEnsemble
from eegshift.tangent_ensemble.pretrained import Pretrained

__all__ = ["Pretrained", "TangentEnsemble"]
