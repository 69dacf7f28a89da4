"""Classical pipelines, and the default method, behind the same seam as the networks."""

from eegshift.baselines.csp import CspLda, Fbcsp
from eegshift.baselines.ensemble import TangentEnsemble
from eegshift.baselines.riemannian import RaMdrm, TangentLr
from eegshift.baselines.transfer import CaCoral, Jda, Jgsa, Tca

__all__ = ["CaCoral", "CspLda", "Fbcsp", "Jda", "Jgsa", "RaMdrm", "TangentEnsemble", "TangentLr", "Tca"]
