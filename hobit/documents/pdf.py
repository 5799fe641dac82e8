"""Renders templates as PDFs."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

from django.template.loader import render_to_string

from hobit import __version__
from hobit.database.snapshot import snapshot
from hobit.documents.typesetting import typeset, typeset_in_subprocess
from hobit.trial.selectors import is_synthetic
from hobit.trial.study import current_study

# A web process sets this, because loading WeasyPrint would double its memory for good.
uses_subprocess = False


def render_pdf(template: str, context: Mapping[str, Any]) -> bytes:
    return _typeset(_html(template, context))


def render_snapshot_pdf(template: str, read_context: Callable[[], Mapping[str, Any]]) -> bytes:
    """Render a PDF whose data are all read as of one instant.

    The transaction ends before the slow typesetting begins.
    """
    with snapshot():
        html = _html(template, read_context())
    return _typeset(html)


def render_blank_pdf(template: str, context: Mapping[str, Any]) -> bytes:
    """Render a PDF that holds no trial data. It is the same for everyone, so it is cached."""
    return _typeset_once(_html(template, context))


def _html(template: str, context: Mapping[str, Any]) -> str:
    frame = {"trial": current_study().trial, "synthetic": is_synthetic, "version": __version__}
    return render_to_string(template, {**frame, **context})


def _typeset(html: str) -> bytes:
    if uses_subprocess:
        return typeset_in_subprocess(html)
    return typeset(html)


_typeset_once = lru_cache(maxsize=64)(_typeset)
