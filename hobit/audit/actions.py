"""The frame of every write: one transaction, with the database told who acts and why."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import wraps
from typing import Any, ParamSpec, Protocol, TypeVar, cast

from django.db import connection, transaction

from hobit import __version__
from hobit.common.text import clean_text
from hobit.config import environment
from hobit.errors import Refused

MAX_REASON_LENGTH = 2000

P = ParamSpec("P")
R = TypeVar("R")


class Author(Protocol):
    @property
    def pk(self) -> int | None: ...

    @property
    def audit_name(self) -> str: ...


@dataclass(frozen=True)
class System:
    """An author with no account: the worker, or whoever has the server's shell."""

    audit_name: str
    pk: None = None


WORKER = System("system:worker")
STRANGER = System("system:stranger")

_current: ContextVar[str] = ContextVar("audit_context", default="")


def shell_user() -> System:
    return System(f"shell:{environment.system_user()}")


def action(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function atomic, and audit its writes under its `by` and `reason` arguments."""

    @wraps(function)
    def audited(*args: P.args, **kwargs: P.kwargs) -> R:
        reason = clean_text(cast(str, kwargs.get("reason", "")))
        if len(reason) > MAX_REASON_LENGTH:
            raise Refused(f"Shorten the reason to {MAX_REASON_LENGTH:,} characters or fewer.")
        if "reason" in kwargs:
            kwargs["reason"] = reason
        with acting(cast(Author, kwargs["by"]), reason):
            return function(*args, **kwargs)

    return audited


@contextmanager
def acting(by: Author, reason: str = "") -> Iterator[None]:
    context = json.dumps({"actor": by.audit_name, "user": by.pk, "reason": reason, "version": __version__})
    outer, nested = _current.get(), connection.in_atomic_block
    token = _current.set(context)
    try:
        with transaction.atomic():
            if context != outer:
                _tell_database(context)
            yield
            # The setting lasts as long as the transaction, and that may go on after this block.
            if nested and context != outer:
                _tell_database(outer)
    finally:
        _current.reset(token)


@action
def record_event(*, event: str, details: Mapping[str, Any] | None = None, by: Author) -> None:
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT audit_write(%s, '', NULL, NULL, NULL, %s::jsonb)", [event, json.dumps(details or {})]
        )


def _tell_database(context: str) -> None:
    with connection.cursor() as cursor:
        cursor.execute("SELECT set_config('hobit.context', %s, true)", [context])
