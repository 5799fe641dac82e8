"""Activates and suspends sites, and switches on the rules that a running trial was offered."""

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission, Role
from hobit.audit.actions import action
from hobit.errors import Refused
from hobit.outbox.actions import queue_mail
from hobit.outbox.recipients import holders
from hobit.trial.models import Site
from regulatory.actions.filings import lock_randomization
from regulatory.enforcement import Enforcement, set_by_study
from regulatory.models import (
    Activation,
    Rule,
    RuleSwitch,
)


@action
def switch_on(*, rule: Rule, reason: str, by: User) -> None:
    """Start to enforce a rule that the study leaves open. If it is on already, do nothing."""
    require(by, Permission.ACTIVATE_SITES)
    if not reason:
        raise Refused("Give a reason.")
    if set_by_study(rule) is False:
        raise Refused("The study's regulatory.toml switches this rule off. Amend the study to switch it on.")
    lock_randomization()
    if not Enforcement.read().is_on(rule):
        RuleSwitch.objects.create(rule=rule, is_on=True, changed_at=clock.now())


@action
def set_activation(*, site: Site, is_active: bool, reason: str, by: User) -> None:
    """Activate or suspend a site, and email its staff. If it is in that state already, do nothing."""
    require(by, Permission.ACTIVATE_SITES, site=site)
    if not reason:
        raise Refused("Give a reason.")
    lock_randomization()
    latest = Activation.objects.filter(site=site).order_by("pk").last()
    if latest is None and not is_active:
        raise Refused(f"{site} has never been active, so it cannot be suspended.")
    if latest is not None and latest.is_active == is_active:
        return
    change = Activation.objects.create(
        site=site, is_active=is_active, reason=reason, changed_at=clock.now(), changed_by=by
    )
    state = "active" if is_active else "suspended"
    # The site must hear of it: an envelope can be opened without asking the system.
    queue_mail(
        occasion=f"activation {change.pk}",
        to=[holders(Role.COORDINATOR, Role.INVESTIGATOR, site=site)],
        title=f"{site} is {state}",
        template="regulatory/mail/activation.txt",
        context={"site": site, "is_active": is_active},
        by=by,
    )
