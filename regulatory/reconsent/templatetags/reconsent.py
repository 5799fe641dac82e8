"""The template tag that warns whoever screens a patient that the consent form is being revised."""

from typing import Any

from django import template

from hobit import clock
from hobit.trial.models import Site
from regulatory.reconsent.selectors import revision_at

register = template.Library()


@register.inclusion_tag("regulatory/reconsent/screening_notice.html")
def consent_form_notice(site: Site) -> dict[str, Any]:
    """Warn from the order until the first day of the site's revised form."""
    revision = revision_at(site)
    if revision is None:
        return {}
    form = revision.latest_form
    if form is None or revision.unanswered:
        return {"is_being_revised": True}
    return {"is_being_revised": form.starts_on > site.date_of(clock.now()), "starts_on": form.starts_on}
