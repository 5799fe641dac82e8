"""Templates to PDF."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from django.template.loader import render_to_string

from hobit import __version__
from hobit.database.snapshot import snapshot
from hobit.documents.typesetting import typeset, typeset_apart
from hobit.trial.selectors import is_synthetic
from hobit.trial.study import current_study

# Set by a web process. WeasyPrint would double its memory for good.
is_typeset_apart = False


def render_pdf(template: str, context: Mapping[str, Any]) -> bytes:
    return _typeset(_html(template, context))


def render_snapshot_pdf(template: str, read_context: Callable[[], Mapping[str, Any]]) -> bytes:
    """Its data are read as of one instant. The transaction ends before the slow typesetting begins."""
    with snapshot():
        html = _html(template, read_context())
    return _typeset(html)


def render_blank_pdf(template: str, context: Mapping[str, Any]) -> bytes:
    """For paper that holds no trial data, and so is the same for all who ask: it is typeset once."""
    return _typeset_once(_html(template, context))


def _html(template: str, context: Mapping[str, Any]) -> str:
    frame = {"trial": current_study().trial, "synthetic": is_synthetic, "version": __version__}
    return render_to_string(template, {**frame, **context})


def _typeset(html: str) -> bytes:
    return typeset_apart(html) if is_typeset_apart else typeset(html)


_typeset_once = lru_cache(maxsize=64)(_typeset)
