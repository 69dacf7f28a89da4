"""The papers' models as LightningModules, a file for each. docs/own-methods.md shows them in use."""

from eegshift.models.base import AdaptationModel
from eegshift.models.damsdaf import DAMSDAF, MBDN
from eegshift.models.dann import DANN
from eegshift.models.dcjnn import DCJNN
from eegshift.models.msdan import MSDAN
from eegshift.models.mtdann import MTDANN
from eegshift.models.wdan import WDAN

__all__ = ["DAMSDAF", "DANN", "DCJNN", "MBDN", "MSDAN", "MTDANN", "WDAN", "AdaptationModel"]
