"""A form's inputs as HTML. They alone use Jinja: Django's engine spent half of a page's time on them."""

from functools import cache

from django.conf import settings
from django.template.loader import render_to_string
from django.utils.safestring import SafeString
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from crfs.entry.inputs import Asked, Part
from hobit.trial.models import Site


def draw(parts: list[Part], site: Site, record_address: str) -> SafeString:
    """Without the record's address, the inputs have no links to their history."""
    template = _environment().get_template("form.jinja")
    return SafeString(template.render(parts=parts, site=site, record_address=record_address))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(settings.TEMPLATE_DIR / "crfs" / "inputs"),
        autoescape=True,
        undefined=StrictUndefined,
        auto_reload=False,
    )
    environment.globals["requests"] = _requests
    return environment


def _requests(asked: list[Asked], site: Site) -> SafeString:
    """DCRs look the same on every page, so they keep their one template."""
    contexts = ({"thread": each.thread, "answering": each, "site": site} for each in asked)
    return SafeString("".join(render_to_string("crfs/parts/thread.html", each) for each in contexts))
