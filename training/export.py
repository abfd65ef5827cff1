"""Writes the network as an ONNX graph of bytes, which runs in less than half the time of floats."""

import itertools
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import onnx
import torch
from onnx import TensorProto, helper, numpy_helper
from torch import Tensor

from training.network import OUTPUT_UNITS, Conv, Network, Torch
from vidfix.stages.derain.adaptive.features import CHANNELS, INPUT_UNITS, MULTIPLE, ZERO

# Weights get 7 bits: with 8, a processor without VNNI overflows as it adds pairs of products.
MOST_WEIGHT = 63
CLIPPED = 1e-5  # the share of activations that may lie beyond either end of a byte
OPSET, IR_VERSION = 17, 8
TO_PLANAR, TO_PACKED = (0, 3, 1, 2), (0, 2, 3, 1)


class Bytes(NamedTuple):
    """A tensor of rows × columns × channels. Each byte stands for (byte - zero) × step."""

    name: str
    step: float
    zero: int
    sample: Tensor  # its true values on a batch, which tell the range that its bytes must cover

    @property
    def coding(self) -> tuple[np.float32, np.uint8]:
        return np.float32(self.step), np.uint8(self.zero)

    @classmethod
    def covering(cls, sample: Tensor) -> Self:
        low, high = np.quantile(sample.numpy(), (CLIPPED, 1 - CLIPPED))
        step = float(max(high, 1e-3) - min(low, 0)) / 255
        return cls("", step, round(-min(low, 0) / step), sample)


@torch.no_grad()
def export(network: Network, cells: Tensor, path: Path) -> None:
    """`cells` are the features of a batch that is like what the network will see."""
    graph, sample = Graph(), (cells.float() - ZERO) / INPUT_UNITS
    maps, pixels, weather = network.wire(graph, Bytes("cells", 1 / INPUT_UNITS, ZERO, sample))
    outputs = graph.node("Transpose", maps.name, perm=TO_PLANAR), pixels.name, weather.name
    ends = (
        [helper.make_tensor_value_info("cells", TensorProto.UINT8, [1, None, None, CHANNELS])],
        [helper.make_tensor_value_info(name, TensorProto.UINT8, [None] * 4) for name in outputs],
    )
    model = helper.make_model(
        helper.make_graph(graph.nodes, "weather", *ends, graph.constants),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
    )
    onnx.save(model, path)


@torch.no_grad()
def load(network: Network, path: Path) -> None:
    """Take over exported weights, to train on from them. Layers of another shape are left."""
    graph = onnx.load(path).graph
    constants = {each.name: numpy_helper.to_array(each) for each in graph.initializer}
    stored = (node.input for node in graph.node if node.op_type == "QLinearConv")
    written = Graph()
    network.wire(written, Bytes("cells", 1, ZERO, torch.zeros(1, MULTIPLE, MULTIPLE, CHANNELS)))
    for layer, names in zip(written.layers, stored, strict=True):
        _, input_step, _, weight, steps, *_, bias = map(constants.get, names)
        if weight.shape == layer.weight.shape:
            matrix = weight.transpose(TO_PACKED).reshape(len(weight), -1) * steps[:, None]
            layer.matrix.copy_(torch.from_numpy(matrix / layer.unit))
            layer.offset.copy_(torch.from_numpy(bias * input_step * steps / layer.unit))


class Graph:
    """A `Backend` that notes each operation. ONNX Runtime drops the transposes, and fuses sums."""

    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []
        self.layers: list[Conv] = []
        self._names = (f"t{number}" for number in itertools.count())

    def conv(self, layer: Conv, x: Bytes, *, rectified: bool) -> Bytes:
        return self._conv(
            layer, x, Bytes.covering(Torch().conv(layer, x.sample, rectified=rectified))
        )

    def head(self, layer: Conv, x: Bytes) -> Bytes:
        return self._conv(layer, x, x._replace(step=1 / OUTPUT_UNITS, zero=ZERO))

    def rectified_sum(self, x: Bytes, other: Bytes) -> Bytes:
        result = Bytes.covering(Torch().rectified_sum(x.sample, other.sample))
        terms = [self.node("DequantizeLinear", each.name, *each.coding) for each in (x, other)]
        return result._replace(
            name=self.node("QuantizeLinear", self.node("Add", *terms), *result.coding)
        )

    def doubled(self, x: Bytes) -> Bytes:
        """By whole cells and rows. `Resize` copies single bytes, and took a quarter of the time."""
        rows = self.node(
            "Reshape", self.node("Concat", x.name, x.name, axis=3), np.array([1, 0, -1])
        )
        shape = self.node("Mul", self.node("Shape", x.name), np.array([1, 2, 2, 1]))
        name = self.node("Reshape", self.node("Concat", rows, rows, axis=2), shape)
        return x._replace(name=name, sample=Torch().doubled(x.sample))

    def node(self, kind: str, *inputs: Any, **attributes: Any) -> str:
        """Inputs are names or constants. Returns the name of the result."""
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        self.nodes.append(
            helper.make_node(kind, names, [result := next(self._names)], **attributes)
        )
        return result

    def _conv(self, layer: Conv, x: Bytes, result: Bytes) -> Bytes:
        """A result whose zero is 0 is rectified by that alone."""
        self.layers.append(layer)
        weight, bias = layer.weight.detach().numpy(), layer.bias.detach().numpy()
        steps = np.abs(weight).max(axis=(1, 2, 3)).clip(1e-6) / MOST_WEIGHT
        rounded = np.rint(weight / steps[:, None, None, None])
        # Rectified inputs have a mean, which turns rounding into an offset (Nagel et al. 2019).
        errors = (rounded * steps[:, None, None, None] - weight).sum((2, 3))
        bias = bias - errors @ x.sample.mean((0, 1, 2)).numpy()
        planar = self.node(
            "QLinearConv",
            self.node("Transpose", x.name, perm=TO_PLANAR),
            *x.coding,
            rounded.astype(np.int8),
            steps,
            np.zeros(len(steps), np.int8),
            *result.coding,
            np.rint(bias / (x.step * steps)).astype(np.int32),
            strides=[layer.stride] * 2,
            pads=[layer.padding] * 4,
        )
        return result._replace(name=self.node("Transpose", planar, perm=TO_PACKED))

    def _constant(self, value: Any) -> str:
        self.constants.append(numpy_helper.from_array(np.asarray(value), name := next(self._names)))
        return name
