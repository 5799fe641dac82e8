import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

# Leaves time for /health/ to answer within 2 seconds.
WAIT_SECONDS = 1.5
FRESH_SECONDS = 2.0
# A question to the database ends by then, so that it keeps no connection.
GIVE_UP_SECONDS = 4.0
# A connection to a host that has vanished can hang for hours after the host is back.
ABANDON_SECONDS = 5.0

T = TypeVar("T")
logger = logging.getLogger(__name__)


@dataclass
class Question(Generic[T]):
    asked_at: float = field(default_factory=time.monotonic)
    ended: threading.Event = field(default_factory=threading.Event)
    answer: T | None = None

    @property
    def age(self) -> float:
        return time.monotonic() - self.asked_at

    def wait(self) -> T | None:
        """None if it failed or is taking too long."""
        self.ended.wait(max(0, WAIT_SECONDS - self.age))
        return self.answer


class Probe(Generic[T]):
    """Asks a server on a thread of its own. All who want to know meanwhile share the one question."""

    def __init__(self, function: Callable[[], T]) -> None:
        self._function, self._lock = function, threading.Lock()
        self._latest: Question[T] | None = None

    def ask(self) -> Question[T]:
        with self._lock:
            latest = self._latest
            if latest is None or latest.age > (FRESH_SECONDS if latest.ended.is_set() else ABANDON_SECONDS):
                latest = self._latest = Question()
                threading.Thread(target=self._answer, args=[latest], daemon=True).start()
            return latest

    def _answer(self, question: Question[T]) -> None:
        try:
            question.answer = self._function()
        except Exception as error:
            logger.warning("A health probe failed: %s", error)
        finally:
            question.ended.set()
