"""Encoders map trials to features."""

from eegshift.encoders.base import Encoder
from eegshift.encoders.dcjnn import DCJNN
from eegshift.encoders.eegnet import EEGNet
from eegshift.encoders.msdan import MSDAN
from eegshift.encoders.resnet import ResNet50
from eegshift.encoders.shallow import ShallowConvNet
from eegshift.encoders.tsmnet import TSMNet
from eegshift.encoders.wdan import WDAN

__all__ = ["DCJNN", "MSDAN", "WDAN", "EEGNet", "Encoder", "ResNet50", "ShallowConvNet", "TSMNet"]
