"""Tests the CPU kernels of the rain and snow network against its definition in torch."""

import cv2
import numpy as np
import pytest

from tests.helpers import psnr
from vidfix.frame import frozen
from vidfix.stages.derain.adaptive import blend, features, layout, network
from vidfix.stages.derain.adaptive.levels import COARSE_VIEW, FINE_VIEW, LARGE, LEVELS, SMALL
from vidfix.stages.derain.adaptive.maps import BlendMaps
from vidfix.stages.derain.adaptive.stack import FrameStack
from vidfix.workers import Pool

SHAPE = (139, 203)
REACH = 3  # pixels
REDUCTIONS = sorted({*COARSE_VIEW.values(), *FINE_VIEW.values()})
ARCHITECTURES = pytest.mark.parametrize("architecture", [SMALL, LARGE], ids=["small", "large"])


def random_planes(count, shape=SHAPE, spread=25, seed=0):
    planes = np.random.default_rng(seed).normal(128, spread, (count, *shape))
    return tuple(map(frozen, planes.clip(0, 255).astype(np.uint8)))


def random_stack(shape=SHAPE, spread=25):
    """Return a stack of noise. Its chroma is flat, since the kernels reduce that roughly."""
    *luma, background = random_planes(6, shape, spread)
    chroma = tuple(
        tuple(np.full(shape, level, np.uint8) for level in levels)
        for levels in ((0, 90, 100, 140, 0), (0, 200, 170, 171, 0))
    )
    return FrameStack(tuple(luma), chroma, (3, 1), background)


def random_outputs(architecture, reduction, spread, softness=0, seed=1):
    """Return bytes as the network might give them, which are smooth over `softness` cells."""
    cell, random = architecture.cell, np.random.default_rng(seed)
    grid = [-(-side // (cell * reduction)) for side in SHAPE]
    count = layout.CELL_OUTPUTS + layout.PIXEL_OUTPUTS * cell**2
    values = random.normal(size=(*grid, count))
    if softness:
        values = cv2.GaussianBlur(values, (0, 0), softness)
        values[..., layout.CELL_OUTPUTS :] = values[..., -2:].repeat(cell**2, 2)
    return np.uint8((layout.ZERO + spread * values / values.std()).round().clip(0, 255))


def blended(stack, outputs, architecture, reduction):
    return blend.blend_luma(stack, BlendMaps.of(outputs, architecture.cell, reduction), REACH)


def batch(torch, planes):
    return torch.tensor(np.array(planes), dtype=torch.float32)[None]


def shifted(plane, down, right):
    rows, columns = (np.arange(side) for side in plane.shape)
    return plane.take(rows + down, 0, mode="clip").take(columns + right, 1, mode="clip")


def around(plane, reach):
    return [shifted(plane, *step) for step in ((0, -reach), (0, reach), (-reach, 0), (reach, 0))]


def assert_within_the_clamps(result, stack):
    current = np.int64(stack.current)
    assert np.all(result <= current + 8)
    assert np.all(result >= np.min([*stack.planes, *around(stack.current, REACH)[:2]], axis=0))
    assert np.mean(result != current) > 0.2


@ARCHITECTURES
@pytest.mark.parametrize("reduction", REDUCTIONS)
@pytest.mark.parametrize("shape", [SHAPE, (1, 1), (96, 192)])
def test_the_input_is_that_of_the_model(torch, architecture, reduction, shape):
    from vidfix.stages.derain.adaptive import model

    stack = random_stack(shape, spread=60)
    conditions = layout.conditions(0.3, 25, reduction, stack.sides)
    expected = model.to_cells(
        model.pixel_features(batch(torch, stack.planes), reduction),
        batch(torch, stack.adjacent_chroma),
        batch(torch, conditions),
        architecture,
    )
    expected = layout.ZERO + layout.INPUT_STEPS * expected[0].permute(1, 2, 0).numpy()
    cells = features.to_cells(stack, conditions, architecture, reduction)
    assert cells.shape == expected.shape and np.abs(cells - expected).max() < 0.51


@ARCHITECTURES
@pytest.mark.parametrize("reduction", REDUCTIONS)
def test_the_blend_is_that_of_the_model(torch, architecture, reduction):
    from vidfix.stages.derain.adaptive import model

    stack, outputs = random_stack(), random_outputs(architecture, reduction, 16, softness=2)
    values = (batch(torch, outputs).permute(0, 3, 1, 2) - layout.ZERO) / layout.OUTPUT_STEPS
    planes = batch(torch, stack.planes)
    expected = model.applied(values, planes, architecture.cell, reduction, REACH)[0, 0].numpy()
    error = blended(stack, outputs, architecture, reduction) - expected
    assert np.abs(expected - stack.current).mean() > 3
    assert abs(error.mean()) < 0.2 and np.abs(error).mean() < 0.45
    assert np.quantile(np.abs(error), 0.99) < 3


@pytest.mark.parametrize("quality", LEVELS)
def test_the_shipped_bytes_agree_with_their_master(torch, quality):
    from tests.stages.weather import pedestrian, scene, wet
    from training import masters
    from vidfix.stages.derain.adaptive import model

    level, shape = LEVELS[quality], (360, 480)
    dry = [frame.resized(shape) for frame in scene(draw=pedestrian(210))]
    frames, pixels = wet(dry, "snow")[4:9], dry[0].y.size
    luma, *chroma = (tuple(frame.planes[plane] for frame in frames) for plane in range(3))
    stack = FrameStack(luma, tuple(chroma), (2, 2), scene()[0].resized(shape).y)
    reduction = level.reduction(pixels)
    conditions = layout.conditions(level.caution, 20, reduction, stack.sides)
    inputs = (batch(torch, each) for each in (stack.planes, stack.adjacent_chroma, conditions))
    with torch.no_grad():
        floats = model.clean(masters.load(level), *inputs, reduction, REACH)[0, 0].numpy()
    result = network.clean_luma(stack, level, level.caution, 20, pixels)
    assert psnr(result, floats) > 48
    loss = psnr(floats.round(), dry[6].y) - psnr(result, dry[6].y)
    assert loss < (1.5 if quality == "fast" else 0.6)  # with no noise, rounding shows the most


@ARCHITECTURES
@pytest.mark.parametrize("reduction", REDUCTIONS)
@pytest.mark.parametrize("spread", [25, 500], ids=["grey", "black and white"])
def test_the_clamps_hold_for_any_output(architecture, reduction, spread):
    stack, outputs = random_stack(spread=spread), random_outputs(architecture, reduction, 150)
    assert_within_the_clamps(blended(stack, outputs, architecture, reduction), stack)


@pytest.mark.parametrize("seed", range(3))
def test_the_clamps_hold_for_wild_weights(torch, tmp_path, seed):
    from training import export, masters
    from vidfix.stages.derain.adaptive import model

    torch.manual_seed(seed)
    level, stack = LEVELS["fast"]._replace(folder=tmp_path), random_stack()
    wild = masters.untrained(level)
    torch.nn.init.normal_(wild.head.weight, std=5)
    export.export(wild, [torch.randn(1, layout.input_channels(4), 8, 8)], level.weights)
    assert_within_the_clamps(network.clean_luma(stack, level, 0.5, 20, 1), stack)
    inputs = stack.planes, stack.adjacent_chroma, [0] * layout.CONDITIONS
    floats = model.clean(wild, *(batch(torch, each) for each in inputs), 1, REACH)
    assert_within_the_clamps(floats[0, 0].detach().numpy(), stack)


@pytest.mark.parametrize("level", [0, 77, 255])
def test_a_level_that_every_frame_shows_stays(level):
    plane = np.full(SHAPE, level, np.uint8)
    stack = random_stack()._replace(luma=(plane,) * 5, background=plane)
    assert np.array_equal(blended(stack, random_outputs(SMALL, 2, 150), SMALL, 2), plane)


@pytest.mark.parametrize("reduction", REDUCTIONS)
def test_no_edge_of_a_cell_shows(reduction):
    """Cells that take the darker and the lighter candidate by turns come out as soft waves."""
    dark, light = (np.full(SHAPE, level, np.uint8) for level in (0, 128))
    stack = random_stack()._replace(luma=(light,) * 5, background=dark)
    outputs = random_outputs(SMALL, reduction, 0)
    outputs[..., layout.BACKGROUND] = 255 * (np.indices(outputs.shape[:2]).sum(0) % 2)
    outputs[..., layout.CELL_OUTPUTS :] = np.repeat([255, 0], SMALL.cell**2)
    result = np.int64(blended(stack, outputs, SMALL, reduction))
    assert np.ptp(result) > 100
    assert max(np.abs(np.diff(result, axis=axis)).max() for axis in (0, 1)) <= 1 + 128 / SMALL.cell


@pytest.mark.parametrize("pixels", COARSE_VIEW)
def test_slices_give_what_one_thread_gives(pixels):
    stack = random_stack((4 * SHAPE[0], SHAPE[1]))
    whole = network.clean_luma(stack, LEVELS["fast"], 0.5, 20, pixels)
    with (pool := Pool(3)).slicing():
        assert np.array_equal(network.clean_luma(stack, LEVELS["fast"], 0.5, 20, pixels), whole)
    pool.close()


def test_chroma_goes_to_its_median_where_luma_was_removed():
    planes = random_planes(5)
    removed = np.random.default_rng(3).integers(0, 12, SHAPE, np.uint8)
    own = np.int64(planes[2])
    near = [own, *around(own, 7)]
    wanted = np.int64(np.median(planes, axis=0)).clip(np.min(near, axis=0), np.max(near, axis=0))
    expected = own + ((wanted - own) * np.minimum(removed, 8) + 4 >> 3)
    assert np.array_equal(blend.blend_chroma(planes, removed, REACH), expected)
