"""Turning the linear layers of an ONNX graph into 8-bit matrix products.

Weights have a scale for each output, and activations one for each frame, found at run time. A few
large channels would use up a frame's 255 steps, so three exact changes of basis come first, and the
weights take their inverses:

- the mean of each channel is taken out, and its product with the weights stays in float32;
- channels are scaled so that the weights bear half of their spread, as in SmoothQuant;
- blocks of channels are mixed by a random Hadamard rotation, as in QuaRot.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from onnx import ModelProto, NodeProto, helper, numpy_helper
from scipy.linalg import hadamard

from wfstlm_kernels.core.jit import Array, FloatArray

_BLOCK = 32  # A rotation costs this many products a channel, in float32.
_WIDE = 2048  # With this many outputs, twice the block costs little.
_LARGEST, _ZERO = np.float32(127), np.uint8(128)
_TINY = np.float32(1e-20)


@dataclass(frozen=True)
class Moments:
    """The mean and the standard deviation of each input channel of a layer."""

    mean: FloatArray
    deviation: FloatArray


class _Builder:
    """Nodes in order, and the constants that they read."""

    def __init__(self, constants: Mapping[str, Array]) -> None:
        self.nodes: list[NodeProto] = []
        self.constants = dict(constants)
        self._names = (f"int8/{number}" for number in count())

    def __call__(self, kind: str, *inputs: Any, output: str = "", **attributes: Any) -> str:
        """Add a node, whose inputs are names or arrays, and return the name of its output."""
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        output = output or next(self._names)
        self.nodes.append(helper.make_node(kind, names, [output], **attributes))
        return output

    def _constant(self, value: Any) -> str:
        self.constants[name := next(self._names)] = np.asarray(value, getattr(value, "dtype", "i8"))
        return name


def _smoothing(deviation: FloatArray, weights: Sequence[FloatArray]) -> FloatArray:
    """Return each channel's divisor. The floors protect channels that calibration left quiet."""
    norms = np.sqrt(sum((each**2).sum(0) / ((each**2).sum() + _TINY) for each in weights))
    spread = deviation + np.median(deviation) + 1e-6
    return np.sqrt(spread / (norms + 0.05 * np.median(norms) + 1e-6)).astype(np.float32)


def _rotation(size: int) -> FloatArray:
    signs = np.random.default_rng(0).choice([-1, 1], (size, 1))
    return (signs * hadamard(size) / np.sqrt(size)).astype(np.float32)


def _products(
    add: _Builder, source: str, layers: Mapping[str, FloatArray], moments: Moments | None
) -> None:
    """Add the nodes that multiply `source` by the weights of each layer in int8.

    `layers` maps the name of each output tensor to its weights, of shape (outputs, channels).
    """
    weights = list(layers.values())
    width = weights[0].shape[1]
    rows = add("Reshape", source, [-1, width])
    if moments is not None:
        divisor = _smoothing(moments.deviation, weights)
        rows = add("Mul", add("Sub", rows, moments.mean), 1 / divisor)
        weights = [weight * divisor for weight in weights]
    wide = sum(map(len, weights)) >= _WIDE and width % (2 * _BLOCK) == 0
    rotation = _rotation(block := 2 * _BLOCK if wide else _BLOCK)
    rows = add("Reshape", add("MatMul", add("Reshape", rows, [-1, block]), rotation), [-1, width])
    high, low = (add(kind, rows, axes=[1], keepdims=0) for kind in ("ReduceMax", "ReduceMin"))
    steps = add("Div", add("Max", high, add("Neg", low), _TINY), _LARGEST)
    bytes_ = add("QuantizeLinear", rows, steps, add("Expand", _ZERO, add("Shape", steps)), axis=0)
    steps, leading = add("Unsqueeze", steps, [1]), add("Shape", source, end=-1)
    for output, weight in zip(layers, weights, strict=True):
        rotated = (weight.reshape(-1, block) @ rotation).reshape(weight.shape)
        scales = np.abs(rotated).max(1) / _LARGEST + _TINY
        integers = np.rint(rotated / scales[:, None]).astype(np.int8).T
        operands = bytes_, integers, np.float32(1), scales, _ZERO
        result = add("Mul", add("MatMulIntegerToFloat", *operands, domain="com.microsoft"), steps)
        if moments is not None:
            result = add("Add", result, layers[output] @ moments.mean)
        add("Reshape", result, add("Concat", leading, [len(weight)], axis=0), output=output)


def quantized(
    traced: ModelProto, parameters: Mapping[str, Array], layers: Mapping[str, Moments | None]
) -> ModelProto:
    """Build a quantised model from a graph that takes its `parameters` as inputs.

    `layers` names the weights to quantise, with the moments of their inputs where those are known.
    A weight stays in float32 unless it is used as torch's `Linear` uses it, on a multiple of 32
    channels. Layers that read one tensor, such as queries, keys and values, share its quantisation.
    """
    graph, add = traced.graph, _Builder(parameters)
    transposed = {n.output[0]: n.input[0] for n in graph.node if n.op_type == "Transpose"}
    readers: dict[str, dict[str, str]] = defaultdict(dict)
    for node in graph.node:
        name = transposed.get(node.input[1], "") if node.op_type == "MatMul" else ""
        if name in layers and parameters[name].shape[1] % _BLOCK == 0:
            readers[node.input[0]][node.output[0]] = name
    for node in graph.node:
        names = readers.get(node.input[0], {}) if node.op_type == "MatMul" else {}
        if node.output[0] in parameters:  # The tracer makes one of two equal parameters a copy.
            continue
        if node.output[0] not in names:
            add.nodes.append(node)
        elif node.output[0] == next(iter(names)):
            weights = {output: parameters[name] for output, name in names.items()}
            _products(add, node.input[0], weights, layers[names[node.output[0]]])
    replaced = {name for names in readers.values() for name in names.values()}
    read = {name for node in add.nodes for name in node.input}
    nodes = [n for n in add.nodes if n.output[0] in read or replaced.isdisjoint(n.input)]
    read = {name for node in nodes for name in node.input}
    constants = [numpy_helper.from_array(v, k) for k, v in add.constants.items() if k in read]
    inputs = [each for each in graph.input if each.name not in parameters]
    opsets = {each.domain: each.version for each in traced.opset_import} | {"com.microsoft": 1}
    return helper.make_model(
        helper.make_graph(nodes, "int8", inputs, graph.output, constants),
        opset_imports=[helper.make_opsetid(*each) for each in opsets.items()],
        ir_version=traced.ir_version,
    )
