"""Works out whether a site has its IRB's approval at an instant."""

from dataclasses import dataclass
from datetime import datetime

from django.db.models import OuterRef, QuerySet

from hobit.trial.models import Site
from hobit.trial.times import show_date
from regulatory.definition import IRB_APPROVAL, current_requirements, label_of
from regulatory.enforcement import Enforcement
from regulatory.models import Document, IrbWithdrawal, Rule
from regulatory.subqueries import as_json_rows, from_json_rows
from regulatory.validity import State, Validity, periods_in_force, state_on


@dataclass(frozen=True)
class Approval:
    """A site's IRB approval, as of one instant."""

    site: Site
    at: datetime
    validity: Validity
    # The IRB's withdrawal, unless a newer approval has followed it.
    withdrawal: IrbWithdrawal | None
    enforcement: Enforcement
    # The approvals up to this ID were on file at a withdrawal. They never come back into force.
    last_withdrawn_id: int

    @property
    def is_enforced(self) -> bool:
        return self.enforcement.is_on(Rule.IRB_APPROVAL)

    @property
    def stops_randomization(self) -> bool:
        if self.withdrawal:
            return True
        return self.is_enforced and not self.validity.is_valid

    @property
    def was_breached(self) -> bool:
        """Whether enrolling a patient at this instant was a deviation."""
        if self.withdrawal:
            return True
        return self.enforcement.covers(Rule.IRB_APPROVAL, self.at) and not self.validity.is_valid

    @property
    def obstacle(self) -> str:
        """Why nobody can randomize at the site and what to do about it, or "" if the approval allows it."""
        if self.withdrawal:
            learned_on = show_date(self.site.date_of(self.withdrawal.learned_at))
            return (
                f"The IRB has withdrawn or suspended its approval of {self.site}. Do not open an emergency "
                "envelope. When the IRB approves again, the site's investigator or the project manager "
                f"records the new approval, valid from {learned_on} or later."
            )
        if self.stops_randomization:
            return (
                f"{self.site} has no current IRB approval on file ({self.validity.description}). Do not "
                "open an emergency envelope. If the IRB has given or renewed it, ask the site's "
                "investigator or the project manager to record it under Sites."
            )
        return ""


def approvals_of(sites: QuerySet[Site], at: datetime) -> dict[int, Approval]:
    """Return each site's approval at the given instant, by the site's ID. It takes one query."""
    documents = Document.objects.filter(site=OuterRef("pk"), name=IRB_APPROVAL, withdrawn_at=None)
    withdrawals = IrbWithdrawal.objects.filter(site=OuterRef("pk"), cancelled_at=None, learned_at__lte=at)
    annotated = sites.annotate(
        document_rows=as_json_rows(documents.order_by("valid_from", "pk")),
        withdrawal_rows=as_json_rows(withdrawals.order_by("-learned_at", "-pk")),
        switch_rows=Enforcement.subquery(),
    )
    approvals = {}
    for site in annotated:
        approvals[site.pk] = _approval(
            site,
            at,
            from_json_rows(Document, site.document_rows),
            from_json_rows(IrbWithdrawal, site.withdrawal_rows),
            Enforcement.from_subquery(site.switch_rows),
        )
    return approvals


def approval_of(site: Site, at: datetime) -> Approval:
    return approvals_of(Site.objects.filter(pk=site.pk), at)[site.pk]


def _approval(
    site: Site,
    at: datetime,
    documents: list[Document],
    withdrawals: list[IrbWithdrawal],
    enforcement: Enforcement,
) -> Approval:
    last_withdrawn_id = max((withdrawal.last_approval_id or 0 for withdrawal in withdrawals), default=0)
    surviving = [document for document in documents if document.pk > last_withdrawn_id]
    periods = periods_in_force([(document.valid_from, document.valid_until) for document in surviving])
    state, day = state_on(periods, site.date_of(at))
    standing = None
    for withdrawal in withdrawals:
        learned_on = site.date_of(withdrawal.learned_at)
        if not any(_lifts(document, withdrawal, site, at) for document in documents):
            standing = withdrawal
            state = State.WITHDRAWN
            day = learned_on
            break
    listed = current_requirements().documents
    is_listed_as_required = any(kind.name == IRB_APPROVAL and kind.required for kind in listed)
    is_required = is_listed_as_required or enforcement.is_on(Rule.IRB_APPROVAL) or standing is not None
    validity = Validity(IRB_APPROVAL, label_of(IRB_APPROVAL, listed), is_required, state, day)
    return Approval(site, at, validity, standing, enforcement, last_withdrawn_id)


def reinstates(document: Document, withdrawal: IrbWithdrawal, site: Site) -> bool:
    """Return whether this approval is newer than the withdrawal, and so lifts it once it has begun."""
    # A renewal that was on file already was withdrawn with the rest.
    if document.pk <= (withdrawal.last_approval_id or 0):
        return False
    return document.valid_from >= site.date_of(withdrawal.learned_at)


def _lifts(document: Document, withdrawal: IrbWithdrawal, site: Site, at: datetime) -> bool:
    """Return whether this approval is newer than the withdrawal, and had begun by the given instant."""
    if not reinstates(document, withdrawal, site) or document.valid_from > site.date_of(at):
        return False
    learned_on = site.date_of(withdrawal.learned_at)
    # An approval has no time of day, so one dated the day of the withdrawal counts from its recording.
    return document.valid_from > learned_on or document.recorded_at <= at
