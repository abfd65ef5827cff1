"""Writes a network as an ONNX graph that takes and gives bytes, by ONNX Runtime's quantiser."""

import copy
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import NodeProto, helper, numpy_helper
from onnxruntime import quantization
from torch import Tensor, nn

from vidfix.stages.derain.adaptive import layout
from vidfix.stages.derain.adaptive.model import UNet

OPSET = 17
INPUT = "float cells"
OUTPUT = "float outputs"
TO_PLANAR = (0, 3, 1, 2)  # axes, from channels last to channels first
TO_PACKED = (0, 2, 3, 1)  # and back
CONSTANTS = {"whole rows": [1, 0, -1], "twice the size": [1, 2, 2, 1]}


def export(network: UNet, samples: Iterable[Tensor], path: Path) -> None:
    """Write the graph. Its activations get the ranges that they have on the sample cells."""
    cells = [one[None] for batch in samples for one in batch]
    with tempfile.TemporaryDirectory() as folder:
        floats, quantised = Path(folder, "floats.onnx"), Path(folder, "quantised.onnx")
        torch.onnx.export(
            _without_outline(network),
            (cells[0],),
            floats,
            input_names=[INPUT],
            output_names=[OUTPUT],
            dynamic_axes={
                name: {2: f"{name} rows", 3: f"{name} columns"} for name in (INPUT, OUTPUT)
            },
            opset_version=OPSET,
            dynamo=False,
        )
        codings = {INPUT: _coding(layout.INPUT_STEPS), OUTPUT: _coding(layout.OUTPUT_STEPS)}
        quantization.quantize_static(
            floats,
            quantised,
            _Samples(cells),
            per_channel=True,
            reduce_range=True,  # with 8-bit weights, a processor without VNNI overflows
            activation_type=quantization.QuantType.QUInt8,
            extra_options={"TensorQuantOverrides": codings, "CalibMovingAverage": True},
        )
        onnx.save(_on_packed_bytes(onnx.load(quantised)), path)


class _Samples(quantization.CalibrationDataReader):
    def __init__(self, cells: list[Tensor]) -> None:
        self._feeds = ({INPUT: each.contiguous().numpy()} for each in cells)

    def get_next(self) -> dict[str, np.ndarray] | None:
        return next(self._feeds, None)


def _without_outline(network: UNet) -> UNet:
    network = copy.deepcopy(network)
    head, cell = network.head, network.architecture.cell
    kept = slice(layout.CELL_OUTPUTS + layout.PIXEL_OUTPUTS * cell**2)
    head.weight, head.bias = nn.Parameter(head.weight[kept]), nn.Parameter(head.bias[kept])
    return network


def _coding(steps: int) -> list[dict[str, np.ndarray]]:
    scale, zero = np.array(1 / steps, np.float32), np.array(layout.ZERO, np.uint8)
    return [{"scale": scale, "zero_point": zero}]


def _on_packed_bytes(model: onnx.ModelProto) -> onnx.ModelProto:
    """Let the graph take and give rows × columns × channels of bytes, as the kernels do.

    Its convolutions run in that order too, so ONNX Runtime drops every transpose on loading.
    """
    graph, nodes = model.graph, []
    makers = {name: node for node in graph.node for name in node.output}
    for node in graph.node:
        maker = makers.get(node.input[0]) if node.input else None
        if INPUT in node.input:
            nodes.append(helper.make_node("Transpose", ["cells"], node.output, perm=TO_PLANAR))
        elif OUTPUT in node.output:
            nodes.append(helper.make_node("Transpose", node.input[:1], ["outputs"], perm=TO_PACKED))
        elif maker and maker.op_type == "Resize":  # which lies between two conversions
            nodes += _doubling(makers[maker.input[0]].input[0], node.output[0])
        else:
            nodes.append(node)
    ends = (
        [helper.make_tensor_value_info(name, onnx.TensorProto.UINT8, [1, None, None, None])]
        for name in ("cells", "outputs")
    )
    constants = [
        numpy_helper.from_array(np.array(value), name) for name, value in CONSTANTS.items()
    ]
    graph.CopyFrom(helper.make_graph(nodes, "weather", *ends, [*graph.initializer, *constants]))
    return onnx.utils.Extractor(model).extract_model(["cells"], ["outputs"])


def _doubling(source: str, result: str) -> Iterator[NodeProto]:
    """Repeat whole cells and rows. `Resize` copies single bytes, and took a tenth of the time."""
    packed, cells, rows, both, shape, doubled, whole = (f"{result} {n}" for n in range(7))
    yield helper.make_node("Transpose", [source], [packed], perm=TO_PACKED)
    yield helper.make_node("Concat", [packed, packed], [cells], axis=3)
    yield helper.make_node("Reshape", [cells, "whole rows"], [rows])
    yield helper.make_node("Concat", [rows, rows], [both], axis=2)
    yield helper.make_node("Shape", [packed], [shape])
    yield helper.make_node("Mul", [shape, "twice the size"], [doubled])
    yield helper.make_node("Reshape", [both, doubled], [whole])
    yield helper.make_node("Transpose", [whole], [result], perm=TO_PLANAR)
