"""The disagreements between central and site reads that a user may see."""

from collections.abc import Iterator

from django.db.models import QuerySet

from crfs.casebooks.catalog import installed_forms
from crfs.selectors.casebooks import iter_casebooks
from hobit.accounts.models import User
from hobit.accounts.permissions import within_scope
from hobit.accounts.roles import Permission
from hobit.trial.models import Site, Subject
from hobit.trial.selectors import sites_for
from monitoring.rules.definition import current_monitoring
from monitoring.rules.reads import Disagreement, disagreements_of


def sites_to_compare(user: User) -> QuerySet[Site]:
    """Return the sites where the user may see both reads. The central reader has none."""
    sees_the_sites_own = within_scope(user, Permission.VIEW_SITE_FORMS, "pk")
    return sites_for(user, Permission.VIEW_CENTRAL_READS).filter(sees_the_sites_own)


def disagreements_at(sites: list[Site]) -> Iterator[Disagreement]:
    """Yield the disagreements between submitted reads at these sites, in order of enrollment."""
    comparisons = current_monitoring().comparisons
    fields = []
    for comparison in comparisons:
        fields += comparison.fields
    subjects = Subject.objects.filter(site__in=sites).exclude(enrolled_at=None).select_related("site")
    for casebook in iter_casebooks(subjects, fields=fields, catalog=installed_forms(), submitted_only=True):
        yield from disagreements_of(casebook, comparisons)
