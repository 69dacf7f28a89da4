"""The default method."""

from eegshift.tangent_ensemble.ensemble import TangentEnsemble

__all__ = ["TangentEnsemble"]
