"""Sets a deadline after which the current request or task may no longer use the database."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from django.db import OperationalError


class DeadlinePassed(OperationalError):
    """The database did not connect or answer before the deadline."""


@dataclass
class Deadline:
    # On the clock of `time.monotonic()`.
    at: float
    # Once true, a failure no longer proves that no arm was drawn.
    has_begun_draw: bool = False

    @property
    def seconds_left(self) -> float:
        return self.at - time.monotonic()


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def current_deadline() -> Deadline | None:
    return _current.get()


@contextmanager
def until(instant: float) -> Iterator[None]:
    """Make every database call in the block finish or fail by this `time.monotonic()` instant."""
    token = _current.set(Deadline(instant))
    try:
        yield
    finally:
        _current.reset(token)
