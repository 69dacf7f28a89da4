"""How hard each aligner pulls on the encoder, against the classifier.

`python -m benchmarks.aligner_gradients KEY=VALUE...` takes the keys of train.py, and reads no scored label.
Figures are means over the second half of training.
"""

import sys
from collections import defaultdict
from statistics import fmean
from typing import Any

import torch
from pytorch_lightning import Callback, Trainer

from eegshift.decoder import Decoder
from eegshift.encoders.norms import momentum_of, personal_norms
from eegshift.experiment.config import compose
from eegshift.experiment.job import Job
from eegshift.experiment.resources import Resources
from eegshift.methods import Context
from eegshift.models.losses import terms_of

_EVERY = 20


class Gradients(Callback):
    def __init__(self, seen: dict[str, list[float]]) -> None:
        self.seen = seen

    def on_train_batch_start(self, trainer: Trainer, model: Any, batch: Any, batch_idx: int) -> None:
        if trainer.global_step % _EVERY or trainer.global_step < trainer.max_steps / 2:
            return
        network, features = model.separate_networks()[0], []
        weights = [weight for weight in network.encoder.parameters() if weight.requires_grad]
        hook = network.encoder.register_forward_hook(lambda module, inputs, output: features.append(output))
        with momentum_of(personal_norms(network), 0.0):
            terms = terms_of(model.first_pair(batch), model.aligners, batch.of_source(0).weights)
        hook.remove()

        def pull(name: str) -> tuple[float, float]:
            """The gradient's length, and the share of its energy on the two trials that have most."""
            *on_weights, on_features = torch.autograd.grad(
                terms[name], [*weights, features[-1]], retain_graph=True, materialize_grads=True
            )
            energy = on_features.square().sum(1)
            return float(torch.nn.utils.get_total_norm(on_weights)), float(
                energy.topk(2)[0].sum() / energy.sum()
            )

        classifier = pull("loss/classification")[0]
        for name, aligner in model.aligners.items():
            length, share = pull(f"loss/{name}")
            self.seen[f"{name}: weighted gradient / classifier's"].append(
                model.weight_of(aligner) * length / classifier
            )
            self.seen[f"{name}: share on two trials"].append(share)
        for name, value in terms.items():
            self.seen[name].append(value.item())


def main(keys: list[str]) -> None:
    Resources().claim()
    job, seen = Job.load(compose(keys)), defaultdict(list)
    for fold in job.folds():
        decoder = Decoder(job.recipe)
        decoder.method._make_callbacks["gradients"] = lambda: Gradients(seen)
        decoder.fit(job.cut(fold).task, Context(fold.seed(job.seed)))
    for name, values in seen.items():
        print(f"{fmean(values):7.3f}  {name}")


if __name__ == "__main__":
    main(sys.argv[1:])
