"""The sites' documents, and a few things about to lapse or lapsed.

Site 1, which has the logins, is in order.
"""

from datetime import datetime, timedelta
from decimal import Decimal

from demo.staff import Staff
from hobit import clock
from hobit.accounts.roles import Role
from regulatory.actions import end_delegation, record_delegation, record_document
from regulatory.definition import CONSENT_FORM, current_requirements
from regulatory.models import Task

# Days left, by site number and document.
NEAR_THEIR_END = {(2, "irb_approval"): 19, (4, "licence"): -6, (9, "chamber"): 44}
SHORT_DELEGATION_SITE, SHORT_DELEGATION_DAYS = 3, 12
CHANGED_CONSENT_SITE = 2


def file_documents(staff: Staff, opened_at: datetime) -> None:
    """Each document with its renewals, from the opening of the sites until now."""
    by, now = staff.central[Role.PROJECT_MANAGER], clock.now()
    for team in staff.teams:
        site, today = team.site, team.site.date_of(now)
        for kind in current_requirements().documents:
            days_left = NEAR_THEIR_END.get((site.number, kind.name))
            if kind.valid_months is None:
                last = None if days_left is None else today + timedelta(days_left)
                periods = [(site.date_of(opened_at) - timedelta(30), last)]
            else:
                length, periods = timedelta(kind.valid_months * 30 - 2), []
                last = today + (length * 0.8 if days_left is None else timedelta(days_left))
                while last >= site.date_of(opened_at):
                    periods.insert(0, (last - length + timedelta(1), last))
                    last -= length
            is_consent_form = kind.name == CONSENT_FORM
            for version, (first, until) in enumerate(periods, start=1):
                with clock.pretend(max(opened_at, now - (today - first))):
                    record_document(
                        site=site,
                        name=kind.name,
                        reference=f"Approval {version}" if is_consent_form else f"Version {version}",
                        version=Decimal(version) if is_consent_form else None,
                        valid_from=first,
                        valid_until=until,
                        by=by,
                    )


def change_a_consent_form(staff: Staff) -> None:
    """From today, so that this site's subjects must consent again."""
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
    team, by = staff.teams[SHORT_DELEGATION_SITE - 1], staff.central[Role.PROJECT_MANAGER]
    site, user, today = team.site, team.members[Role.INVESTIGATOR], team.site.date_of(clock.now())
    reason = "Replaced by one that ends with the contract"
    end_delegation(site=site, user=user, task=Task.RANDOMIZE, reason=reason, by=by)
    record_delegation(
        site=site, user=user, valid_from=today, valid_until=today + timedelta(SHORT_DELEGATION_DAYS), by=by
    )
