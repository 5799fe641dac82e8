from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

from django.db.models import Max, Q, QuerySet

from hobit.accounts.models import Grant, User
from hobit.accounts.roles import RIGHTS, Permission
from hobit.trial.models import Site, Subject
from regulatory.cover import Cover, judge, superseding
from regulatory.definition import CONSENT_FORM, current_requirements
from regulatory.models import Activation, Delegation, Document, Filing, Training
from regulatory.readiness import Logs, Readiness

RANDOMIZING_ROLES = [role for role, rights in RIGHTS.items() if Permission.RANDOMIZE in rights.permissions]


@dataclass(frozen=True)
class SiteFile:
    site: Site
    today: date
    activation: Activation | None
    staff: list[Readiness]
    # With the version in force, or else the nearest to it.
    documents: list[tuple[Cover, Document | None]]

    @property
    def is_active(self) -> bool:
        return self.activation is not None and self.activation.is_active

    @property
    def ready_staff(self) -> list[Readiness]:
        return [each for each in self.staff if not each.lacking]

    @property
    def lacking_documents(self) -> list[Cover]:
        return [cover for cover, _ in self.documents if cover.is_lacking]

    @property
    def concerns(self) -> list[tuple[Cover, User | None]]:
        """What is lacking, then what is about to be, each with whose it is."""
        covers: list[tuple[Cover, User | None]] = [(cover, None) for cover, _ in self.documents]
        for person in self.staff:
            covers += [(cover, person.user) for cover in person.watched]
        found = [(cover, whose) for cover, whose in covers if cover.is_lacking or cover.is_expiring]
        return sorted(found, key=lambda concern: concern[0].holds)


def files_of(sites: Iterable[Site]) -> list[SiteFile]:
    """The caller has narrowed the sites to those that the user may see."""
    listed = list(sites)
    logs, grants = Logs.read(listed), list(_randomizing_grants().filter(site__in=listed))
    documents = list(Document.objects.filter(site__in=listed, withdrawn_at=None).order_by("valid_from", "pk"))
    return [
        SiteFile(
            site,
            today := site.date_of(logs.at),
            logs.activations.get(site.pk),
            [
                logs.readiness(user, site)
                for user in dict.fromkeys(grant.user for grant in grants if grant.site_id == site.pk)
            ],
            _documents([each for each in documents if each.site_id == site.pk], today),
        )
        for site in listed
    ]


def staff_of(site: Site) -> QuerySet[User]:
    """Those whose role at the site would let them randomize."""
    return User.objects.filter(pk__in=_randomizing_grants().filter(site=site).values("user"))


def filings_of(site: Site) -> list[Filing]:
    """Everything ever recorded, newest first."""
    filings: list[Filing] = [
        *Delegation.objects.filter(site=site).select_related("user", "recorded_by"),
        *Training.objects.filter(site=site).select_related("user", "recorded_by"),
        *Document.objects.filter(site=site).select_related("recorded_by"),
    ]
    return sorted(filings, key=lambda each: each.recorded_at, reverse=True)


def standing_consent_forms() -> QuerySet[Document]:
    """Those that are not withdrawn, in the order in which they replace each other."""
    standing = Document.objects.filter(name=CONSENT_FORM, withdrawn_at=None)
    return standing.order_by("valid_from", "pk")


def reconsent_needed_from(site: Site) -> date | None:
    """The first day of the site's latest consent form that subjects must sign again. It may lie ahead."""
    if site.pk is None:
        return None
    changed = standing_consent_forms().filter(site=site, needs_reconsent=True)
    latest: date | None = changed.aggregate(latest=Max("valid_from"))["latest"]
    return latest


def opened_sites() -> QuerySet[Site]:
    """Each that has ever been active, or has a subject all the same, by envelope."""
    enrolling = Subject.objects.exclude(enrolled_at=None).values("site")
    return Site.objects.filter(Q(pk__in=Activation.objects.values("site")) | Q(pk__in=enrolling))


def activations_of(site: Site) -> QuerySet[Activation]:
    return Activation.objects.filter(site=site).select_related("changed_by").order_by("-pk")


def _randomizing_grants() -> QuerySet[Grant]:
    grants = Grant.objects.filter(role__in=RANDOMIZING_ROLES, revoked_at=None, user__is_active=True)
    return grants.select_related("user").order_by("user__name", "user")


def _documents(filed: list[Document], today: date) -> list[tuple[Cover, Document | None]]:
    found = []
    for kind in current_requirements().documents:
        versions = [each for each in filed if each.name == kind.name]
        periods = superseding([(each.valid_from, each.valid_until) for each in versions])
        begun = [each for each in versions if each.valid_from <= today]
        cover = Cover(kind.name, kind.label, kind.required, *judge(periods, today))
        found.append((cover, begun[-1] if begun else next(iter(versions), None)))
    return found
