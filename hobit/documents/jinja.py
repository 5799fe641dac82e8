"""Jinja draws the parts of a page that have hundreds of values: a form's cells, and charts.

Django's engine, which draws all else, would spend most of the page's time on them.
"""

import re
from functools import cache
from typing import Any

from django.conf import settings
from django.template.loader import render_to_string
from django.utils.safestring import SafeString
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from markupsafe import Markup, escape

_SPECIAL = re.compile("[&<>'\"]")


def draw(template: str, **context: Any) -> SafeString:
    """Render a Jinja template, as HTML that is safe to put in a Django template."""
    return SafeString(_environment().get_template(template).render(context))


def _escape(value: object) -> str:
    """Escape as Jinja does, but faster where nothing changes, as for most labels and keys."""
    if type(value) is Markup or (type(value) is str and not _SPECIAL.search(value)):
        return value
    return escape(value)


class _QuickTemplate(Template):
    """A template that escapes with `_escape`."""

    @classmethod
    def from_code(cls, *arguments: Any, **options: Any) -> Template:
        template = super().from_code(*arguments, **options)
        # If Jinja stopped using this name, it would only be slower.
        template.root_render_func.__globals__["escape"] = _escape
        return template


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(settings.TEMPLATE_DIR),
        autoescape=True,
        undefined=StrictUndefined,
        auto_reload=False,
    )
    environment.template_class = _QuickTemplate
    # Makes `a.b` only ever an attribute. Jinja's own lookup also tries `a["b"]`, and is slower.
    vars(environment)["getattr"] = getattr
    environment.globals["django_part"] = _django_part
    return environment


def _django_part(template: str, **context: Any) -> SafeString:
    """Render a Django template from within a Jinja one."""
    return render_to_string(template, context)
