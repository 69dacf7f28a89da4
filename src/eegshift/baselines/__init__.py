"""Classical pipelines, behind the same seam as the networks."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from eegshift.baselines.arrls import Arrls
from eegshift.baselines.csp import CspLda, Fbcsp
from eegshift.baselines.mekt import Mekt
from eegshift.baselines.riemannian import RaMdrm, TangentLr
from eegshift.baselines.transfer import CaCoral, Jda, Jgsa, Tca

if TYPE_CHECKING:
    from eegshift.baselines.network_jda import NetworkJda

__all__ = [
    "Arrls",
    "CaCoral",
    "CspLda",
    "Fbcsp",
    "Jda",
    "Jgsa",
    "Mekt",
    "NetworkJda",
    "RaMdrm",
    "TangentEnsemble",
    "TangentLr",
    "Tca",
]

_LATER = {
    "NetworkJda": "eegshift.baselines.network_jda",  # it imports Lightning
    "TangentEnsemble": "eegshift.tangent_ensemble",  # programs and stored decoders name the default here
}


def __getattr__(name: str) -> Any:
    if name not in _LATER:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(_LATER[name]), name)
