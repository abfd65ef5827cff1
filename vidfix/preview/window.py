"""The preview in a window."""

import os
import time
from collections.abc import Iterable

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
os.environ.setdefault("SDL_NO_SIGNAL_HANDLERS", "1")  # Ctrl-C must end a recording properly

import pygame

from vidfix.engine.frame_loop import Cleaned
from vidfix.errors import VidfixError
from vidfix.frame import Frame
from vidfix.preview.session import Session

Colour = tuple[int, int, int]

PAGE, TEXT, DIM = (16, 19, 23), (230, 234, 240), (151, 163, 178)
ACCENT, BAD = (92, 184, 255), (255, 138, 122)
LINE_HEIGHT, MARGIN = 24, 12
PANEL_HEIGHT = 4 * LINE_HEIGHT + MARGIN
MIN_WIDTH = 920
FONTS = "segoeui,helveticaneue,notosans,dejavusans,liberationsans"
LAYOUTS = ("split", "side by side", "after")
KEYS = {
    "1-9": "switch a stage",
    "V": "view",
    "Left/Right": "divider",
    "Space": "pause",
    "S": "snapshot",
    "R": "record",
    "Q": "quit",
}


def require_display() -> None:
    try:
        pygame.display.init()
        # With no screen, SDL falls back on drivers that draw nowhere.
        blind = pygame.display.get_driver() in ("offscreen", "dummy")
    except pygame.error:
        blind = True
    if blind and not (pygame.display.get_init() and os.environ.get("SDL_VIDEODRIVER")):
        raise VidfixError(
            "there is no display for a window; use --web 8080 and open it in a browser"
        )


class Window:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._layout, self._divider = LAYOUTS[0], 0.5
        self._screen: pygame.Surface | None = None
        self.delay = 0.0  # seconds from the latest frame's arrival to its display
        pygame.font.init()
        self._font = (
            pygame.font.SysFont(FONTS, 15)
            if pygame.font.match_font(FONTS)
            else pygame.Font(None, 22)
        )

    def show(self) -> None:
        """Until the user quits or the session stops."""
        view = None
        try:
            while not self._session.stop.is_set():
                view = self.refresh(view)
        finally:
            pygame.quit()

    def refresh(self, shown: Cleaned | None) -> Cleaned | None:
        view = self._session.next_view(shown, 0.05)
        for event in pygame.event.get():
            self._handle(event)
        if view:
            screen = self._screen = self._screen or self._open(view.after)
            screen.fill(PAGE)
            area = pygame.Rect(0, 0, screen.width, max(1, screen.height - PANEL_HEIGHT))
            self._draw_pictures(screen, area, view)
            self._draw_panel(screen, area.bottom + MARGIN)
            pygame.display.flip()
            if view is not shown:
                self.delay = time.monotonic() - view.arrival
        return view

    def _open(self, frame: Frame) -> pygame.Surface:
        desktop = pygame.Rect((0, 0), pygame.display.get_desktop_sizes()[0]).scale_by(0.9)
        desktop.height -= PANEL_HEIGHT
        picture = self._shape(frame)
        picture = (
            picture if desktop.contains(picture.move(desktop.topleft)) else picture.fit(desktop)
        )
        pygame.display.set_caption(
            f"vidfix: {self._session.source.name}".encode(errors="replace").decode()
        )
        size = max(MIN_WIDTH, picture.width), max(360, picture.height) + PANEL_HEIGHT
        return pygame.display.set_mode(size, pygame.RESIZABLE)

    def _handle(self, event: pygame.Event) -> None:
        session, key = self._session, event.key if event.type == pygame.KEYDOWN else None
        if event.type == pygame.QUIT or key in (pygame.K_q, pygame.K_ESCAPE):
            session.stop.set()
        elif key is not None and pygame.K_1 <= key <= pygame.K_9:
            session.switch_stage(key - pygame.K_1)
        elif key == pygame.K_v:
            self._layout = LAYOUTS[(LAYOUTS.index(self._layout) + 1) % len(LAYOUTS)]
        elif key in (pygame.K_LEFT, pygame.K_RIGHT):
            self._divider += 0.05 if key == pygame.K_RIGHT else -0.05
        elif key == pygame.K_SPACE:
            session.paused = not session.paused
        elif key == pygame.K_s:
            session.snapshot()
        elif key == pygame.K_r:
            session.switch_recording()

    def _shape(self, frame: Frame) -> pygame.Rect:
        width = max(1, round(frame.width * self._session.source.info.pixel_aspect))
        return pygame.Rect(0, 0, width, frame.height)

    def _draw_pictures(self, screen: pygame.Surface, area: pygame.Rect, view: Cleaned) -> None:
        shape = self._shape(view.after)
        if self._layout == "side by side":
            half = pygame.Rect(0, 0, area.width // 2, area.height)
            left, right = shape.fit(half), shape.fit(half.move(half.width, 0))
        else:
            left = right = shape.fit(area)
        screen.blit(_surface(view.after, right), right)
        if self._layout == "split":
            if pygame.mouse.get_pressed()[0]:
                self._divider = (pygame.mouse.get_pos()[0] - left.x) / max(1, left.width)
            self._divider = min(max(self._divider, 0), 1)
            x = round(left.width * self._divider)
            screen.blit(_surface(view.before, left), left, (0, 0, x, left.height))
            pygame.draw.line(screen, TEXT, (left.x + x, left.top), (left.x + x, left.bottom - 1), 2)
        elif self._layout == "side by side":
            screen.blit(_surface(view.before, left), left)
        if self._layout != "after":
            before, after = (
                self._font.render(f" {word} ", True, TEXT, PAGE) for word in ("Before", "After")
            )
            screen.blit(before, (left.x + MARGIN, left.y + MARGIN))
            screen.blit(after, (right.right - after.width - MARGIN, right.y + MARGIN))

    def _draw_panel(self, screen: pygame.Surface, top: int) -> None:
        session = self._session
        states = {
            "PAUSED": session.paused,
            "RECORDING": session.recording,
            "RECONNECTING": session.source.interrupted,
        }
        figures = (
            f"{session.pace()[0]:.1f} fps",
            f"delay {self.delay * 1000:.0f} ms",
            f"{session.source.dropped} dropped",
        )
        stages = zip(session.chain.steps, session.stage_times(), strict=False)
        lines: list[Iterable[tuple[str, Colour]]] = [
            [
                *((text, TEXT) for text in figures),
                *((state, BAD) for state, on in states.items() if on),
            ],
            [
                (
                    f"{number}  {step.name} {f'{ms:.1f} ms' if step.enabled else 'off'}",
                    ACCENT if step.enabled else DIM,
                )
                for number, (step, ms) in enumerate(stages, 1)
            ],
            [(f"{key}: {action}", DIM) for key, action in KEYS.items()],
            [(session.message, BAD if session.message_is_error else TEXT)],
        ]
        for row, line in enumerate(lines):
            x = MARGIN
            for text, colour in line:
                words = self._font.render(text.encode(errors="replace").decode(), True, colour)
                if words.width > screen.width - x and x == MARGIN:  # a message's end says the most
                    x = screen.width - words.width - MARGIN
                screen.blit(words, (x, top + row * LINE_HEIGHT))
                x += (words.width // 20 + 2) * 20  # in steps, so that changing digits move nothing


def _surface(frame: Frame, place: pygame.Rect) -> pygame.Surface:
    size = max(1, place.width), max(1, place.height)
    return pygame.image.frombuffer(frame.resized(size[::-1]).bgr.data, size, "BGR")
