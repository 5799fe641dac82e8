"""Reads the orders to revise the consent form, and each site's task."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from django.db.models import Min, QuerySet

from hobit import clock
from hobit.trial.models import Site
from regulatory.definition import CONSENT_FORM
from regulatory.models import Activation, Document
from regulatory.reconsent.models import ReconsentOrder
from regulatory.reconsent.revisions import RevisedForm, SiteRevision
from regulatory.selectors import opened_sites


@dataclass(frozen=True)
class SiteTask:
    """An opened site's task to record its revised consent form, as it stands today."""

    revision: SiteRevision
    today: date
    # None once the form is recorded.
    due_on: date | None

    @property
    def site(self) -> Site:
        return self.revision.site

    @property
    def is_open(self) -> bool:
        return self.due_on is not None

    @property
    def is_overdue(self) -> bool:
        return self.due_on is not None and self.due_on < self.today

    @property
    def form(self) -> RevisedForm | None:
        """The form that completed the task, or None while it is open."""
        return None if self.is_open else self.revision.latest_form


def standing_orders() -> QuerySet[ReconsentOrder]:
    """Return the orders that are not cancelled, oldest first."""
    return ReconsentOrder.objects.filter(cancelled_at=None).order_by("pk")


def latest_order_id() -> QuerySet[ReconsentOrder, int]:
    """Return a query for the ID of the latest standing order, which also serves as a subquery."""
    return standing_orders().reverse().values_list("pk", flat=True)[:1]


def revisions_at(sites: Iterable[Site]) -> list[SiteRevision]:
    """Return where each site stands. With no standing order the list is empty, and costs one query."""
    orders = list(standing_orders())
    if not orders:
        return []
    site_list = list(sites)
    forms = Document.objects.filter(name=CONSENT_FORM, site__in=site_list).order_by("valid_from", "pk")
    revisions = []
    for site in site_list:
        site_forms = [form for form in forms if form.site_id == site.pk]
        revisions.append(SiteRevision(site, orders, site_forms))
    return revisions


def revision_at(site: Site) -> SiteRevision | None:
    """Return where the site stands, or None if there is no standing order."""
    return next(iter(revisions_at([site])), None)


def site_tasks(among: QuerySet[Site] | None = None) -> list[SiteTask]:
    """Return the task of each opened site, done or not. The caller checks who may see the sites."""
    sites = opened_sites()
    if among is not None:
        sites = sites.filter(pk__in=among.values("pk"))
    revisions = revisions_at(sites)
    if not revisions:
        return []
    first_activations = dict(Activation.objects.values_list("site").annotate(first=Min("changed_at")))
    now = clock.now()
    tasks = []
    for revision in revisions:
        site = revision.site
        opened_at = first_activations.get(site.pk)
        opened_on = site.date_of(opened_at) if opened_at else None
        tasks.append(SiteTask(revision, site.date_of(now), revision.due_on(opened_on)))
    return tasks
