from django import template
from django.utils.safestring import SafeString

from crfs.printout import Block
from hobit.drawing import draw

register = template.Library()


@register.simple_tag(takes_context=True)
def answers(context: template.Context, blocks: list[Block]) -> SafeString:
    """The page's `record_address` adds links to the history, and its `raise_address` to new DCRs."""
    page = {name: context.get(name) for name in ("site", "record_address", "raise_address")}
    return draw("crfs/cells/answers.jinja", blocks=blocks, **page)
