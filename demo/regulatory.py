"""Files the sites' regulatory documents, with a few that are about to expire or have expired.

Site 1, which has the logins, is in order.
"""

from datetime import date, datetime, timedelta
from decimal import Decimal

from django.db.models import Max

from demo.staff import Staff
from hobit import clock
from hobit.accounts.roles import Role
from hobit.trial.models import Site
from regulatory.actions import end_delegation, record_delegation, record_document
from regulatory.definition import CONSENT_FORM, IRB_APPROVAL, current_requirements
from regulatory.models import Document, Task

# Days left, by site number and document.
NEAR_THEIR_END = {(2, "irb_approval"): 19, (4, "licence"): -6, (9, "chamber"): 44}
SHORT_DELEGATION_SITE = 3
SHORT_DELEGATION_DAYS = 12
CHANGED_CONSENT_SITE = 2
# The sites before this one have the logins and the other examples, so their approval never lapses.
FIRST_SITE_THAT_MAY_LAPSE = 5
LAPSED_DAYS_AGO = 4


def file_documents(staff: Staff, opened_at: datetime) -> None:
    """Record each document with its renewals, from the opening of the sites until now."""
    by = staff.central[Role.PROJECT_MANAGER]
    now = clock.now()
    for team in staff.teams:
        site = team.site
        today = site.date_of(now)
        for kind in current_requirements().documents:
            periods = _valid_periods(site, kind.name, kind.valid_months, site.date_of(opened_at), today)
            is_consent_form = kind.name == CONSENT_FORM
            for version, (valid_from, valid_until) in enumerate(periods, start=1):
                filed_at = max(opened_at, now - (today - valid_from))
                with clock.pretend(filed_at):
                    record_document(
                        site=site,
                        name=kind.name,
                        reference=f"Approval {version}" if is_consent_form else f"Version {version}",
                        version=Decimal(version) if is_consent_form else None,
                        valid_from=valid_from,
                        valid_until=valid_until,
                        by=by,
                    )


def _valid_periods(
    site: Site, document: str, valid_months: int | None, opened_on: date, today: date
) -> list[tuple[date, date | None]]:
    """Return the first and last day of each version of a document, oldest first."""
    days_left = NEAR_THEIR_END.get((site.number, document))
    last_day = None if days_left is None else today + timedelta(days_left)
    if valid_months is None:
        return [(opened_on - timedelta(30), last_day)]
    length = timedelta(valid_months * 30 - 2)
    if last_day is None:
        last_day = today + length * 0.8
    # Work back from the current version to the one that was valid at the opening.
    periods: list[tuple[date, date | None]] = []
    while last_day >= opened_on:
        first_day = last_day - length + timedelta(1)
        if document == IRB_APPROVAL:
            # The site opened with an approval. One that starts earlier would not replace it.
            first_day = max(first_day, opened_on)
        periods.insert(0, (first_day, last_day))
        last_day -= length
    return periods


def change_a_consent_form(staff: Staff) -> None:
    """Approve a new consent form at one site from today, so that its subjects must consent again."""
    site = staff.teams[CHANGED_CONSENT_SITE - 1].site
    record_document(
        site=site,
        name=CONSENT_FORM,
        reference="Approval 2",
        version=Decimal(2),
        needs_reconsent=True,
        valid_from=site.date_of(clock.now()),
        by=staff.central[Role.PROJECT_MANAGER],
    )


def shorten_a_delegation(staff: Staff) -> None:
    """Replace one investigator's delegation to randomize with one that ends soon."""
    team = staff.teams[SHORT_DELEGATION_SITE - 1]
    by = staff.central[Role.PROJECT_MANAGER]
    site = team.site
    user = team.members[Role.INVESTIGATOR]
    today = site.date_of(clock.now())
    reason = "Replaced by one that ends with the contract"
    end_delegation(site=site, user=user, task=Task.RANDOMIZE, reason=reason, by=by)
    record_delegation(
        site=site, user=user, valid_from=today, valid_until=today + timedelta(SHORT_DELEGATION_DAYS), by=by
    )


def let_an_approval_lapse(staff: Staff) -> None:
    """Let the IRB approval expire at the site that has gone longest without enrolling."""
    sites = Site.objects.filter(number__gte=FIRST_SITE_THAT_MAY_LAPSE)
    last_enrolled_on = {}
    for site in sites.annotate(last_enrolled_at=Max("subjects__enrolled_at")):
        last_enrolled_at = site.last_enrolled_at
        last_enrolled_on[site] = site.date_of(last_enrolled_at) if last_enrolled_at else date.min
    quietest = min(last_enrolled_on, key=lambda site: last_enrolled_on[site])
    current = Document.objects.filter(site=quietest, name=IRB_APPROVAL).latest("valid_from")
    today = quietest.date_of(clock.now())
    record_document(
        site=quietest,
        name=IRB_APPROVAL,
        reference=f"{current.reference}, shortened by the IRB",
        valid_from=current.valid_from,
        valid_until=max(last_enrolled_on[quietest], today - timedelta(LAPSED_DAYS_AGO)),
        by=staff.central[Role.PROJECT_MANAGER],
    )
