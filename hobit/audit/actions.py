"""The `@action` decorator: each write runs in a transaction that tells the database who acts and why."""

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
    """Whoever the audit trail names for a change: a `User` or a `System`."""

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
# A visitor who is not signed in.
STRANGER = System("system:stranger")

_current_context: ContextVar[str] = ContextVar("audit_context", default="")


def shell_user() -> System:
    """Return the author for a command, named after the operating system's user."""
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
    """Run the block in a transaction whose changes are audited under this author and reason."""
    context = json.dumps({"actor": by.audit_name, "user": by.pk, "reason": reason, "version": __version__})
    outer_context = _current_context.get()
    is_nested = connection.in_atomic_block
    token = _current_context.set(context)
    try:
        with transaction.atomic():
            if context != outer_context:
                _set_database_context(context)
            yield
            # The setting lasts as long as the transaction, and that may go on after this block.
            if is_nested and context != outer_context:
                _set_database_context(outer_context)
    finally:
        _current_context.reset(token)


@action
def record_event(*, event: str, details: Mapping[str, Any] | None = None, by: Author) -> None:
    """Write an audit entry for something that changes no row, such as a sign-in or a download."""
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT audit_write(%s, '', NULL, NULL, NULL, %s::jsonb)", [event, json.dumps(details or {})]
        )


def _set_database_context(context: str) -> None:
    """Set the variable from which the audit triggers read the author and the reason."""
    with connection.cursor() as cursor:
        cursor.execute("SELECT set_config('hobit.context', %s, true)", [context])
