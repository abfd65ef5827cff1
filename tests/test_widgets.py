"""Tests the parts that all pages share."""

from fractions import Fraction

import numpy as np
import pytest

from tests.browsing import Phone
from tests.helpers import eventually
from vidfix import pages
from vidfix.frame import Frame
from vidfix.pages.strengths import RecentStrengths

TEMPLATE = """<!doctype html><style>$style</style><body style="height: 300vh">
<div id="box" class="divider" style="height: 400px"></div>
<script id="data" type="application/json">$data</script><script>$script</script>"""


def test_a_divider_on_a_phone(page, tmp_path):
    (tmp_path / "page.html").write_text(TEMPLATE)
    (tmp_path / "page.js").write_text('divider(byId("box"), data);')
    phone = Phone(page)
    page.set_content(pages.render(tmp_path / "page.html", ["long" * 20, "name" * 20]).decode())
    left, right = (each.bounding_box() for each in page.locator(".tag").all())
    assert left["x"] + left["width"] < right["x"]

    slider = page.locator("input")
    for start, distance, expected in (0.2, 0, 20), (0.3, 171, 80):
        phone.swipe(slider, start, right=distance)
        assert float(slider.input_value()) == pytest.approx(expected, abs=4)
    before = slider.input_value()
    phone.swipe(slider, 0.1, right=3, down=-150)
    eventually(lambda: page.evaluate("scrollY"))
    assert slider.input_value() == before
    assert f"--at: {before}%" in page.get_attribute("#box", "style")


def test_a_stage_counts_as_idle_only_after_two_seconds_without_acting():
    recent, peaks = RecentStrengths(), []
    plane = np.zeros((2, 2), np.uint8)
    for second, strength in enumerate([0, 0.5, 0, 0, 1]):
        recent.add(Frame(plane, plane, plane, time=Fraction(second), strengths=(strength, 0)))
        peaks.append((recent.peak(0), recent.peak(1)))
    assert peaks == [(None, None), (0.5, None), (0.5, 0), (0, 0), (1, 0)]
