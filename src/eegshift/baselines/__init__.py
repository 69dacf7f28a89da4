"""Classical pipelines, behind the same seam as the networks."""

from importlib import import_module
from typing import Any

from eegshift.baselines.csp import CspLda, Fbcsp
from eegshift.baselines.riemannian import RaMdrm, TangentLr
from eegshift.baselines.transfer import CaCoral, Jda, Jgsa, Tca

__all__ = ["CaCoral", "CspLda", "Fbcsp", "Jda", "Jgsa", "RaMdrm", "TangentEnsemble", "TangentLr", "Tca"]


def __getattr__(name: str) -> Any:
    # Programs and stored decoders name the default method here.
    if name != "TangentEnsemble":
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return import_module("eegshift.tangent_ensemble").TangentEnsemble
