"""Methods as users write them."""

import torch
from pytorch_lightning import LightningModule
from torch import nn
from torch.nn.functional import cross_entropy
from torch.special import entr

from eegshift.models import AdaptationModel


class SourceOnly(LightningModule):
    """A classifier of the channels' log powers."""

    def __init__(self, n_chans, n_outputs, lr=0.05):
        super().__init__()
        self.norm = nn.BatchNorm1d(n_chans)
        self.linear = nn.Linear(n_chans, n_outputs)
        self.lr = lr

    def forward(self, signals):
        return self.linear(self.norm(signals.square().mean(2).add(1e-6).log()))

    def training_step(self, batch, batch_idx):
        return cross_entropy(self(batch.source), batch.labels)

    def configure_optimizers(self):
        return torch.optim.Adam(self.parameters(), self.lr)


class Entropy(SourceOnly):
    def training_step(self, batch, batch_idx):
        entropy = entr(self(batch.target).softmax(1)).sum(1).mean()
        self.log("loss/entropy", entropy)
        return cross_entropy(self(batch.source), batch.labels) + 0.1 * entropy


class Declaring(Entropy):
    needs_target = True


class EntropyOnOurs(AdaptationModel):
    def training_step(self, batch, batch_idx):
        pair = self.pair(batch)
        entropy = entr(pair.target_logits.softmax(1)).sum(1).mean()
        self.log("loss/entropy", entropy)
        return cross_entropy(pair.source_logits, pair.labels) + 0.1 * entropy
