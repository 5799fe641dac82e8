"""The instant, on the monotonic clock, after which the work in hand may no longer use the database."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from django.db import OperationalError


class DeadlinePassed(OperationalError):
    pass


@dataclass
class Deadline:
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
    """Every call to the database inside has ended by that instant, with an error if need be."""
    token = _current.set(Deadline(instant))
    try:
        yield
    finally:
        _current.reset(token)
