"""Configures logging so that logs hold no trial data, only text that is written in source code.

Logs are read by people who may see no trial data. Paths carry study IDs and sign-in links, and an exception's
message can quote anything, so neither is shown.
"""

import errno
import logging
import re
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Mapping
from http import HTTPMethod
from types import TracebackType

WITHHELD = "…"
PLACEHOLDER = re.compile(r"%(?:\((\w+)\))?[-#+\d.]*[a-z]")
WARNING_ORIGIN = re.compile(r"[^\n]*?\.py:\d+: \w+")

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"redacting": {"()": "hobit.config.logs.RedactingFormatter"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "redacting"}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    # Naming a logger also takes away the handlers that its library gave it.
    "loggers": {
        "django": {"level": "ERROR"},
        "gunicorn.error": {"handlers": ["stderr"], "level": "WARNING", "propagate": False},
        "weasyprint": {"level": "ERROR"},
    },
}

logger = logging.getLogger(__name__)


class Harmless(str):
    """An argument of a log message that is known to hold no trial data."""


class RedactingFormatter(logging.Formatter):
    """Formats a record without its arguments, its request's path or its exception's message."""

    def format(self, record: logging.LogRecord) -> str:
        timestamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        parts = [_request_or_task(record), _message(record)]
        text = " ".join(part for part in parts if part)
        lines = [f"{timestamp} {record.levelname} [{record.process}] {record.name}: {text}"]
        if record.exc_info:
            _, error, _ = record.exc_info
            lines.extend(_traceback_lines(error, seen=set()))
        return "\n".join(lines)


def log_what_python_would_print() -> None:
    """Send warnings and uncaught exceptions through logging, in a process whose standard error is a log."""

    def uncaught(kind: object, error: BaseException | None, frames: TracebackType | None = None) -> None:
        if not isinstance(error, SystemExit):
            logger.error("An exception was not handled", exc_info=error)

    logging.captureWarnings(True)
    sys.excepthook = uncaught
    sys.unraisablehook = lambda event: uncaught(event.exc_type, event.exc_value)
    threading.excepthook = lambda event: uncaught(event.exc_type, event.exc_value)


def _request_or_task(record: logging.LogRecord) -> str:
    """Name the request or the Celery task during which the record was logged, if any."""
    request = getattr(record, "request", None)
    if request:
        method = getattr(request, "method", "")
        if method not in HTTPMethod.__members__:
            # A client can send any text as the method.
            method = WITHHELD
        match = getattr(request, "resolver_match", None)
        route = f"/{match.route}" if match else "(no route)"
        status = getattr(record, "status_code", "")
        return f"{method} {route} {status}"
    # A process that has not imported Celery is running no task.
    celery = sys.modules.get("celery")
    if celery and celery.current_task:
        return f"[{celery.current_task.name}]"
    return ""


def _message(record: logging.LogRecord) -> str:
    """Return the record's message, without anything that could hold trial data."""
    if record.name == "django.request":
        # Its message is mostly the path.
        return ""
    if record.name == "celery.app.trace" and record.exc_info:
        return "The task failed"
    if record.name == "py.warnings":
        origin = WARNING_ORIGIN.match(record.getMessage())
        if origin:
            return origin[0]
    if not isinstance(record.msg, str) or not _is_in_source(record.msg):
        return f"(text withheld; see {record.pathname}:{record.lineno})"
    return _fill_placeholders(record.msg, record.args)


def _fill_placeholders(template: str, arguments: object) -> str:
    """Do as `template % arguments`, but withhold each argument that is not known to be harmless."""
    named = arguments if isinstance(arguments, Mapping) else {}
    positional = iter(arguments if isinstance(arguments, tuple) else ())

    def fill(placeholder: re.Match[str]) -> str:
        name = placeholder[1]
        if name:
            return _argument(named.get(name))
        return _argument(next(positional, None))

    return PLACEHOLDER.sub(fill, template).strip()


def _is_in_source(text: str) -> bool:
    """Return whether the text is a constant or a global of one of the callers.

    Some libraries build a message before they log it, and such a message could quote anything.
    """
    for frame, _ in traceback.walk_stack(sys._getframe()):
        constants = (*frame.f_code.co_consts, *frame.f_globals.values())
        if any(text is constant for constant in constants):
            return True
    return False


def _argument(value: object) -> str:
    if isinstance(value, BaseException):
        return _describe_error(value)
    # Integers in log messages are process numbers and the IDs of rows.
    if type(value) in (int, Harmless):
        return str(value)
    return WITHHELD


def _traceback_lines(error: BaseException | None, seen: set[int]) -> Iterator[str]:
    """Yield the traceback as Python prints it, with the first cause first, but with no messages."""
    if error is None or id(error) in seen:
        return
    seen.add(id(error))
    cause = error.__cause__
    if cause is None and not error.__suppress_context__:
        cause = error.__context__
    yield from _traceback_lines(cause, seen)
    if isinstance(error, BaseExceptionGroup):
        for member in error.exceptions:
            yield from _traceback_lines(member, seen)
    yield "Traceback (most recent call last):"
    for frame in traceback.format_tb(error.__traceback__):
        yield frame.rstrip()
    yield _describe_error(error)


def _describe_error(error: BaseException) -> str:
    """Name the exception's class, with any error code of the system or of PostgreSQL, and any constraint."""
    class_name = f"{type(error).__module__}.{type(error).__qualname__}".removeprefix("builtins.")
    parts: list[str | None] = [class_name]
    if isinstance(error, OSError):
        parts.append(errno.errorcode.get(error.errno or 0))
    parts.append(getattr(error, "pgcode", None))
    diagnostics = getattr(error, "diag", None)
    parts.append(getattr(diagnostics, "constraint_name", None))
    return " ".join(part for part in parts if part)
