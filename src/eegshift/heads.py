"""Heads map features to class scores; necks are the layers that one source has to itself."""

from torch import nn

from eegshift.errors import EegshiftError

__all__ = ["Dense", "Linear"]


class Linear(nn.Linear):
    """Softmax regression: (trials, n_features) -> (trials, n_outputs) logits.

    The head of MSDAN, DCJNN and DAMSDAF. The model supplies both sizes.
    """

    def __init__(self, n_features: int, n_outputs: int) -> None:
        super().__init__(n_features, n_outputs)


class Dense(nn.Sequential):
    """One hidden ReLU layer with dropout (Liu et al. 2023, Table I).

    (trials, n_features) -> (trials, n_outputs) logits. The model supplies both sizes.

    Args:
        hidden: The layer's width.
        dropout: The rate after it.
    """

    def __init__(self, n_features: int, n_outputs: int, hidden: int = 25, dropout: float = 0.25) -> None:
        super().__init__(
            nn.Linear(n_features, hidden), nn.ReLU(), nn.Dropout(dropout), nn.Linear(hidden, n_outputs)
        )


class Neck(nn.Sequential):
    """A source's sub-network (Xu and Li 2022, Fig. 5): features -> (trials, width).

    Feature maps go through 1x1-3x3-1x1 bottlenecks and global pooling; flat features through dense layers.
    """

    def __init__(self, feature_shape: tuple[int, ...], width: int, depth: int, dropout: float = 0.5) -> None:
        if depth < 1:
            raise EegshiftError(f"method.bottlenecks must be 1 or more, not {depth}.")
        layers: list[nn.Module] = []
        size = feature_shape[0]
        if len(feature_shape) == 1:
            for _ in range(depth):
                layers += [nn.Linear(size, width, bias=False), nn.BatchNorm1d(width), nn.ReLU()]
                size = width
        else:
            layers.append(nn.Unflatten(1, feature_shape))
            for kernel in (1, 3, 1) * depth:
                convolution = nn.Conv2d(size, width, kernel, padding=kernel // 2, bias=False)
                layers += [convolution, nn.BatchNorm2d(width), nn.ReLU()]
                size = width
            layers += [nn.AdaptiveAvgPool2d(1), nn.Flatten()]
        super().__init__(*layers, nn.Dropout(dropout))
