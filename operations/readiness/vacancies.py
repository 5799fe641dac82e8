"""Decides which vacant roles raise the alarm.

An alarm that began with a held message would show that the message exists, and so could give away an arm or
a result. So a role that the running trial needs raises the same alarm whether or not email is held for it.
"""

from django.db.models import Exists, OuterRef

from adverse_events.definition import has_safety
from crfs.controls.locks import is_finally_locked
from hobit import clock
from hobit.accounts.roles import Role
from hobit.accounts.selectors import every_holding, users_with_roles
from hobit.outbox.models import HeldMail
from hobit.outbox.recipients import Holders
from hobit.outbox.selectors import latest_waiting_mail
from hobit.trial.models import Site, Subject
from operations.readiness.needs import central_needs, grants_of, site_needs
from regulatory.readiness import latest_activations


def alarming_vacancies() -> list[Holders]:
    """Return the vacant roles that the running trial needs, or for which email that is no secret is held."""
    sites = _sites_at_work()
    # People leave a trial that is over.
    is_running = bool(sites) and not is_finally_locked()
    wanted = _needed_at(sites) if is_running else []
    for held in latest_waiting_mail():
        # A site that is not active and has no subject can do without staff. Its email just waits.
        if not held.is_secret and (held.site is None or held.site in sites):
            wanted.append(held.holders)
    holdings = every_holding()
    vacant = [addressee for addressee in wanted if not grants_of(addressee, holdings)]

    # Filling a narrower vacancy fills a wider one too, so the wider one is left out. Needs come first, so
    # that a held message can never replace one of them.
    vacancies: list[Holders] = []
    for addressee in vacant:
        if not any(addressee.includes(listed) for listed in vacancies):
            vacancies.append(addressee)
    if is_running and _lacks_an_arbiter():
        vacancies.append(Arbiter((Role.SAFETY_MONITOR,)))
    return vacancies


class Arbiter(Holders):
    """A safety monitor other than the one who adjudicated first."""

    @property
    def key(self) -> str:
        return "arbiter"

    def __str__(self) -> str:
        return f"Second {Role.SAFETY_MONITOR.label.lower()}"


def _lacks_an_arbiter() -> bool:
    """Whether there is only one safety monitor. To wait for a case would show that its site disagreed."""
    return has_safety() and len(users_with_roles(Role.SAFETY_MONITOR)) == 1


def secrets_without_a_reader() -> list[HeldMail]:
    """Return the newest secret message for each role that is still vacant."""
    return [held for held in latest_waiting_mail() if held.is_secret and not held.holders.users()]


def _needed_at(sites: list[Site]) -> list[Holders]:
    """Return the roles that are needed while these sites are at work, the narrowest first."""
    needs = central_needs()
    for site in sites:
        needs += site_needs(site)
    needed = [need.holders for need in needs]
    return sorted(needed, key=lambda addressee: len(addressee.roles))


def _sites_at_work() -> list[Site]:
    """Return the sites that are active or have a subject."""
    subjects = Subject.objects.filter(site=OuterRef("pk")).exclude(enrolled_at=None)
    enrolling_ids = set(Site.objects.filter(Exists(subjects)).values_list("pk", flat=True))
    sites = list(Site.objects.order_by("number"))
    activations = latest_activations(sites, clock.now())
    active_ids = {site_id for site_id, activation in activations.items() if activation.is_active}
    return [site for site in sites if site.pk in enrolling_ids | active_ids]
