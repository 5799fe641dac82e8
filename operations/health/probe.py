"""Runs a health check on its own thread, so that a server that hangs cannot hang the health page."""

import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

# Leaves time for /health/ to answer within 2 seconds.
WAIT_SECONDS = 1.5
# An answer is reused for this long, so that a flood of requests does not reach the servers.
FRESH_SECONDS = 2.0
# A query to the database ends by then, so that it keeps no connection open.
GIVE_UP_SECONDS = 4.0
# A run is replaced after this long: a connection to a vanished host can hang for hours after it is back.
ABANDON_SECONDS = 5.0

T = TypeVar("T")
logger = logging.getLogger(__name__)


@dataclass
class ProbeRun(Generic[T]):
    """One call of a probe's function, which may still be running."""

    asked_at: float = field(default_factory=time.monotonic)
    ended: threading.Event = field(default_factory=threading.Event)
    answer: T | None = None

    @property
    def age(self) -> float:
        return time.monotonic() - self.asked_at

    @property
    def is_stale(self) -> bool:
        if self.ended.is_set():
            return self.age > FRESH_SECONDS
        return self.age > ABANDON_SECONDS

    def wait(self) -> T | None:
        """Return the answer, or None if the call failed or is taking too long."""
        self.ended.wait(max(0, WAIT_SECONDS - self.age))
        return self.answer


class Probe(Generic[T]):
    """Asks a server on a thread of its own. Callers that ask meanwhile share the same run."""

    def __init__(self, function: Callable[[], T]) -> None:
        self._function = function
        self._lock = threading.Lock()
        self._latest: ProbeRun[T] | None = None

    def ask(self) -> ProbeRun[T]:
        """Return the current run without waiting for it, after starting a new one if necessary."""
        with self._lock:
            if self._latest is None or self._latest.is_stale:
                self._latest = ProbeRun()
                threading.Thread(target=self._answer, args=[self._latest], daemon=True).start()
            return self._latest

    def _answer(self, run: ProbeRun[T]) -> None:
        try:
            run.answer = self._function()
        except Exception as error:
            logger.warning("A health probe failed: %s", error)
        finally:
            run.ended.set()
