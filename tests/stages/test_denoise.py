import cv2
import numpy as np
import pytest
from pydantic import ValidationError

from tests.helpers import apply, grey_frame, luma, psnr
from vidfix.stages.denoise import STAGE

SHAPE = 192, 256


def texture(grain, contrast, shape=SHAPE, seed=1):
    field = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=shape), (0, 0), grain)
    return field * contrast / field.std()


def room(shape=SHAPE):
    """Return a plain wall over a patterned floor."""
    image = np.full(shape, 120.0)
    image[100:] += texture(1.5, 25, shape)[100:]
    return image


def filmed(images, sigma, colour=0):
    random, frames = np.random.default_rng(0), []
    for index, image in enumerate(images):
        frame = grey_frame(image + random.normal(0, sigma, image.shape), index)
        u, v = np.rint(random.normal(128, colour, (2, *frame.u.shape))).astype(np.uint8)
        frames.append(frame.with_planes(frame.y, u, v))
    return frames


def gain(frames, images, where=np.s_[:], **settings):
    """Return the gain in PSNR on the last frame, in dB."""
    before, after = (each[-1].y[where] for each in (frames, apply("denoise", frames, **settings)))
    return psnr(after, images[-1][where]) - psnr(before, images[-1][where])


def weights(frames):
    return [f.measurements["denoise_weight"] for f in apply("denoise", frames, when="needed")]


class TestTemporal:
    def test_cleans_a_still_image(self):
        frames = filmed([room()], 12, colour=8)
        assert gain(frames, [room()]) > 6
        assert apply("denoise", frames)[0].u.std() < 1.5

    def test_removes_blotchy_colour_noise(self):
        frame = grey_frame(room())
        blotches = np.rint(128 + texture(1.5, 6, frame.u.shape)).astype(np.uint8)
        assert apply("denoise", [frame.with_planes(frame.y, blotches, blotches)])[0].u.std() < 3

    def test_removes_blotchy_luma_noise_from_video(self):
        images = [room()] * 12
        frames = filmed([room() + texture(1, 6, seed=seed + 2) for seed in range(12)], 0)
        assert gain(frames, images) > 3.5

    def test_recovers_texture_that_looks_like_noise(self):
        images = [128 + texture(0.3, 15)] * 16
        frames = filmed(images, 8)
        found = [frame.measurements["noise_sigma"] for frame in apply("denoise", frames)]
        assert found == pytest.approx([8] * 16, rel=0.1)
        assert gain(frames, images) > 7

    def test_averages_along_a_pan(self):
        wide = 128 + texture(1, 25, (192, 320))
        images = [wide[:, 3 * step : 3 * step + 256] for step in range(12)]
        frames = filmed(images, 10)
        assert gain(frames, images) > gain(frames[-1:], images) + 2.5

    @pytest.mark.parametrize(("side", "contrast"), [(6, 60), (24, 80), (24, -12)])
    def test_a_moving_object_stays_and_leaves_no_trail(self, side, contrast):
        images = [room() for _ in range(8)]
        for step, image in enumerate(images):
            image[41 : 41 + side, 27 * step + 5 : 27 * step + 5 + side] += contrast
        result = apply("denoise", filmed(images, 10))[-1].y[41 : 41 + side] - 120.0
        here, behind = (result[:, left : left + side].mean() / contrast for left in (194, 167))
        assert here > 0.75
        assert abs(behind) < 0.15

    def test_follows_a_change_of_light(self):
        images = [room()] * 8 + [room() + 6] * 2
        result = apply("denoise", filmed(images, 10))
        assert result[-1].y.mean() == pytest.approx(images[-1].mean(), abs=1)

    def test_follows_noise_that_varies_with_brightness(self):
        image = np.full(SHAPE, 200.0)
        image[:, :128] = 90
        result = apply("denoise", filmed([image], np.where(image > 128, 4, 11)))[0]
        assert result.y[:, :120].std() < 11 / 2

    def test_repeated_frames_do_not_hide_the_noise(self):
        frames = [frame for frame in filmed([room()] * 6, 10) for _ in range(3)]
        assert apply("denoise", frames)[-1].measurements["noise_sigma"] > 9

    def test_catches_up_with_noise_that_sets_in(self):
        frames = filmed([room()] * 15, 2) + filmed([room()] * 25, 10)
        assert apply("denoise", frames)[21].measurements["noise_sigma"] > 9
        assert gain(frames, [room()]) > 6

    def test_clean_video_and_no_strength_change_nothing(self):
        clean, noisy = (filmed([room()] * 3, sigma) for sigma in (0, 10))
        assert np.array_equal(luma(apply("denoise", clean)), luma(clean))
        assert np.array_equal(luma(apply("denoise", noisy, strength=0)), luma(noisy))

    def test_is_needed_for_noise(self):
        assert weights(filmed([room()] * 5, 8)) == [1] * 5

    def test_is_not_needed_for_faint_noise_or_for_texture(self):
        assert not any(weights(filmed([room()] * 5, 2)))
        assert not any(weights(filmed([128 + texture(0.3, 15)] * 5, 1)))

    @pytest.mark.parametrize("kind", ["rain", "snow"])
    def test_is_not_needed_for_weather(self, kind):
        assert not any(weights(apply("simulate", filmed([room()] * 8, 1), **{kind: 0.5})))


class TestClassics:
    @pytest.mark.parametrize(
        ("method", "shares"),
        [
            ("box", [0.333, 0.200, 0.143]),
            ("gaussian", [0.422, 0.229, 0.160]),
            ("binary", [0.375, 0.260, 0.219]),
        ],
    )
    def test_residuals_are_the_published_ones(self, method, shares):
        found = [STAGE[method]().residual_at(side) for side in (3, 5, 7)]
        assert found == pytest.approx(shares, abs=0.001)

    @pytest.mark.parametrize("method", ["box", "gaussian", "binary", "polynomial"])
    def test_a_linear_filter_is_the_smallest_that_reaches_the_residual(self, method):
        frames, side = filmed([np.full(SHAPE, 128)], 20), STAGE[method](residual=0.35).side
        assert apply("denoise", frames, method=method, residual=0.35)[0].y.std() < 0.35 * 20
        if side > 3:
            assert apply("denoise", frames, method=method, size=side - 2)[0].y.std() > 0.35 * 20

    def test_a_residual_out_of_reach_gives_the_largest_window(self):
        assert STAGE["binary"](residual=0.15).side == 15

    @pytest.mark.parametrize(("residual", "side"), [(0.5, 3), (0.3, 5), (0.2, 7)])
    def test_the_sigma_filter_is_wider_than_a_box(self, residual, side):
        assert STAGE["sigma"](residual=residual).side == side

    @pytest.mark.parametrize("settings", [{"size": 4}, {"size": 5, "residual": 0.2}])
    def test_refuses_an_even_or_twice_given_size(self, settings):
        with pytest.raises(ValidationError):
            STAGE["sigma"](**settings)

    @pytest.mark.parametrize("estimator", ["block", "row", "two_box", "haar"])
    def test_sigma_records_each_frames_own_noise(self, estimator):
        frames = filmed([room()] * 3, 5) + filmed([room()], 15)
        result = apply("denoise", frames, method="sigma", estimator=estimator)
        found = [frame.measurements["noise_sigma"] for frame in result]
        assert found == pytest.approx([5, 5, 5, 15], rel=0.12)

    def test_sigma_follows_noise_that_comes_in_chroma(self):
        frames = filmed([room()] * 3, 5, colour=0) + filmed([room()] * 25, 5, colour=8)
        assert apply("denoise", frames, method="sigma")[-1].u.std() < 0.6 * frames[-1].u.std()

    @pytest.mark.parametrize("method", ["sigma", "bilateral", "symmetric", "median"])
    def test_edge_keeping_filters_clean_beside_a_step(self, method):
        step = np.full(SHAPE, 60.0)
        step[:, 128:] = 190
        frames = filmed([step], 8, colour=8)
        assert gain(frames, [step], np.s_[:, 126:130], method=method) > 1.5
        assert apply("denoise", frames, method=method)[0].u.std() < 6

    def test_polynomial_keeps_a_curve_that_a_box_flattens(self):
        frames = filmed([np.tile(200 - (np.arange(25) - 12.0) ** 2, (20, 1))], 0)
        peaks = [
            apply("denoise", frames, method=m, size=7)[0].y.max() for m in ("polynomial", "box")
        ]
        assert peaks == [200, 196]

    def test_median_removes_specks(self):
        image = np.full(SHAPE, 90)
        image[::7, ::9] = 255
        assert (apply("denoise", filmed([image], 0), method="median")[0].y[1:, 1:] == 90).all()

    def test_accumulate_is_the_mean_of_the_last_frames(self):
        frames = filmed([room()] * 10, 10)
        result = luma(apply("denoise", frames, method="accumulate", length=3))
        assert np.array_equal(result[0], frames[0].y)
        assert np.abs(result[-1] - luma(frames[-3:]).mean(axis=0)).max() <= 0.5


def test_a_change_of_light_is_not_taken_for_noise():
    texture = np.random.default_rng(0).uniform(40, 130, (48, 64)).repeat(4, 0).repeat(4, 1)
    gains = [1] * 10 + list(np.geomspace(1, 1.8, 15)) + [1.8] * 10
    given = [grey_frame(texture * gain) for gain in gains]
    assert np.array_equal(luma(apply("denoise", given)), luma(given))
