"""Faster layers for a transformer with frozen weights: int8 products, and a smaller output."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch

from wfstlm.defaults import PRECISIONS
from wfstlm.models.hf.network import Transformer
from wfstlm.runtime.devices import gains_from_bfloat16
from wfstlm.runtime.errors import require
from wfstlm_kernels.core.jit import Array, FloatArray
from wfstlm_kernels.neural.int8_linear import Int8Linear, apply_linear, pack_linear
from wfstlm_kernels.neural.packed_matmul import FAST_INT8, simd_works

Moments = tuple[FloatArray, FloatArray]
"""For each input channel of a layer: its mean, and its largest distance from that."""


def fastest_precision(precision: str, device: torch.device) -> str:
    """Check `precision` and return it, replacing "auto" by what runs fastest on `device`."""
    require(precision in PRECISIONS, f"the precision must be one of {', '.join(PRECISIONS)}")
    require(precision != "int8" or device.type == "cpu", "int8 is for the CPU")
    if precision != "auto":
        return precision
    if device.type == "cpu" and FAST_INT8 and simd_works(True):
        return "int8"
    return "bfloat16" if gains_from_bfloat16(device) else "float32"


@dataclass(frozen=True, eq=False)
class Slot:
    """A linear layer, and the attribute of `parent` that holds it."""

    parent: torch.nn.Module
    name: str
    layer: Any

    @property
    def weight(self) -> torch.Tensor:
        """A view of the weights as outputs x inputs. GPT-2 stores the transpose."""
        weight = self.layer.weight.detach()
        return weight if isinstance(self.layer, torch.nn.Linear) else weight.T

    def put(self, layer: torch.nn.Module) -> None:
        """Put another layer in this one's place."""
        setattr(self.parent, self.name, layer)


def _product(layer: Int8Linear, inputs: torch.Tensor) -> torch.Tensor:
    out = torch.empty((*inputs.shape[:-1], len(layer.bias)))
    rows = inputs.detach().reshape(-1, inputs.shape[-1]).contiguous()
    apply_linear(layer, rows.numpy(), out.view(len(rows), -1).numpy())
    return out


class _Int8Product(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, inputs: torch.Tensor, layer: "FrozenLinear") -> torch.Tensor:
        context.layer = layer
        out = _product(layer.packed, inputs)
        if layer.reads_first and inputs.ndim == 3 and inputs.shape[1] > 1:
            # Every later position attends to the first, whose activations are too large for int8.
            out[:, 0] = torch.addmv(layer.bias, layer.weight, inputs[0, 0])
        return out

    @staticmethod
    def backward(context: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None]:
        layer, (gradient,) = context.layer, gradients
        if layer.is_output:  # Most of a softmax's gradient is too small to survive rounding.
            return gradient @ layer.weight, None
        return _product(layer.transposed, gradient), None


class FrozenLinear(torch.nn.Module):
    """A linear layer that passes gradients to its input only, and computes both in `precision`.

    Where it gets several positions at once, all rows must start with the same first piece, unless
    `reads_first` is off: then they continue a text whose start was read elsewhere.
    """

    is_output = False
    reads_first = True

    def __init__(
        self, weight: torch.Tensor, bias: torch.Tensor | None, moments: Moments, precision: str
    ) -> None:
        super().__init__()
        self._int8, self._moments = precision == "int8", moments
        kind = torch.float32 if self._int8 else getattr(torch, precision)
        self.weight = weight.to(kind)
        self.bias = self.weight.new_zeros(len(weight)) if bias is None else bias.detach().to(kind)

    @cached_property
    def packed(self) -> Int8Linear:
        return pack_linear(self.weight.numpy(), self.bias.numpy(), *self._moments)

    @cached_property
    def transposed(self) -> Int8Linear:
        outputs, inputs = (np.zeros(size, np.float32) for size in self.weight.shape)
        return pack_linear(self.weight.numpy().T, inputs, outputs, outputs + 1)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        if self._int8:
            return _Int8Product.apply(inputs, self)
        return torch.nn.functional.linear(inputs.to(self.weight), self.weight, self.bias).float()


class Layers:
    """A network's linear layers, replaced in place by frozen ones in `precision`.

    The network must be in float32, and nothing else may use it. The inputs of each layer are
    measured on `sample`, which is rows of pieces.
    """

    def __init__(self, network: Transformer, sample: Array, precision: str) -> None:
        self.network, self._precision = network, fastest_precision(precision, network.device)
        head = network.module.get_output_embeddings()
        slots = list(_slots(network.module))
        self._head = next(slot for slot in slots if slot.layer is head)
        self._moments: dict[Slot, Moments] = {}
        hooks = [s.layer.register_forward_pre_hook(partial(self._measure, s)) for s in slots]
        with torch.no_grad():
            network.module(network.tensor(sample), use_cache=False)
        for hook in hooks:
            hook.remove()
        self.body = [slot for slot in slots if slot in self._moments and slot is not self._head]
        self.frozen = [self._frozen(slot, slice(None)) for slot in self.body]
        for slot, layer in zip(self.body, self.frozen, strict=True):
            slot.put(layer)

    def _measure(self, slot: Slot, _: object, inputs: tuple[torch.Tensor, ...]) -> None:
        """Record the `Moments` of a layer's inputs. This is a hook of the forward pass."""
        # The first position is left out, as its activations are far larger than any later ones.
        seen = inputs[0][:, 1:] if inputs[0].ndim == 3 and inputs[0].shape[1] > 1 else inputs[0]
        if len(seen := seen.reshape(-1, seen.shape[-1]).cpu()):
            mean = seen.mean(dim=0)
            self._moments[slot] = mean.numpy(), (seen - mean).abs().amax(dim=0).numpy()

    def _frozen(self, slot: Slot, rows: slice | torch.Tensor) -> FrozenLinear:
        bias = None if slot.layer.bias is None else slot.layer.bias[rows]
        return FrozenLinear(slot.weight[rows], bias, self._moments[slot], self._precision)

    def cut_output(self, pieces: Array | slice) -> FrozenLinear:
        """Restrict the network's logits to those of `pieces`, in that order, by a new layer."""
        rows = pieces if isinstance(pieces, slice) else self.network.tensor(pieces)
        layer = self._frozen(self._head, rows)
        layer.is_output = True
        self._head.put(layer)
        return layer

    def restore(self) -> None:
        """Put the network's original layers back."""
        for slot in (*self.body, self._head):
            slot.put(slot.layer)


def _slots(module: torch.nn.Module) -> Iterator[Slot]:
    """Yield the linear layers, and replace GPT-2's activation by torch's fused one."""
    for parent in list(module.modules()):
        for name, child in list(parent.named_children()):
            if type(child) is torch.nn.Linear or type(child).__name__ == "Conv1D":
                yield Slot(parent, name, child)
            elif type(child).__name__ == "NewGELUActivation":
                setattr(parent, name, torch.nn.GELU("tanh"))


def mean_probabilities(layers: Layers, rows: Array) -> FloatArray:
    """Return each piece's mean probability over the positions of `rows`.

    Afterwards the network's output has all pieces.
    """
    network = layers.network
    layers.cut_output(np.arange(network.size))
    total = torch.zeros(network.size)
    with torch.no_grad():
        for batch in np.array_split(rows, -(-len(rows) // 4)):
            logits = network.module(network.tensor(batch), use_cache=False).logits
            total += logits.softmax(dim=-1).sum(dim=(0, 1)).cpu()
    return (total / total.sum()).numpy()
