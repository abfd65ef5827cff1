"""A camera's own output: a recording or a published stream. Its failures stop nothing else."""

import logging
import math
import time
from dataclasses import replace

from vidfix.engine.outputs import Destination, Origin
from vidfix.engine.part_names import PartNames
from vidfix.engine.recorder import Recorder
from vidfix.errors import VidfixError
from vidfix.frame import Frame
from vidfix.media.network import BackOff
from vidfix.media.writing.publisher import CONNECT_SECONDS
from vidfix.serve.retention import Ledger

log = logging.getLogger(__name__)

PROVEN_AFTER = CONNECT_SECONDS + 2  # by then a receiver that does not answer has been given up on


class Output:
    """Opened at the first frame, and again after every failure."""

    def __init__(self, destination: Destination, origin: Origin, ledger: Ledger | None) -> None:
        self._note = ledger.note if ledger else None
        self._destination, self._origin = destination, origin
        self._recorder: Recorder | None = None
        self._failure: str | None = None
        self._back_off = BackOff()
        self._opened_at = self._retry_at = -math.inf

    @property
    def trouble(self) -> str | None:
        recorder = self._recorder
        return self._failure or (recorder and recorder.trouble) or None

    def write(self, before: Frame, after: Frame) -> None:
        now = time.monotonic()
        if now < self._retry_at:
            return
        try:
            if self._recorder is None:
                destination = self._unused()
                # Unchecked, parts would make the folder of a disk that is missing.
                destination.check(self._origin.config, [])
                self._recorder = Recorder(destination, self._origin, after, self._note)
                self._opened_at = now
            self._recorder.write(before, after)
        except VidfixError as error:
            self._fail(error)
            self.close()
            self._retry_at = time.monotonic() + self._back_off.next_wait()
            return
        if self._failure and now - self._opened_at > PROVEN_AFTER:
            log.warning("%s: is being written again", self._destination.target.shown)
            self._failure = None
            self._back_off.reset()

    def close(self) -> None:
        recorder, self._recorder = self._recorder, None
        try:
            if recorder:
                recorder.finish()
        except VidfixError as error:
            self._fail(error)

    def _fail(self, error: VidfixError) -> None:
        log.log(logging.DEBUG if self._failure else logging.ERROR, "%s; trying again", error)
        self._failure = str(error)

    def _unused(self) -> Destination:
        """Every start gets a file of its own, as a part does: gate.mp4, then gate_2.mp4."""
        target = self._destination.target
        if self._destination.segment or target.overwrite:
            return self._destination
        name = str(PartNames(target.name).unused(time.time()))
        return replace(self._destination, target=replace(target, name=name))
