"""Runs the torch definition of the networks on a GPU, with the weights that the CPU uses."""

import contextlib
import functools
import queue
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import torch
from torch import Tensor

from vidfix.frame import Plane
from vidfix.stages.derain.adaptive import layout, model
from vidfix.stages.derain.adaptive.levels import Level
from vidfix.stages.derain.adaptive.stack import FrameStack

CUDA_STREAMS = 3  # One frame can be uploaded, one cleaned and one downloaded at the same time.


class Gpu:
    """Cleans frame stacks on one of torch's devices, for any number of threads."""

    def __init__(self, device: str) -> None:
        """Open the device. torch raises an error if it is missing."""
        self._device = torch.empty(0, device=device).device
        is_cuda = self._device.type == "cuda"
        self.name = torch.cuda.get_device_name(self._device) if is_cuda else "the GPU"
        self._dtype = torch.float32 if self._device.type == "cpu" else torch.float16
        self._networks: dict[Path, model.UNet] = {}
        self._uploads: dict[int, Tensor] = {}  # by the `id` of a plane, for as long as it lives
        self._uploading = threading.Lock()
        # Apple's backend is not thread-safe, so its frames take turns on a single stream.
        streams = [torch.cuda.Stream() for _ in range(CUDA_STREAMS)] if is_cuda else [None]
        self._free_streams: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for stream in streams:
            self._free_streams.put(stream)

    def load(self, level: Level) -> None:
        """Put a level's network on the device."""
        with self._stream():
            self._networks[level.weights] = shipped_network(level).to(
                self._device, self._dtype, memory_format=torch.channels_last
            )

    def clean_luma(
        self, stack: FrameStack, level: Level, caution: float, widest: float, pixels: int
    ) -> Plane:
        """Do what `network.clean_luma` does on the CPU."""
        reduction = level.reduction(pixels)
        chroma = np.stack(stack.cell_chroma(level.architecture.cell * reduction))
        conditions = layout.conditions(caution, widest, reduction, stack.sides)
        with self._stream(), torch.inference_mode():
            luma = torch.stack([self._uploaded(plane) for plane in stack.planes])[None].float()
            cleaned = model.clean(
                self._networks[level.weights],
                luma,
                torch.tensor(chroma[None], device=self._device).float(),
                torch.tensor([conditions], device=self._device),
                reduction,
                layout.reach(pixels),
            )
            result: Plane = cleaned[0, 0].round().clamp(max=255).to(torch.uint8).cpu().numpy()
        return result

    def release(self) -> None:
        """Give the card's cached memory back, for the programs that go on using it."""
        with contextlib.suppress(RuntimeError):  # A card that has failed may fail this too.
            torch.cuda.empty_cache()

    @contextlib.contextmanager
    def _stream(self) -> Iterator[None]:
        """Wait for a free stream, and let the block's work run on it."""
        stream = self._free_streams.get()
        try:
            with torch.cuda.stream(stream) if stream else contextlib.nullcontext():
                yield
        finally:
            self._free_streams.put(stream)

    def _uploaded(self, plane: Plane) -> Tensor:
        """Return the plane on the device. A fixed camera's frame serves five stacks from one copy.

        Any stream may use the copy: it is complete on return, and it is freed only with the plane,
        which each caller holds until its result has come back.
        """
        with self._uploading:
            if id(plane) not in self._uploads:
                self._uploads[id(plane)] = torch.tensor(plane, device=self._device)
                weakref.finalize(plane, self._uploads.pop, id(plane)).atexit = False
            return self._uploads[id(plane)]


def shipped_network(level: Level) -> model.UNet:
    """Return the level's network in floats, made from the 8-bit graph that the CPU runs.

    Each convolution saturates where its bytes do on the CPU. Without that, the two differ up to
    12 dB more in heavy weather.
    """
    graph = onnx.load(level.weights).graph
    stored = {each.name: onnx.numpy_helper.to_array(each) for each in graph.initializer}
    makers = {node.output[0]: node for node in graph.node}
    takers = {node.input[0]: node for node in graph.node}
    weights, ranges = {}, {}
    for convolution in (node for node in graph.node if node.op_type == "Conv"):
        for dequantise in (makers[name] for name in convolution.input[1:]):
            steps, scales, _ = (stored[name] for name in dequantise.input)
            parameter = dequantise.input[0].removesuffix("_quantized")
            weights[parameter] = torch.tensor((steps.T * scales).T, dtype=torch.float32)
        scale, zero = (float(stored[name]) for name in takers[convolution.output[0]].input[1:])
        ranges[parameter.rpartition(".")[0]] = -zero * scale, (255 - zero) * scale
    network = model.UNet(level.architecture, len(weights["head.bias"]))
    network.load_state_dict(weights)
    for layer, limits in ranges.items():
        network.get_submodule(layer).register_forward_hook(functools.partial(_saturate, limits))
    return network


def _saturate(limits: tuple[float, float], _layer: object, _inputs: object, output: Tensor) -> None:
    output.clamp_(*limits)
