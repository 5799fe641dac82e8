"""The readiness checks. To add one, write a function that yields each `Lack`, and list it at the end."""

from collections.abc import Callable, Iterable, Iterator
from urllib.parse import urlencode

from django.urls import reverse

from adverse_events.definition import has_safety
from hobit.accounts.roles import Permission, Role
from hobit.accounts.vacancies import ARBITRATION
from hobit.outbox.recipients import Holders, holders
from hobit.outbox.selectors import is_mail_failing, is_server_proven, mail_server
from hobit.trial.models import Site
from hobit.trial.selectors import is_synthetic
from operations.readiness.lacks import Facts, Lack, Remedy
from operations.readiness.needs import Need, central_needs, grants_of, need_for, site_needs
from regulatory.details.selectors import missing_for_trial
from regulatory.selectors import SiteFile

ADMINISTRATOR = "Administrator"
SERVER_OPERATOR = "Whoever runs the server"
FILE_KEEPERS = "Project manager or site investigator"


def central_roles(facts: Facts) -> Iterator[Lack]:
    yield from _unmet(central_needs(), facts)


def second_safety_monitor(facts: Facts) -> Iterator[Lack]:
    monitors = holders(Role.SAFETY_MONITOR)
    if has_safety() and len(grants_of(monitors, facts.holdings)) < 2:
        title = f"Second {Role.SAFETY_MONITOR.label.lower()}"
        yield Lack(title, f"Nobody can {ARBITRATION}.", _invite(monitors))


def central_invitations(facts: Facts) -> Iterator[Lack]:
    yield from _invitations(None, facts)


def working_mail(facts: Facts) -> Iterator[Lack]:
    title = "Working email"
    if not mail_server():
        # The demo's email is meant to go to files.
        if not is_synthetic():
            remedy = Remedy("Set SMTP_URL and restart", SERVER_OPERATOR)
            yield Lack(title, "No mail server is set up, so nobody gets any email.", remedy)
    elif is_mail_failing():
        remedy = Remedy("Check SMTP_URL, the mail server and the worker", SERVER_OPERATOR)
        yield Lack(title, "Email is not going out.", remedy)
    elif not is_server_proven():
        remedy = Remedy("Send a test email", "You", reverse("readiness") + "#email")
        yield Lack(title, "The mail server has not accepted a message yet.", remedy)


def any_site(facts: Facts) -> Iterator[Lack]:
    if not Site.objects.exists():
        remedy = Remedy("Add a site", ADMINISTRATOR, reverse("add_site"), Permission.MANAGE_ACCOUNTS)
        yield Lack("A site", "The trial has no site.", remedy)


def sponsor_details(facts: Facts) -> Iterator[Lack]:
    if has_safety() and (gaps := missing_for_trial()):
        who = "Project manager or principal investigator"
        remedy = Remedy("Record them", who, reverse("sponsor_details"), Permission.KEEP_SPONSOR_DETAILS)
        yield Lack("The sponsor's details, for safety reports", " ".join(gaps), remedy)


def site_details(facts: Facts, file: SiteFile) -> Iterator[Lack]:
    if has_safety() and (gaps := facts.gaps_in_site_details[file.site.pk]):
        address = reverse("site_details", args=[file.site.number])
        remedy = Remedy("Record them", FILE_KEEPERS, address, Permission.VIEW_SITE_FILES)
        yield Lack("Facility and devices, for safety reports", " ".join(gaps), remedy)


def site_roles(facts: Facts, file: SiteFile) -> Iterator[Lack]:
    needs = site_needs(file.site)
    if facts.has_assessor_forms:
        needs.append(need_for(Role.ASSESSOR, file.site))
    yield from _unmet(needs, facts)


def site_invitations(facts: Facts, file: SiteFile) -> Iterator[Lack]:
    yield from _invitations(file.site, facts)


def approvals(facts: Facts, file: SiteFile) -> Iterator[Lack]:
    if file.lacking_documents:
        findings = [str(validity) for validity in file.lacking_documents]
        yield _file_lack("Approvals and documents", findings, "Record the documents", facts, file)


def delegation_and_training(facts: Facts, file: SiteFile) -> Iterator[Lack]:
    findings_by_person: dict[str, list[str]] = {}
    for validity, person in file.concerns:
        if person and validity.is_lacking:
            findings_by_person.setdefault(person.name, []).append(str(validity))
    findings = [f"{name} ({'; '.join(lacking)})" for name, lacking in findings_by_person.items()]
    if not file.ready_staff:
        findings.insert(0, "Nobody may randomize yet")
    if findings:
        yield _file_lack("Delegation and training", findings, "Record delegation and training", facts, file)


def activation(facts: Facts, file: SiteFile) -> Iterator[Lack]:
    # A suspension is a decision, and not something that was forgotten.
    if file.activation is None:
        address = reverse("activate_site", args=[file.site.number])
        remedy = Remedy("Activate the site", "Project manager", address, Permission.ACTIVATE_SITES)
        yield Lack("Activation", "The site is not yet active.", remedy)


def _unmet(needs: list[Need], facts: Facts) -> Iterator[Lack]:
    for need in needs:
        if grants_of(need.holders, facts.holdings):
            continue
        detail = f"Nobody can {need.duty}."
        remedy = _invite(need.holders)
        if invited := grants_of(need.holders, facts.invited):
            invitee = invited[0].user
            remedy = Remedy("Accept the invitation", invitee.name)
        title = " or ".join(role.label for role in need.holders.roles)
        yield Lack(title, detail, remedy)


def _invite(vacancy: Holders) -> Remedy:
    choices = {"role": vacancy.roles[0].value}
    if vacancy.site:
        choices["site"] = str(vacancy.site.pk)
    address = f"{reverse('invite')}?{urlencode(choices)}"
    return Remedy("Invite someone", ADMINISTRATOR, address, Permission.MANAGE_ACCOUNTS)


def _invitations(site: Site | None, facts: Facts) -> Iterator[Lack]:
    for grant in facts.invited:
        if grant.site == site:
            address = reverse("account", args=[grant.user_id])
            remedy = Remedy("Remind or invite again", ADMINISTRATOR, address, Permission.MANAGE_ACCOUNTS)
            detail = f"{grant.user.name} does not yet count as {grant.get_role_display()}."
            yield Lack("Invitation not yet accepted", detail, remedy)


def _file_lack(title: str, findings: list[str], task: str, facts: Facts, file: SiteFile) -> Lack:
    """Describe a gap in a site's file. A reader who may not open the file learns only that there is one."""
    detail = "The site's file is incomplete."
    if facts.may(Permission.VIEW_SITE_FILES):
        detail = ". ".join(findings) + "."
    address = reverse("site_file", args=[file.site.number])
    return Lack(title, detail, Remedy(task, FILE_KEEPERS, address, Permission.VIEW_SITE_FILES))


TRIAL_CHECKS: list[Callable[[Facts], Iterable[Lack]]] = [
    central_roles,
    second_safety_monitor,
    central_invitations,
    working_mail,
    sponsor_details,
    any_site,
]
SITE_CHECKS: list[Callable[[Facts, SiteFile], Iterable[Lack]]] = [
    site_roles,
    site_invitations,
    approvals,
    delegation_and_training,
    site_details,
    activation,
]
