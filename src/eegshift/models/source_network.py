"""One of MTDANN's networks."""

from torch import Tensor, nn

from eegshift.datamodules import Batch
from eegshift.encoders.norms import by_person
from eegshift.models.losses import Terms, aligner_terms, classification_terms, encode, make_pair, runs_of
from eegshift.models.parts import PartMaker


class SourceNetwork(nn.Module):
    """An encoder, a head and aligners that learn from one source alone."""

    def __init__(self, make: PartMaker) -> None:
        super().__init__()
        self.encoder = make.encoder()
        self.head = make.head(self.encoder.n_features)
        self.aligners = make.aligners(self.encoder.n_features)

    def features_of(self, *inputs: Tensor) -> Tensor:
        return self.encoder(*inputs)

    def votes(self, *inputs: Tensor) -> Tensor:
        """(1, trials, classes) probabilities."""
        return self.head(self.encoder(*inputs)).float().softmax(1)[None]

    def terms(self, batch: Batch, norm: str) -> Terms:
        """Its losses on a batch of its own source and the target."""
        with by_person([self.encoder, self.head], runs_of(batch, norm)):
            features = encode(self.encoder, batch, norm)
            logits = self.head(features)
        pair = make_pair(features, logits, batch, self.aligners)
        return classification_terms(pair, batch.weights) | aligner_terms(self.aligners, pair)
