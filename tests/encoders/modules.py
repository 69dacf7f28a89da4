"""Users' own modules, which the tests name as encoders."""

from torch import nn


class Classifier(nn.Module):
    def __init__(self, n_chans, n_outputs, ch_names=None):
        super().__init__()
        # Declared first, so that only the order of the calls tells that it is the last.
        self.scores = nn.Linear(6, n_outputs)
        self.filters = nn.Conv1d(n_chans, 4, 5)
        self.norm = nn.BatchNorm1d(4)
        self.dropout = nn.Dropout(0.5)
        self.hidden = nn.Linear(4, 6)
        self.activation = nn.ELU(inplace=True)
        self.gain = 1 if ch_names is None else 2

    def power(self, signals):
        return self.dropout(self.norm(self.filters(signals))).square().mean(2) * self.gain

    def forward(self, signals):
        return self.scores(self.activation(self.hidden(self.power(signals)))).log_softmax(1)
