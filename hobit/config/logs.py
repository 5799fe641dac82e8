"""Logs are read by people who may see no trial data, so they hold only text that is written in source code.

Paths carry study IDs and sign-in links, and an exception's message can quote anything. Neither is shown.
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
    "formatters": {"discreet": {"()": "hobit.config.logs.DiscreetFormatter"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "discreet"}},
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


class DiscreetFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        at = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        text = " ".join(filter(None, [_work_in_hand(record), _message(record)]))
        error = record.exc_info[1] if record.exc_info else None
        return "\n".join(
            [f"{at} {record.levelname} [{record.process}] {record.name}: {text}", *_story(error, set())]
        )


def log_what_python_would_print() -> None:
    """For a process whose standard error is a log: warnings, and exceptions that nothing caught."""

    def uncaught(kind: object, error: BaseException | None, frames: TracebackType | None = None) -> None:
        if not isinstance(error, SystemExit):
            logger.error("An exception was not handled", exc_info=error)

    logging.captureWarnings(True)
    sys.excepthook = uncaught
    sys.unraisablehook = lambda event: uncaught(event.exc_type, event.exc_value)
    threading.excepthook = lambda event: uncaught(event.exc_type, event.exc_value)


def _work_in_hand(record: logging.LogRecord) -> str:
    if request := getattr(record, "request", None):
        method = getattr(request, "method", "")
        match = getattr(request, "resolver_match", None)
        route = f"/{match.route}" if match else "(no route)"
        status = getattr(record, "status_code", "")
        return f"{method if method in HTTPMethod.__members__ else WITHHELD} {route} {status}"
    celery = sys.modules.get("celery")
    return f"[{celery.current_task.name}]" if celery and celery.current_task else ""


def _message(record: logging.LogRecord) -> str:
    if record.name == "django.request":
        return ""
    if record.name == "celery.app.trace" and record.exc_info:
        return "The task failed"
    if record.name == "py.warnings" and (origin := WARNING_ORIGIN.match(record.getMessage())):
        return origin[0]
    if not isinstance(record.msg, str) or not _is_in_source(record.msg):
        return f"(text withheld; see {record.pathname}:{record.lineno})"
    named = record.args if isinstance(record.args, Mapping) else {}
    in_order = iter(record.args if isinstance(record.args, tuple) else ())
    return PLACEHOLDER.sub(
        lambda found: _argument(named.get(found[1]) if found[1] else next(in_order, None)), record.msg
    ).strip()


def _is_in_source(text: str) -> bool:
    """Some libraries build a message before they log it. A literal is a constant of one of its callers."""
    return any(
        text is constant
        for frame, _ in traceback.walk_stack(sys._getframe())
        for constant in (*frame.f_code.co_consts, *frame.f_globals.values())
    )


def _argument(value: object) -> str:
    if isinstance(value, BaseException):
        return _kind(value)
    # Process numbers, and the keys of rows.
    return str(value) if type(value) in (int, Harmless) else WITHHELD


def _story(error: BaseException | None, told: set[int]) -> Iterator[str]:
    """As Python tells it, the first cause first, but with no messages."""
    if error is None or id(error) in told:
        return
    told.add(id(error))
    earlier = error.__cause__ or (None if error.__suppress_context__ else error.__context__)
    for each in (earlier, *(error.exceptions if isinstance(error, BaseExceptionGroup) else ())):
        yield from _story(each, told)
    yield "Traceback (most recent call last):"
    yield from (frame.rstrip() for frame in traceback.format_tb(error.__traceback__))
    yield _kind(error)


def _kind(error: BaseException) -> str:
    codes = [
        errno.errorcode.get(error.errno or 0) if isinstance(error, OSError) else None,
        getattr(error, "pgcode", None),
        getattr(getattr(error, "diag", None), "constraint_name", None),
    ]
    name = f"{type(error).__module__}.{type(error).__qualname__}".removeprefix("builtins.")
    return " ".join([name, *filter(None, codes)])
