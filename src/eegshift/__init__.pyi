from eegshift.decoder import Decoder
from eegshift.estimator import CrossSubjectClassifier
from eegshift.evaluation import evaluate

__version__: str
__all__ = ["CrossSubjectClassifier", "Decoder", "evaluate"]
