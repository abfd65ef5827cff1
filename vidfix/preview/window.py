"""Shows the preview in a desktop window."""

import os
import time

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
os.environ.setdefault("SDL_NO_SIGNAL_HANDLERS", "1")  # Ctrl-C must end a recording properly.

import pygame

from vidfix.engine.frame_loop import Cleaned
from vidfix.errors import VidfixError
from vidfix.frame import Frame
from vidfix.preview.session import Session

Colour = tuple[int, int, int]

PAGE = 16, 19, 23
TEXT = 230, 234, 240
DIM = 151, 163, 178
ACCENT = 92, 184, 255
BAD = 255, 138, 122
LINE_HEIGHT = 24  # pixels
MARGIN = 12  # pixels
PANEL_HEIGHT = 4 * LINE_HEIGHT + MARGIN  # pixels
MIN_WIDTH = 920  # pixels
MIN_VIDEO_HEIGHT = 360  # pixels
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
        is_headless = pygame.display.get_driver() in ("offscreen", "dummy")
    except pygame.error:
        is_headless = True
    if is_headless and not (pygame.display.get_init() and os.environ.get("SDL_VIDEODRIVER")):
        raise VidfixError(
            "there is no display for a window; use --web 8080 and open it in a browser"
        )


class Window:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._layout = LAYOUTS[0]
        self._divider = 0.5  # The divider's position is a share of the frame's width.
        self._screen: pygame.Surface | None = None
        self.delay = 0.0  # seconds from the latest frame's arrival to its display
        pygame.font.init()
        self._font = (
            pygame.font.SysFont(FONTS, 15)
            if pygame.font.match_font(FONTS)
            else pygame.Font(None, 22)
        )

    def show(self) -> None:
        """Redraw the window until the user quits or the session stops."""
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
            if self._screen is None:
                self._screen = self._open(view.after)
            screen = self._screen
            screen.fill(PAGE)
            area = pygame.Rect(0, 0, screen.width, max(1, screen.height - PANEL_HEIGHT))
            self._draw_frames(screen, area, view)
            self._draw_panel(screen, area.bottom + MARGIN)
            pygame.display.flip()
            if view is not shown:
                self.delay = time.monotonic() - view.arrival
        return view

    def _open(self, frame: Frame) -> pygame.Surface:
        desktop = pygame.Rect((0, 0), pygame.display.get_desktop_sizes()[0]).scale_by(0.9)
        desktop.height -= PANEL_HEIGHT
        video = self._display_rect(frame)
        if not desktop.contains(video.move(desktop.topleft)):
            video = video.fit(desktop)
        pygame.display.set_caption(_valid_utf8(f"vidfix: {self._session.source.name}"))
        size = max(MIN_WIDTH, video.width), max(MIN_VIDEO_HEIGHT, video.height) + PANEL_HEIGHT
        return pygame.display.set_mode(size, pygame.RESIZABLE)

    def _handle(self, event: pygame.Event) -> None:
        session = self._session
        key = event.key if event.type == pygame.KEYDOWN else None
        if event.type == pygame.QUIT or key in (pygame.K_q, pygame.K_ESCAPE):
            session.stop.set()
        elif key is not None and pygame.K_1 <= key <= pygame.K_9:
            session.toggle_stage(key - pygame.K_1)
        elif key == pygame.K_v:
            self._layout = LAYOUTS[(LAYOUTS.index(self._layout) + 1) % len(LAYOUTS)]
        elif key in (pygame.K_LEFT, pygame.K_RIGHT):
            self._divider += 0.05 if key == pygame.K_RIGHT else -0.05
        elif key == pygame.K_SPACE:
            session.paused = not session.paused
        elif key == pygame.K_s:
            session.snapshot()
        elif key == pygame.K_r:
            session.toggle_recording()

    def _display_rect(self, frame: Frame) -> pygame.Rect:
        """Return a rectangle of the frame's display size, with square pixels."""
        width = max(1, round(frame.width * self._session.source.info.pixel_aspect))
        return pygame.Rect(0, 0, width, frame.height)

    def _draw_frames(self, screen: pygame.Surface, area: pygame.Rect, view: Cleaned) -> None:
        shape = self._display_rect(view.after)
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
        fps, _ = session.fps_and_delay()
        status_line = [
            (f"{fps:.1f} fps", TEXT),
            (f"delay {self.delay * 1000:.0f} ms", TEXT),
            (f"{session.source.dropped} dropped", TEXT),
        ]
        status_line += [(state, BAD) for state, is_on in states.items() if is_on]
        stages = zip(session.chain.steps, session.stage_times(), strict=False)
        stage_line: list[tuple[str, Colour]] = []
        for number, (step, ms) in enumerate(stages, 1):
            if step.enabled:
                stage_line.append((f"{number}  {step.name} {ms:.1f} ms", ACCENT))
            else:
                stage_line.append((f"{number}  {step.name} off", DIM))
        key_line = [(f"{key}: {action}", DIM) for key, action in KEYS.items()]
        message_line = [(session.message, BAD if session.message_is_error else TEXT)]
        for row, line in enumerate((status_line, stage_line, key_line, message_line)):
            x = MARGIN
            for text, colour in line:
                label = self._font.render(_valid_utf8(text), True, colour)
                # A message that is too long shows its end, which says the most.
                if label.width > screen.width - x and x == MARGIN:
                    x = screen.width - label.width - MARGIN
                screen.blit(label, (x, top + row * LINE_HEIGHT))
                # Positions snap to 20 pixels, so that changing digits move nothing.
                x += (label.width // 20 + 2) * 20


def _valid_utf8(text: str) -> str:
    return text.encode(errors="replace").decode()


def _surface(frame: Frame, place: pygame.Rect) -> pygame.Surface:
    size = max(1, place.width), max(1, place.height)
    return pygame.image.frombuffer(frame.resized(size[::-1]).bgr.data, size, "BGR")
