"""Every method of every stage survives any image, at any size, on any number of threads."""

import math
import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from tests.helpers import apply
from vidfix import Frame, stages, workers
from vidfix.colour import Colour
from vidfix.config.parameters import parameters
from vidfix.engine.chain import Chain
from vidfix.filter import Filter, Treatment
from vidfix.frame import chroma_shape, resize

METHODS = [(name, method) for name in stages.names() for method in stages.find(name).methods]
SHIFTS = [(1, 1), (0, 1), (0, 0)]
CONTENTS = {
    "black": lambda shape, random: np.zeros(shape),
    "white": lambda shape, random: np.full(shape, 255),
    "flat": lambda shape, random: np.full(shape, 128),
    "noisy": lambda shape, random: random.integers(0, 256, shape),
    "specks": lambda shape, random: np.where(random.random(shape) < 0.03, 230, 70),
}

pytestmark = [
    pytest.mark.filterwarnings("error"),
    pytest.mark.parametrize(("name", "method"), METHODS),
]


def clip(content, shape, count, shift=(1, 1), full_range=False):
    random, chroma = np.random.default_rng(1), chroma_shape(shape, shift)
    return [
        Frame(
            *(CONTENTS[content](each, random).astype(np.uint8) for each in (shape, chroma, chroma)),
            Colour("bt709", full_range),
            time=Fraction(index, 25),
        )
        for index in range(count)
    ]


def panning_weather(shape, count):
    world = resize(
        np.random.default_rng(2).integers(20, 200, (24, 40), np.uint8),
        (shape[0], shape[1] + 3 * count),
    )
    chroma = resize(world, chroma_shape(shape, (1, 1)))
    frames = [Frame(world[:, 3 * index :][:, : shape[1]], chroma, chroma) for index in range(count)]
    return apply("simulate", frames, rain=0.6, snow=0.3, noise=4)


def check(name, method, frames, **settings):
    result = apply(name, frames, method=method, **settings)
    assert [[p.shape for p in f.planes] for f in result] == [
        [p.shape for p in f.planes] for f in frames
    ]
    assert [frame.time for frame in result] == [frame.time for frame in frames]
    assert all(math.isfinite(value) for frame in result for value in frame.measurements.values())
    return result


def test_plain_and_tiny_images(name, method):
    for content in CONTENTS:
        for shape, count in (
            ((1, 1), 1),
            ((1, 1), 6),
            ((1, 9), 3),
            ((9, 1), 3),
            ((35, 47), 1),
            ((35, 47), 6),
        ):
            check(name, method, clip(content, shape, count))


@settings(max_examples=15)
@given(
    st.sampled_from(list(CONTENTS)),
    st.tuples(st.integers(1, 70), st.integers(1, 140)),
    st.integers(1, 6),
    st.sampled_from(SHIFTS),
    st.booleans(),
    st.booleans(),
)
def test_any_size_and_layout(name, method, content, shape, count, shift, full_range, live):
    check(name, method, clip(content, shape, count, shift, full_range), live=live)


def test_each_parameter_at_its_limits(name, method):
    model, frames = stages.find(name).methods[method], panning_weather((45, 61), 5)
    for parameter in parameters(model):
        if parameter.name == "device":  # Its choices need hardware; test_gpu.py stands in for that.
            continue
        limits = [limit for limit in (parameter.low, parameter.high) if limit is not None]
        for value in (True, False) if parameter.type == "boolean" else parameter.choices or limits:
            try:
                model(**{parameter.name: value})
            except ValidationError:  # it contradicts another parameter's default
                continue
            check(name, method, frames, **{parameter.name: value})
    if issubclass(model, Treatment):
        for content in CONTENTS:
            for shape in ((1, 1), (35, 47)):
                result = check(name, method, clip(content, shape, 3), when="needed")
                assert all(0 <= frame.measurements[f"{name}_weight"] <= 1 for frame in result)


def test_threads_change_nothing(name, method):
    """The output is the same whether threads share a frame's rows, or take a frame each."""
    # The frames are so tall that even the denoiser's chroma cells, of eight rows each, are sliced.
    frames, results = panning_weather((8 * 2 * workers.MIN_SLICE_ROWS + 11, 70), 6), []
    for threads, overlap in (1, False), (3, False), (3, True):
        chain = Chain([(name, stages.find(name).methods[method]())], threads=threads)
        cleaned = chain.stream(frames, overlap=overlap)
        results.append([plane.tobytes() for frame in cleaned for plane in frame.planes])
    assert results[0] == results[1] == results[2]


def test_only_update_touches_the_state(name, method):
    """`analyse` and `apply` run beside `update`, so any state that they read would be a race."""
    model, steps, touched = stages.find(name).methods[method], [], []

    def note(attribute):
        is_state = re.match("_[a-z]", attribute) and not callable(getattr(model, attribute, None))
        if steps and is_state:
            touched.append((steps[-1], attribute))

    def watched(step):
        def run(self, *arguments):
            steps.append(step)
            result = getattr(model, step)(self, *arguments)
            steps.pop()
            return result

        return run

    class Watched(model):
        analyse, apply = watched("analyse"), watched("apply")

        def __getattribute__(self, attribute):
            note(attribute)
            return super().__getattribute__(attribute)

        def __setattr__(self, attribute, value):
            note(attribute)
            super().__setattr__(attribute, value)

    assert model.process is Filter.process
    frames = panning_weather((90, 120), 12)
    for parameters_given in [{}, {"when": "needed"}] if issubclass(model, Treatment) else [{}]:
        list(Chain([(name, Watched(**parameters_given))], threads=1).stream(frames))
    assert not touched
