"""The convolutional feature encoder of wav2vec2 and its kin, as matrix products.

It is a third of wav2vec2-base's arithmetic, and ONNX Runtime's int8 is fast for products alone.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate, pairwise, starmap
from operator import mul
from typing import Any

import torch
from torch import Tensor, nn

_PIECES = 8
_EARLY_STRIDE = 40  # In samples. Even the shortest recording then has a frame for each piece.


class _Convolution(nn.Module):
    """One layer, from frames x channels to fewer frames x channels."""

    def __init__(self, layer: Any) -> None:
        super().__init__()
        conv = layer.conv
        self.width, self.stride = conv.kernel_size[0], conv.stride[0]
        self.norm, self.activation = getattr(layer, "layer_norm", None), layer.activation
        self.linear = nn.Linear(self.width * conv.in_channels, conv.out_channels, bias=False)
        self.linear.weight = nn.Parameter(conv.weight.transpose(1, 2).flatten(1).contiguous())
        self.linear.bias = conv.bias

    def patches(self, frames: Tensor) -> Tensor:
        """A row for each output frame, with the input frames that it reads."""
        starts = torch.arange(0, frames.shape[0] - self.width + 1, self.stride)
        taps = (starts[:, None] + torch.arange(self.width)).flatten()
        return frames.index_select(0, taps).reshape(-1, self.linear.in_features)

    def from_patches(self, patches: Tensor) -> Tensor:
        result = self.linear(patches[None]).squeeze(0)  # With two axes, it is traced as a Gemm.
        return self.activation(result if self.norm is None else self.norm(result))

    def forward(self, frames: Tensor) -> Tensor:
        return self.from_patches(self.patches(frames))


def _normalized_over_time(
    patches: Tensor, weight: Tensor, norm: nn.GroupNorm
) -> tuple[Tensor, Tensor]:
    """Two matrices whose product is the normalised output of a convolution.

    A channel w·x has the variance w'Cw, where C is the covariance of the patches x. So the norm
    becomes part of the weights, and the output need never be held whole.
    """
    centred = (patches - patches.mean(0)).double()
    covariance = centred.T @ centred / centred.shape[0]
    variance = ((weight.double() @ covariance) * weight.double()).sum(1).float()
    scaled = weight.T * (norm.weight / torch.sqrt(variance + norm.eps))
    ones = torch.ones_like(patches[:, :1])
    return torch.cat([centred.float(), ones], 1), torch.cat([scaled, norm.bias[None]])


class _FeatureEncoder(nn.Module):
    """The whole encoder. Its first layers have the largest arrays, so they run piece by piece."""

    def __init__(self, layers: list[_Convolution]) -> None:
        super().__init__()
        strides = accumulate((layer.stride for layer in layers), mul)
        early = max(sum(stride <= _EARLY_STRIDE for stride in strides), 1)
        self.first = layers[0]
        self.early, self.late = nn.Sequential(*layers[1:early]), nn.Sequential(*layers[early:])
        self.width = self.stride = 1  # Of the early layers together, in frames of the first.
        for layer in layers[1:early]:
            self.width += (layer.width - 1) * self.stride
            self.stride *= layer.stride

    def forward(self, samples: Tensor) -> Tensor:
        first, matrix = self.first, None
        patches = first.patches(samples.reshape(-1, 1))
        if isinstance(first.norm, nn.GroupNorm):
            patches, matrix = _normalized_over_time(patches, first.linear.weight, first.norm)
        frames, pieces = (patches.shape[0] - self.width) // self.stride + 1, []
        for start, end in pairwise(frames * k // _PIECES for k in range(_PIECES + 1)):
            rows = patches[start * self.stride : (end - 1) * self.stride + self.width]
            activations = (
                first.from_patches(rows) if matrix is None else first.activation(rows @ matrix)
            )
            pieces.append(self.early(activations))
        return self.late(torch.cat(pieces))[None].transpose(1, 2)


def _is_plain(index: int, layer: Any) -> bool:
    conv, norm = getattr(layer, "conv", None), getattr(layer, "layer_norm", None)
    return (
        type(layer).__name__.endswith("ConvLayer")
        and isinstance(conv, nn.Conv1d)
        and (conv.padding, conv.dilation, conv.groups) == ((0,), (1,), 1)
        and (
            not isinstance(norm, nn.GroupNorm) or (index, norm.num_groups) == (0, norm.num_channels)
        )
    )


@contextmanager
def matrix_products(model: Any) -> Iterator[list[nn.Linear]]:
    """Replace the model's feature encoder for a while, if it has one of this kind.

    The new one takes batches of one. Yields the products that stand for its convolutions, in order.
    """
    original: Any = getattr(model.base_model, "feature_extractor", None)
    layers = getattr(original, "conv_layers", ())
    if not layers or not all(starmap(_is_plain, enumerate(layers))):
        yield []
        return
    convolutions = [_Convolution(layer) for layer in layers]
    model.base_model.feature_extractor = _FeatureEncoder(convolutions).eval()
    try:
        yield [each.linear for each in convolutions]
    finally:
        model.base_model.feature_extractor = original
