import cv2
import numpy as np
import pytest
import yaml
from click.testing import CliRunner
from scipy import stats

from tests.helpers import SAMPLES, apply, grey_frame, luma, psnr
from vidfix import calibration
from vidfix.calibration import distributions
from vidfix.calibration.distributions import Beta, BetaPrime, PearsonIV
from vidfix.calibration.particles import Particles
from vidfix.cli import main
from vidfix.errors import VidfixError
from vidfix.stages.derain.classic.rules import RainRules, SnowRules

LEVELS = (0, 255)
TILTS = (-90, 90)  # degrees
# These are Baukov's distributions of area, medium and large elongation, tilt, intensity and
# saturation.
PUBLISHED = {
    RainRules: (
        BetaPrime(1.16, 0.72),
        BetaPrime(15.35, 6.91),
        Beta(1.34, 7.37, (1, 16)),
        PearsonIV.from_coefficients(-64.15, -0.25, -0.36, TILTS),
        Beta(6.54, 10.21, LEVELS),
        BetaPrime(63.11, 2.92),
    ),
    SnowRules: (
        BetaPrime(1.86, 0.83),
        BetaPrime(23.17, 12.28),
        BetaPrime(22.73, 11.9),
        PearsonIV.from_coefficients(-316.14, 0.9, -0.84, TILTS),
        Beta(5.47, 6.99, LEVELS),
        Beta(5.17, 37.01, LEVELS),
    ),
}


def draw(distribution, count, seed=0):
    shares = np.linspace(0, 1, 2002)[1:-1]
    return np.random.default_rng(seed).choice(
        [distribution.quantile(share) for share in shares], count
    )


def clip(count=16, **weather):
    still = [grey_frame(np.tile(np.linspace(60, 140, 480), (270, 1)))] * count
    return still, apply("simulate", still, **weather)


@pytest.mark.parametrize("rules", PUBLISHED)
def test_the_published_distributions_give_the_default_thresholds(rules):
    area, medium, large, tilt, intensity, saturation = PUBLISHED[rules]
    default = rules()
    assert np.ceil(area.quantile(0.7)) == default.medium_area
    assert area.quantile(0.95) == pytest.approx(default.large_area, rel=0.03)
    assert area.quantile(0.99) == pytest.approx(default.object_area, rel=0.03)
    assert medium.quantile(0.1) == pytest.approx(default.medium_elongation, abs=0.01)
    assert large.quantile(0.1) == pytest.approx(default.large_elongation, abs=0.01)
    assert tilt.quantile(0.05) == pytest.approx(default.min_tilt, abs=2.6)
    assert tilt.quantile(0.95) == pytest.approx(default.max_tilt, abs=2.6)
    assert intensity.quantile(0.05) == pytest.approx(default.min_intensity, rel=0.01)
    assert saturation.quantile(0.95) == pytest.approx(default.max_saturation, rel=0.01)


@pytest.mark.parametrize("rules", PUBLISHED)
def test_particles_drawn_from_the_published_distributions_give_those_thresholds_back(rules):
    area, medium, large, *others = (
        draw(distribution, 50_000, seed) for seed, distribution in enumerate(PUBLISHED[rules])
    )
    tilt, intensity, saturation = others
    elongation = np.where(area < rules().large_area, medium, large)
    fitted = calibration.thresholds(
        Particles(area, elongation, tilt, intensity, saturation.clip(0, 255))
    )
    assert fitted == pytest.approx({name: getattr(rules(), name) for name in fitted}, rel=0.2)


@pytest.mark.parametrize(
    ("reference", "support", "kind"),
    [
        (stats.beta(2, 5, scale=255), LEVELS, Beta),
        (stats.t(9, loc=5, scale=8), TILTS, PearsonIV),
        (stats.betaprime(3, 12, scale=40), LEVELS, BetaPrime),
    ],
)
def test_each_type_is_recognised_and_fitted(reference, support, kind):
    sample = reference.ppf(np.linspace(0, 1, 20_002)[1:-1])
    distribution = distributions.fit(sample, support)
    assert distributions.pearson_type(sample) is type(distribution) is kind
    for share in (0.05, 0.5, 0.95):
        assert distribution.quantile(share) == pytest.approx(reference.ppf(share), rel=0.02)


def test_calibrated_rules_remove_flakes_too_large_for_the_published_ones():
    dry, wet = [grey_frame(np.tile(np.linspace(20, 160, 640), (360, 1)))] * 20, []
    random = np.random.default_rng(0)
    for frame in dry:
        image = frame.y.copy()
        for x, y, width, height in random.integers(
            (0, 0, 4, 12), (640, 360, 8, 20), (70, 4)
        ).tolist():
            cv2.ellipse(image, (x, y), (width, height), 0, 0, 360, 200, cv2.FILLED)
        wet.append(grey_frame(image))
    fitted = calibration.calibrate(wet, "snow", "clip")
    published, own = (
        psnr(luma(apply("desnow", wet, method="rules", **thresholds)), luma(dry))
        for thresholds in ({}, fitted.thresholds)
    )
    assert own > published + 2


def test_noise_does_not_shrink_the_particles():
    clean, noisy = (
        calibration.calibrate(clip(rain=0.5, noise=sigma)[1], "rain", "clip") for sigma in (0, 2)
    )
    assert noisy.thresholds["large_area"] > 0.5 * clean.thresholds["large_area"]


@pytest.mark.parametrize("count", [0, 1, 16])
def test_too_few_particles_are_reported(count):
    with pytest.raises(VidfixError, match=r"dry\.mp4: too few particles"):
        calibration.calibrate(clip(count, noise=4)[1], "rain", "dry.mp4")


def test_a_shaking_camera_is_not_weather():
    scene = np.kron(
        np.random.default_rng(0).choice([60, 160], (60, 80), p=[0.5, 0.5]), np.ones((4, 4))
    )
    frames = [grey_frame(np.roll(scene, index % 2, axis=1)) for index in range(12)]
    with pytest.raises(VidfixError, match="only rain or snow moves"):
        calibration.calibrate(frames, "rain", "clip")


@pytest.mark.parametrize(("weather", "stage"), [("rain", "derain"), ("snow", "desnow")])
def test_the_command_writes_a_config_that_run_accepts(tmp_path, weather, stage):
    source, config = str(SAMPLES / f"{weather}.mp4"), tmp_path / "camera.yaml"
    command = ["calibrate", source, str(config), "--weather", weather, "--frames", "6"]
    assert CliRunner().invoke(main, command).exit_code == 0
    assert yaml.safe_load(config.read_text())["stages"][0][stage]["method"] == "rules"
    run = ["run", "-c", str(config), "--frames", "3", source, str(tmp_path / "out.y4m")]
    assert CliRunner().invoke(main, run).exit_code == 0

    config.write_text("mine")
    assert CliRunner().invoke(main, command).exit_code == 2
    assert config.read_text() == "mine"
    assert CliRunner().invoke(main, [*command, "-y"]).exit_code == 0
    assert "rules" in config.read_text()


def test_the_command_writes_nothing_for_a_dry_clip(tmp_path):
    command = ["calibrate", str(SAMPLES / "clear.mp4"), str(tmp_path / "camera.yaml")]
    result = CliRunner().invoke(main, [*command, "--frames", "6"])
    assert result.exit_code == 1
    assert "too few particles" in result.output
    assert not list(tmp_path.iterdir())
