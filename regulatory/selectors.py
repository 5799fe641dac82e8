"""Reads the sites' regulatory files."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from django.db.models import Q, QuerySet

from hobit.accounts.models import Grant, User
from hobit.accounts.permissions import can
from hobit.accounts.roles import RIGHTS, Permission
from hobit.trial.models import Site, Subject
from regulatory.approval import Approval
from regulatory.definition import CONSENT_FORM, IRB_APPROVAL, current_requirements
from regulatory.models import Activation, Delegation, Document, Filing, IrbWithdrawal, Training
from regulatory.readiness import Readiness, SiteRecords
from regulatory.staff import STAFF_ROLES
from regulatory.validity import Validity, periods_in_force, validity_of

ROLES_THAT_KNOW_ARMS = [role for role, rights in RIGHTS.items() if Permission.VIEW_ARM in rights.permissions]


@dataclass(frozen=True)
class SiteFile:
    """The state today of one site's activation, staff and documents."""

    site: Site
    today: date
    activation: Activation | None
    approval: Approval
    staff: list[Readiness]
    # One for each kind of document, with the version to show for it, if any is recorded.
    documents: list[tuple[Validity, Document | None]]

    @property
    def is_active(self) -> bool:
        return self.activation is not None and self.activation.is_active

    @property
    def bedside_staff(self) -> list[Readiness]:
        return [readiness for readiness in self.staff if readiness.randomizes]

    @property
    def ready_staff(self) -> list[Readiness]:
        """Those who are delegated and trained to randomize."""
        return [readiness for readiness in self.bedside_staff if not readiness.lacking]

    @property
    def lacking_documents(self) -> list[Validity]:
        return [validity for validity, _ in self.documents if validity.is_lacking]

    @property
    def concerns(self) -> list[tuple[Validity, User | None]]:
        """What is lacking, then what is about to expire. Each is with its person, or None for a document."""
        tracked: list[tuple[Validity, User | None]] = [(validity, None) for validity, _ in self.documents]
        for readiness in self.staff:
            for validity in readiness.tracked:
                tracked.append((validity, readiness.user))
        lacking = [(validity, person) for validity, person in tracked if validity.is_lacking]
        expiring = [(validity, person) for validity, person in tracked if validity.is_expiring]
        return lacking + expiring


def files_of(sites: Iterable[Site]) -> list[SiteFile]:
    """Return each site's file, in a fixed number of queries. The caller checks who may see the sites."""
    site_list = list(sites)
    records = SiteRecords.read(site_list)
    grants = list(_staff_grants().filter(site__in=site_list))
    documents = list(
        Document.objects.filter(site__in=site_list, withdrawn_at=None).order_by("valid_from", "pk")
    )
    files = []
    for site in site_list:
        today = site.date_of(records.at)
        # Someone with two roles at the site is listed once.
        staff = dict.fromkeys(grant.user for grant in grants if grant.site_id == site.pk)
        site_documents = [document for document in documents if document.site_id == site.pk]
        approval = records.approvals[site.pk]
        file = SiteFile(
            site=site,
            today=today,
            activation=records.activations.get(site.pk),
            approval=approval,
            staff=[records.readiness(user, site) for user in staff],
            documents=_document_rows(site_documents, approval, today),
        )
        files.append(file)
    return files


def staff_of(site: Site) -> QuerySet[User]:
    """Return the users whose role at the site has a task that can be delegated."""
    return User.objects.filter(pk__in=_staff_grants().filter(site=site).values("user"))


def filings_of(site: Site) -> list[Filing]:
    """Return everything ever recorded in the site's file, newest first."""
    filings: list[Filing] = [
        *Delegation.objects.filter(site=site).select_related("user", "recorded_by"),
        *Training.objects.filter(site=site).select_related("user", "recorded_by"),
        *Document.objects.filter(site=site).select_related("recorded_by"),
    ]
    return sorted(filings, key=lambda filing: filing.recorded_at, reverse=True)


def recorded_consent_forms() -> QuerySet[Document]:
    """Return the consent forms that are not withdrawn, in the order in which they replace each other."""
    forms = Document.objects.filter(name=CONSENT_FORM, withdrawn_at=None)
    return forms.order_by("valid_from", "pk")


def form_needing_reconsent(site: Site) -> Document | None:
    """Return the site's latest consent form that needs re-consent. Its first day may lie ahead."""
    if site.pk is None:
        return None
    return recorded_consent_forms().filter(site=site, needs_reconsent=True).last()


def opened_sites() -> QuerySet[Site]:
    """Return the sites that have ever been active, or that have enrolled a subject by envelope anyway."""
    enrolling = Subject.objects.exclude(enrolled_at=None).values("site")
    return Site.objects.filter(Q(pk__in=Activation.objects.values("site")) | Q(pk__in=enrolling))


def activations_of(site: Site) -> QuerySet[Activation]:
    return Activation.objects.filter(site=site).select_related("changed_by").order_by("-pk")


def irb_withdrawals_of(site: Site, reader: User) -> list[tuple[IrbWithdrawal, bool]]:
    """Return the site's IRB withdrawals, newest first, each with whether the reader may see its reason.

    A reason from someone who knows arms can name a treatment, so it is kept from those who do not.
    """
    withdrawals = list(IrbWithdrawal.objects.filter(site=site).select_related("recorded_by").order_by("-pk"))
    if can(reader, Permission.VIEW_ARM, site=site):
        return [(withdrawal, True) for withdrawal in withdrawals]
    authors = [withdrawal.recorded_by_id for withdrawal in withdrawals]
    unblinding_grants = Grant.objects.filter(user__in=authors, role__in=ROLES_THAT_KNOW_ARMS)
    unblinded_others = set(unblinding_grants.exclude(user=reader).values_list("user", flat=True))
    return [(withdrawal, withdrawal.recorded_by_id not in unblinded_others) for withdrawal in withdrawals]


def _staff_grants() -> QuerySet[Grant]:
    grants = Grant.objects.filter(role__in=STAFF_ROLES, revoked_at=None, user__is_active=True)
    return grants.select_related("user").order_by("user__name", "user")


def _document_rows(
    documents: list[Document], approval: Approval, today: date
) -> list[tuple[Validity, Document | None]]:
    """Return the validity of each kind of document, with the version to show. Give them oldest first."""
    rows = []
    for requirement in current_requirements().documents:
        versions = [document for document in documents if document.name == requirement.name]
        periods = periods_in_force([(version.valid_from, version.valid_until) for version in versions])
        is_approval = requirement.name == IRB_APPROVAL
        validity = approval.validity if is_approval else validity_of(requirement, periods, today)
        if is_approval and approval.withdrawal is None:
            versions = [version for version in versions if version.pk > approval.last_withdrawn_id]
        rows.append((validity, _version_to_show(versions, today)))
    return rows


def _version_to_show(versions: list[Document], today: date) -> Document | None:
    """Return the latest version that has started, or else the first that will."""
    started = [version for version in versions if version.valid_from <= today]
    if started:
        return started[-1]
    if versions:
        return versions[0]
    return None
