"""An ImageNet ResNet-50 on wavelet images: DAMSDAF's shared network (Xu and Li 2022, section 3.4)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from eegshift.encoders.base import Encoder, averaging_matrix
from eegshift.errors import EegshiftError
from eegshift.preprocessing.wavelets import wavelet_images
from eegshift.storage import atomic, cache_root, digest

_IMAGENET_MEAN, _IMAGENET_STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
# Rough rates on one CPU core at 224 x 224, for the warning only.
_INFERRED_PER_SECOND, _TRAINED_PER_SECOND = 9, 2


def _transformers() -> Any:
    try:
        import transformers
    except ImportError:
        raise EegshiftError('encoder=resnet50 needs transformers: pip install ".[resnet]"') from None
    transformers.logging.set_verbosity_error()
    return transformers


class ResNet50(Encoder):
    """ResNet-50 on each trial's wavelet image, with the channels stacked (Xu and Li 2022, section 3.4).

    (trials, n_chans, n_times) -> (trials, 2048 x rows x columns)

    Args:
        n_chans, n_times, sfreq: A trial's shape, and its rate in Hz.
        checkpoint: A Hugging Face name, a folder or a file; None leaves the weights random.
        frozen: Run the backbone once per trial, and cache its features on disk.
        grid: Pool the final 7 x 7 maps to (rows, columns), which makes the layers above them cheaper.
        image_size: The images' side, in pixels.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        sfreq: float,
        checkpoint: str | None = "microsoft/resnet-50",
        frozen: bool = False,
        grid: Sequence[int] | None = None,
        image_size: int = 224,
    ) -> None:
        super().__init__(n_chans, n_times, sfreq, min_times=round(sfreq / 4))
        transformers = _transformers()
        self.frozen, self.image_size = frozen, image_size
        self.preparation = None if frozen else (image_size, sfreq)  # frozen features have a cache on disk
        self.backbone = transformers.ResNetModel(transformers.ResNetConfig())
        self.backbone.to(memory_format=torch.channels_last)
        side = -(-image_size // 32)
        self.grid = (side, side) if grid is None else (grid[0], grid[1])
        self.feature_shape = (2048, *self.grid)
        self.set_learning(checkpoint, frozen)

    def _stored_part(self) -> nn.Module:
        return self.backbone

    def prepare(self, signals: Tensor) -> tuple[Tensor, ...]:
        images = wavelet_images(signals, self.sfreq, self.image_size)
        return (self._cached_features(images) if self.frozen else images,)

    def _cached_features(self, images: Tensor) -> Tensor:
        weights = digest(
            *(parameter.flatten()[:16].cpu().numpy() for parameter in self.backbone.parameters())
        )
        folder = cache_root() / "resnet50" / digest(weights, self.grid)
        paths = [folder / f"{digest(image)}.npy" for image in images.cpu().numpy()]
        for image, path in zip(images, paths, strict=True):
            if not path.exists():
                with atomic(path) as draft:
                    np.save(draft, self._encode(image[None])[0].cpu().numpy())
        return torch.from_numpy(np.stack([np.load(path, allow_pickle=False) for path in paths])).to(
            images.device
        )

    def _encode(self, images: Tensor) -> Tensor:
        grey = images / 255
        colours = [(grey - mean) / std for mean, std in zip(_IMAGENET_MEAN, _IMAGENET_STD, strict=True)]
        maps = self.backbone(torch.stack(colours, -1).permute(0, 3, 1, 2)).last_hidden_state
        # As products, since adaptive pooling has no deterministic gradient on CUDA.
        if maps.shape[2:] != self.grid:
            over_rows = averaging_matrix(maps.shape[2], self.grid[0]).to(maps)
            over_columns = averaging_matrix(maps.shape[3], self.grid[1]).to(maps)
            maps = over_rows.T @ maps @ over_columns
        return maps.flatten(1)

    def forward(self, inputs: Tensor) -> Tensor:
        if inputs.ndim == 3 and inputs.is_floating_point():
            (inputs,) = self.prepare(inputs)
        return inputs if self.frozen else self._encode(inputs)

    def slow_notice(self, n_trials: int, n_passes: int) -> str | None:
        seconds = n_trials / _INFERRED_PER_SECOND if self.frozen else n_passes / _TRAINED_PER_SECOND
        minutes = seconds * (self.image_size / 224) ** 2 / 60
        if minutes < 2:
            return None
        if self.frozen:
            return (
                f"ResNet-50 features that are not cached yet take about {minutes:.0f} minutes on a CPU core."
            )
        return (
            f"Fine-tuning ResNet-50 on a CPU core will take roughly {minutes / 60:.1f} hours a fold. "
            "Use a GPU, encoder=resnet50_frozen or encoder=eegnet."
        )
