"""Reads the sites' regulatory files."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from django.db.models import Max, Q, QuerySet

from hobit.accounts.models import Grant, User
from hobit.accounts.roles import RIGHTS, Permission
from hobit.trial.models import Site, Subject
from regulatory.definition import CONSENT_FORM, current_requirements
from regulatory.models import Activation, Delegation, Document, Filing, Training
from regulatory.readiness import Readiness, SiteRecords
from regulatory.validity import Validity, periods_in_force, validity_of

RANDOMIZING_ROLES = [role for role, rights in RIGHTS.items() if Permission.RANDOMIZE in rights.permissions]


@dataclass(frozen=True)
class SiteFile:
    """The state today of one site's activation, staff and documents."""

    site: Site
    today: date
    activation: Activation | None
    staff: list[Readiness]
    # One for each kind of document, with the version to show for it, if any is recorded.
    documents: list[tuple[Validity, Document | None]]

    @property
    def is_active(self) -> bool:
        return self.activation is not None and self.activation.is_active

    @property
    def ready_staff(self) -> list[Readiness]:
        return [readiness for readiness in self.staff if not readiness.lacking]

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
    grants = list(_randomizing_grants().filter(site__in=site_list))
    documents = list(
        Document.objects.filter(site__in=site_list, withdrawn_at=None).order_by("valid_from", "pk")
    )
    files = []
    for site in site_list:
        today = site.date_of(records.at)
        # Someone with two roles at the site is listed once.
        staff = dict.fromkeys(grant.user for grant in grants if grant.site_id == site.pk)
        site_documents = [document for document in documents if document.site_id == site.pk]
        file = SiteFile(
            site=site,
            today=today,
            activation=records.activations.get(site.pk),
            staff=[records.readiness(user, site) for user in staff],
            documents=_document_rows(site_documents, today),
        )
        files.append(file)
    return files


def staff_of(site: Site) -> QuerySet[User]:
    """Return the users whose role at the site would let them randomize."""
    return User.objects.filter(pk__in=_randomizing_grants().filter(site=site).values("user"))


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


def reconsent_needed_from(site: Site) -> date | None:
    """Return the first day of the site's latest consent form that needs re-consent. It may lie ahead."""
    if site.pk is None:
        return None
    changed = recorded_consent_forms().filter(site=site, needs_reconsent=True)
    latest: date | None = changed.aggregate(latest=Max("valid_from"))["latest"]
    return latest


def opened_sites() -> QuerySet[Site]:
    """Return the sites that have ever been active, or that have enrolled a subject by envelope anyway."""
    enrolling = Subject.objects.exclude(enrolled_at=None).values("site")
    return Site.objects.filter(Q(pk__in=Activation.objects.values("site")) | Q(pk__in=enrolling))


def activations_of(site: Site) -> QuerySet[Activation]:
    return Activation.objects.filter(site=site).select_related("changed_by").order_by("-pk")


def _randomizing_grants() -> QuerySet[Grant]:
    grants = Grant.objects.filter(role__in=RANDOMIZING_ROLES, revoked_at=None, user__is_active=True)
    return grants.select_related("user").order_by("user__name", "user")


def _document_rows(documents: list[Document], today: date) -> list[tuple[Validity, Document | None]]:
    """Return the validity of each kind of document, with the version to show. Give them oldest first."""
    rows = []
    for requirement in current_requirements().documents:
        versions = [document for document in documents if document.name == requirement.name]
        periods = periods_in_force([(version.valid_from, version.valid_until) for version in versions])
        rows.append((validity_of(requirement, periods, today), _version_to_show(versions, today)))
    return rows


def _version_to_show(versions: list[Document], today: date) -> Document | None:
    """Return the latest version that has started, or else the first that will."""
    started = [version for version in versions if version.valid_from <= today]
    if started:
        return started[-1]
    if versions:
        return versions[0]
    return None
