"""A live source does not wait for the compiler, so warming up must leave it nothing to do."""

import sys
from pathlib import Path

import pytest

SAMPLES = Path(__file__).parents[2] / "sample_videos"
PROGRAM = """
import gc, sys
from vidfix import kernel
from vidfix.config import load
from vidfix.engine.chain import Chain
from vidfix.engine.understudy import compile_backwards
from vidfix.engine.warmup import warm_up
from vidfix.media.reading import open_source
from vidfix.media.source import Span

def loaded():
    kernels = [k for k in gc.get_objects() if type(k) is kernel._Kernel and "compiled" in vars(k)]
    return {(k.__name__, signature) for k in kernels for signature in k.compiled.signatures}

config = load(sys.argv[2])
rehearsing = sys.argv[1] == "rehearse"
compile_backwards(config) if rehearsing else warm_up(config)
ready = loaded()
for clip in sys.argv[3:]:
    with open_source(clip, Span(frames=6)) as source:
        list(Chain(config.stages, live=True).stream(source))
late = {each for each in loaded() - ready if each[0] in dict(ready) or not rehearsing}
assert ready and not late, late
"""


def problems(spawn, *arguments):
    clips = sorted(SAMPLES.glob("*.mp4"))
    process = spawn(*arguments, *clips, program=(sys.executable, "-c", PROGRAM))
    return process.communicate()[1].decode() or process.returncode


@pytest.mark.parametrize("config", ["auto", "full"])
def test_no_kernel_is_left_to_compile(spawn, config):
    assert not problems(spawn, "warm up", config)


def test_the_understudy_compiles_for_the_types_that_a_run_uses(spawn):
    assert not problems(spawn, "rehearse", "rain")
