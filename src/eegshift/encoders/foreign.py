"""Any torch module as an encoder."""

import torch
from torch import Tensor, nn

from eegshift.encoders.base import Encoder
from eegshift.errors import EegshiftError


class ForeignEncoder(Encoder):
    """A module that takes (trials, channels, times). Its output, flattened, is the features."""

    def __init__(self, module: nn.Module, n_chans: int, n_times: int, sfreq: float) -> None:
        super().__init__(n_chans, n_times, sfreq)
        self.module, was_training = module, module.training
        name, shape = type(module).__name__, (2, n_chans, n_times)
        like = next(module.parameters(), torch.empty(0))
        try:
            with torch.no_grad():
                output = module.eval()(torch.ones(shape, device=like.device))
        except (RuntimeError, TypeError, ValueError, IndexError, AssertionError) as error:
            raise EegshiftError(
                f"The encoder {name} cannot take (trials, channels, times) signals of shape {shape}: "
                f"{str(error).strip().partition(chr(10))[0]}"
            ) from error
        if not isinstance(output, Tensor) or output.ndim < 2 or len(output) != shape[0]:
            found = tuple(output.shape) if isinstance(output, Tensor) else type(output).__name__
            raise EegshiftError(f"The encoder {name} must return a (trials, features) tensor, not {found}.")
        module.train(was_training)
        self.feature_shape = (output[0].numel(),)

    def forward(self, signals: Tensor) -> Tensor:
        return self.module(signals).flatten(1)
