from eegshift.decoder import Decoder
from eegshift.estimator import CrossSubjectClassifier

__version__: str
__all__ = ["CrossSubjectClassifier", "Decoder"]
