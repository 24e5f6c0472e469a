"""The convolutional feature encoder of wav2vec2 and its kin, as matrix products.

It is a third of wav2vec2-base's arithmetic, and ONNX Runtime's int8 is fast for products alone.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn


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

    def forward(self, frames: Tensor) -> Tensor:
        starts = torch.arange(0, frames.shape[0] - self.width + 1, self.stride)
        taps = (starts[:, None] + torch.arange(self.width)).flatten()
        patches = frames.index_select(0, taps).reshape(-1, self.linear.in_features)
        if isinstance(self.norm, nn.GroupNorm):
            return self.activation(self._normalized_over_time(patches, self.norm))
        result = self.linear(patches[None]).squeeze(0)  # With two axes, it is traced as a Gemm.
        return self.activation(result if self.norm is None else self.norm(result))

    def _normalized_over_time(self, patches: Tensor, norm: nn.GroupNorm) -> Tensor:
        """A channel w·x has the variance w'Cw, where C is the covariance of the patches x.

        So the norm becomes part of the weights, and costs no pass over the largest array.
        """
        centred, weight = (patches - patches.mean(0)).double(), self.linear.weight
        covariance = centred.T @ centred / centred.shape[0]
        variance = ((weight.double() @ covariance) * weight.double()).sum(1).float()
        scaled = weight.T * (norm.weight / torch.sqrt(variance + norm.eps))
        ones = torch.ones_like(patches[:, :1])
        return torch.cat([centred.float(), ones], 1) @ torch.cat([scaled, norm.bias[None]])


class _FeatureEncoder(nn.Sequential):
    def forward(self, samples: Tensor) -> Tensor:
        return super().forward(samples.reshape(-1, 1))[None].transpose(1, 2)


def _is_plain(layer: Any) -> bool:
    conv, norm = getattr(layer, "conv", None), getattr(layer, "layer_norm", None)
    return (
        type(layer).__name__.endswith("ConvLayer")
        and isinstance(conv, nn.Conv1d)
        and (conv.padding, conv.dilation, conv.groups) == ((0,), (1,), 1)
        and (not isinstance(norm, nn.GroupNorm) or norm.num_groups == norm.num_channels)
    )


@contextmanager
def matrix_products(model: Any) -> Iterator[list[nn.Linear]]:
    """Replace the model's feature encoder for a while, if it has one of this kind.

    The new one takes batches of one. Yields the products that stand for its convolutions, in order.
    """
    original: Any = getattr(model.base_model, "feature_extractor", None)
    layers = getattr(original, "conv_layers", ())
    if not layers or not all(map(_is_plain, layers)):
        yield []
        return
    convolutions = [_Convolution(layer) for layer in layers]
    model.base_model.feature_extractor = _FeatureEncoder(*convolutions).eval()
    try:
        yield [each.linear for each in convolutions]
    finally:
        model.base_model.feature_extractor = original
