"""Template tags that draw a record's answers and a subject's status banner."""

from django import template
from django.urls import reverse
from django.utils.safestring import SafeString

from crfs.casebooks.casebook import Casebook
from crfs.display.printout import Block
from crfs.status.display import banner_lines, details_for
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.documents.jinja import draw
from hobit.trial.models import Subject

register = template.Library()


@register.simple_tag(takes_context=True)
def answers(context: template.Context, blocks: list[Block]) -> SafeString:
    """Draw a record's answers.

    If the page has a `record_address`, each links to its history. If it has a `raise_address`, each links to
    a new DCR.
    """
    page = {name: context.get(name) for name in ("site", "record_address", "raise_address")}
    return draw("crfs/cells/answers.jinja", blocks=blocks, **page)


@register.simple_tag(takes_context=True)
def subject_banner(context: template.Context) -> SafeString:
    """Draw the status of the page's `subject`. Its `casebook`, if it has one, saves a query."""
    user = context["request"].user
    subject = context.get("subject")
    if not isinstance(subject, Subject) or subject.enrolled_at is None or subject.day_zero is None:
        return SafeString()
    if not can(user, Permission.VIEW_SUBJECTS, site=subject.site):
        return SafeString()
    casebook = context.get("casebook") or Casebook(subject)
    return draw(
        "crfs/cells/banner.jinja",
        subject=subject,
        address=reverse("subject", args=[subject.study_id]),
        details=details_for(user, casebook),
        day=max((casebook.today - subject.day_zero).days, 0),
        lines=banner_lines(user, casebook),
    )
