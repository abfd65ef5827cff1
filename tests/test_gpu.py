"""Tests `--device`. torch on the CPU runs the code that a GPU would."""

import gc
import logging
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import vidfix as library
from tests import stand_in_gpu
from tests.helpers import SAMPLES, apply, free_port, luma, psnr, read_until
from tests.stages.weather import gain, pedestrian, scene, wet
from vidfix import devices
from vidfix.config import load
from vidfix.stages.derain.adaptive import placement
from vidfix.stages.derain.adaptive.levels import LEVELS

RAIN = SAMPLES / "rain.mp4"
SHORT = "--frames", 6, "--size", "180p"
CLOSE = 45  # dB between a GPU's output and the CPU's
ANNOUNCEMENT = "rain and snow are removed on the GPU (cuda)"


@pytest.fixture(autouse=True)
def machine_without_gpu(monkeypatch):
    monkeypatch.setattr(devices, "_platform_gpu", lambda: None)
    placement.of.cache_clear()
    yield
    placement.of.cache_clear()


@pytest.fixture
def cleaned(torch, monkeypatch):
    """Give the machine a GPU, and return the list of the frames that it has cleaned."""
    return stand_in_gpu.install(monkeypatch.setattr)


@pytest.fixture
def with_gpu(torch, tmp_path):
    """Return an environment in which every Python process has a GPU."""
    (tmp_path / "site").mkdir()
    source = "from tests import stand_in_gpu; stand_in_gpu.install()"
    (tmp_path / "site/sitecustomize.py").write_text(source)
    paths = tmp_path / "site", Path(__file__).parents[1]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))}


@pytest.fixture
def snow():
    return wet(scene(draw=pedestrian(210)), "snow")[:8]


def fail_from(monkeypatch, call, outcome):
    """Replace the GPU's result by `outcome(stack)`, from this call on. The first is the trial."""
    from vidfix.stages.derain.adaptive.gpu import Gpu

    calls, real = [], Gpu.clean_luma

    def clean_luma(self, stack, *arguments):
        calls.append(stack)
        return outcome(stack) if len(calls) >= call else real(self, stack, *arguments)

    monkeypatch.setattr(Gpu, "clean_luma", clean_luma)


def out_of_memory(_):
    raise Exception("CUDA out of memory\nand a page of advice")


@pytest.mark.parametrize(
    ("quality", "camera", "shape"),
    [
        ("fast", "fixed", (362, 486)),
        ("balanced", "panning", (240, 320)),
        ("best", "fixed", (90, 130)),
    ],
)
def test_a_gpu_cleans_as_the_cpu_does(cleaned, quality, camera, shape):
    dry = [frame.resized(shape) for frame in scene(camera, pedestrian(210))[:10]]
    frames = wet(dry, "snow")
    on_cpu = apply("desnow", frames, quality=quality, device="cpu")
    assert not cleaned
    on_gpu = apply("desnow", frames, quality=quality)
    assert set(cleaned) == {quality} and gain(on_gpu, frames, dry) > 3
    assert min(psnr(ours.y, theirs.y) for ours, theirs in zip(on_gpu, on_cpu, strict=True)) > CLOSE


@pytest.mark.parametrize("quality", LEVELS)
def test_half_floats_pass_the_trial(cleaned, torch, monkeypatch, quality):
    chosen = placement.of("cuda")
    other = LEVELS["fast" if quality != "fast" else "balanced"]
    monkeypatch.setattr(chosen.gpu_for(other), "_dtype", torch.float16)
    assert chosen.gpu_for(LEVELS[quality]) and not chosen.failure


def test_the_model_keeps_every_tensor_on_its_device(torch):
    """torch's meta device computes nothing, but refuses a stray CPU tensor as a GPU does."""
    from vidfix.stages.derain.adaptive import gpu, model

    network = gpu.shipped_network(LEVELS["best"]).to("meta", torch.float16)
    shapes = (1, 6, 1080, 1920), (1, 6, 180, 320), (1, 5)
    inputs = (torch.empty(shape, device="meta") for shape in shapes)
    result = model.clean(network, *inputs, 3, 5)
    assert result.is_meta and (result.shape, result.dtype) == ((1, 1, 1080, 1920), torch.float32)


def test_a_fixed_camera_uploads_each_frame_once_and_frees_it(cleaned, torch, monkeypatch, snow):
    uploads, tensor = [], torch.tensor
    gpu = placement.of("cuda").gpu_for(LEVELS["balanced"])

    def counting(data, **options):
        uploads.extend(each for each in snow if each.y is data)
        return tensor(data, **options)

    monkeypatch.setattr(torch, "tensor", counting)
    apply("desnow", snow, device="cuda")
    assert len(cleaned) > 5 and len(uploads) == len(set(uploads)) == len(snow)
    snow.clear(), uploads.clear(), gc.collect()
    assert not gpu._uploads


def test_dry_footage_never_opens_the_gpu(cleaned, caplog):
    caplog.set_level(logging.INFO)
    apply("derain", scene()[:6], when="needed")
    assert "GPU" not in caplog.text and not cleaned


@pytest.mark.parametrize("device", ["auto", "cuda"])
def test_the_cpu_takes_over_from_a_gpu_that_fails(cleaned, monkeypatch, caplog, snow, device):
    fail_from(monkeypatch, 4, out_of_memory)
    result, on_cpu = apply("desnow", snow, device=device), apply("desnow", snow, device="cpu")
    assert len(cleaned) == 2 and psnr(luma(result), luma(on_cpu)) > CLOSE
    assert caplog.messages[-1] == "the GPU fails, so the CPU takes over: CUDA out of memory"


def test_a_gpu_that_computes_wrongly_is_not_used(cleaned, monkeypatch, caplog, snow):
    fail_from(monkeypatch, 1, lambda stack: stack.current)
    assert np.array_equal(luma(apply("desnow", snow)), luma(apply("desnow", snow, device="cpu")))
    assert "cleans a trial frame differently" in caplog.text
    with pytest.raises(library.VidfixError, match="the device cuda fails: it cleans a trial"):
        apply("desnow", scene()[:3], device="cuda")


@pytest.mark.parametrize("quality", ["fast", "balanced"])
def test_the_trial_notices_a_blend_of_the_wrong_pixels(cleaned, monkeypatch, quality):
    from vidfix.stages.derain.adaptive import model

    def only_background(stack, reach, real=model.real_pixels):
        return real(stack, reach)._replace(candidates=stack[:, 5:])

    monkeypatch.setattr(model, "real_pixels", only_background)
    assert placement.of("auto").gpu_for(LEVELS[quality]) is None


def test_a_torch_that_sees_no_card_means_the_cpu(torch, monkeypatch, vidfix):
    if torch.cuda.is_available():
        monkeypatch.setattr(torch, "empty", lambda *_, **__: out_of_memory(None))
    monkeypatch.setattr(devices, "_platform_gpu", lambda: "cuda")
    assert "no GPU opens" in vidfix("run", "-c", "rain", *SHORT, RAIN, "auto.mp4").stderr
    refusal = vidfix("run", "--device", "cuda", *SHORT, RAIN, "named.mp4", code=1)
    assert "the device cuda fails" in refusal.stderr and not list(Path().glob("named*"))


@pytest.mark.parametrize("device", ["cuda", "MPS"])
@pytest.mark.parametrize(
    "words",
    [("run", "-c", "none", RAIN, "out.mp4"), ("batch", SAMPLES, "out"), ("preview", RAIN)],
    ids=lambda words: words[0],
)
def test_a_named_device_that_is_missing_is_an_error(vidfix, words, device):
    refusal = vidfix(*words, "--device", device, code=2)
    assert f"the device {device.lower()} is missing" in refusal.stderr
    assert not list(Path().iterdir())


def test_a_forked_process_leaves_a_macs_gpu_alone(monkeypatch):
    monkeypatch.setattr(devices, "_platform_gpu", lambda: "mps")
    monkeypatch.setattr(devices, "_has_extra", lambda: True)
    assert devices.possible_gpu("auto") == "mps"
    monkeypatch.setattr(devices, "_FIRST_PID", 0)
    assert devices.possible_gpu("auto") is None and "forked" in devices.obstacle("mps")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(devices, "_platform_gpu", lambda: "cuda")
    monkeypatch.setattr(devices, "_has_extra", lambda: False)
    with pytest.raises(library.VidfixError, match="install the gpu extra"):
        library.Pipeline("rain", device="cuda")
    assert devices.possible_gpu("auto") is None


def test_a_camera_with_a_missing_device_is_refused_at_its_line(vidfix):
    Path("cameras.yaml").write_text(f"cameras:\n  yard:\n    input: {RAIN}\n    device: cuda\n")
    refusal = vidfix("serve", "cameras.yaml", code=2).stderr
    assert "cameras.yaml:4" in refusal and "the device cuda is missing" in refusal


def test_the_option_reaches_every_stage_that_has_a_network():
    config = load(["derain", "desnow", "dehaze"], overrides=["desnow.device=cuda"], device="cpu")
    assert [getattr(stage, "device", None) for _, stage in config.stages] == ["cpu", "cuda", None]


def test_a_run_says_that_it_takes_the_gpu(cleaned, vidfix):
    assert "GPU" not in vidfix("run", "-c", "rain", "--device", "cpu", *SHORT, RAIN, "a.mp4").stderr
    assert vidfix("run", "-c", "rain", *SHORT, RAIN, "b.mp4").stderr.count(ANNOUNCEMENT) == 1
    assert cleaned


def test_arrays_are_cleaned_on_the_gpu(cleaned, snow):
    results = list(library.Pipeline("snow", device="cuda").process([each.bgr for each in snow]))
    assert len(results) == len(snow) and cleaned


def test_the_doctor_names_what_it_finds(cleaned):
    from vidfix import checkup

    assert dict(checkup.gpu("auto"))["networks"] == "on the GPU"
    assert dict(checkup.gpu("cpu"))["networks"] == "on the CPU"


def test_the_workers_of_chunks_take_the_gpu(spawn, with_gpu):
    flags = "-c", "rain", "--size", "180p", "--end", 1, "--chunk", 0.5, "-j", 1
    run = spawn("run", *flags, "--device", "cuda", RAIN, "out.mp4", env=with_gpu)
    assert ANNOUNCEMENT in run.communicate()[1].decode() and run.returncode == 0


def test_a_served_camera_takes_the_gpu(spawn, with_gpu, tmp_path):
    camera = f"{{input: {RAIN}, config: rain, size: 180p, device: cuda}}"
    text = f"listen: {free_port()}\ncameras:\n  yard: {camera}\n"
    (tmp_path / "cameras.yaml").write_text(text)
    assert "yard" in read_until(spawn("serve", "cameras.yaml", env=with_gpu), ANNOUNCEMENT)


def test_a_run_on_the_cpu_never_imports_torch(tmp_path):
    script = (
        "import sys, vidfix; vidfix.run(sys.argv[1], sys.argv[2], 'rain', frames=4, device='cpu');"
        "sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script, RAIN, tmp_path / "o.mp4"]).returncode == 0
