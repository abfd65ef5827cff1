"""Does in a browser what a user does on a phone."""

from playwright.sync_api import Locator, Page

from tests.helpers import eventually

PHONE = {"width": 390, "height": 780}
SWIPE_STEPS = 8
CLOCK_STEP = 1000  # milliseconds


class Phone:
    """Gives a page a phone's screen, and touches it."""

    def __init__(self, page: Page) -> None:
        page.set_viewport_size(PHONE)
        self._session = page.context.new_cdp_session(page)
        self._session.send("Emulation.setTouchEmulationEnabled", {"enabled": True})

    def swipe(self, element: Locator, share: float, right: int = 0, down: int = 0) -> None:
        """Touch an element at a share of its width, and move by so many pixels before lifting."""
        box = element.bounding_box()
        assert box
        x, y = box["x"] + share * box["width"], box["y"] + box["height"] / 2
        for step in range(SWIPE_STEPS + 1 if right or down else 1):
            point = {"x": x + right * step / SWIPE_STEPS, "y": y + down * step / SWIPE_STEPS}
            self._touch("touchMove" if step else "touchStart", [point])
        self._touch("touchEnd", [])

    def _touch(self, kind: str, points: list[dict[str, float]]) -> None:
        self._session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})


def wait_out_timeouts(page: Page, element: Locator, text: str) -> None:
    """Advance the page's clock, which must be installed, until an element has this text."""
    eventually(lambda: text in element.inner_text() or page.clock.run_for(CLOCK_STEP))
