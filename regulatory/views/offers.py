"""Offers the project manager of a running trial the rules that are off, with what each would stop today."""

from dataclasses import dataclass
from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect, render

from hobit.accounts.access import SignedInRequest, access
from hobit.accounts.models import User
from hobit.accounts.roles import Permission
from hobit.trial.models import Site
from hobit.web.forms import ReasonForm, attempt
from regulatory import actions
from regulatory.enforcement import Enforcement
from regulatory.models import Rule, Task
from regulatory.selectors import SiteFile, files_of

EFFECTS = {
    Rule.IRB_APPROVAL: (
        "A site whose IRB approval is missing or has expired cannot randomize. "
        "An emergency envelope is still accepted, and becomes a deviation."
    ),
    Rule.DELEGATION: (
        "Signing is refused without delegation and training. An outcome interview without them, or a "
        "consent taken without training, is still recorded, and becomes a deviation."
    ),
}
ROUTES = {Rule.IRB_APPROVAL: "enforce_irb_approval", Rule.DELEGATION: "enforce_delegation"}


@dataclass(frozen=True)
class Offer:
    """A rule that is off. `affected` holds each site that it would affect today, with how."""

    rule: Rule
    effect: str
    route: str
    affected: list[tuple[Site, list[str]]]


def offer_of(rule: Rule, files: list[SiteFile]) -> Offer:
    affected = []
    for file in files:
        gaps = _approval_gaps(file) if rule is Rule.IRB_APPROVAL else _delegation_gaps(file)
        if gaps:
            affected.append((file.site, gaps))
    return Offer(rule, EFFECTS[rule], ROUTES[rule], affected)


def offers_panel(user: User) -> dict[str, Any] | None:
    """Return the context of the panel of offers, or None if there is nothing to offer."""
    offered = Enforcement.read().offered
    if not offered:
        return None
    files = files_of(Site.objects.all())
    return {"offers": [offer_of(rule, files) for rule in offered]}


@access(Permission.ACTIVATE_SITES)
def enforce(request: SignedInRequest, rule: Rule) -> HttpResponse:
    """Show what a rule would stop today, and switch it on."""
    if rule not in Enforcement.read().offered:
        return redirect("site_files")
    form = ReasonForm.of(request)
    if attempt(form, lambda entered: actions.switch_on(rule=rule, by=request.user, **entered)):
        messages.success(request, f"Switched on: {rule.label}.")
        return redirect("site_files")
    offer = offer_of(rule, files_of(Site.objects.all()))
    return render(request, "regulatory/enforce.html", {"offer": offer, "form": form})


def _approval_gaps(file: SiteFile) -> list[str]:
    approval = file.approval
    # A site that cannot randomize anyway has nothing to lose.
    if not file.is_active or approval.withdrawal or approval.validity.is_valid:
        return []
    return [f"Could not randomize. {approval.validity}."]


def _delegation_gaps(file: SiteFile) -> list[str]:
    gaps = []
    for person in file.staff:
        tasks = [task for task in person.tasks if task is not Task.RANDOMIZE]
        # Consent by someone who is not delegated is a deviation with or without the rule.
        if Task.CONSENT in tasks and not person.consent_delegation.is_valid:
            tasks.remove(Task.CONSENT)
        not_ready = [task.label for task in tasks if task not in person.ready_tasks]
        if not_ready:
            gaps.append(f"{person.user.name} is not ready to {' or '.join(not_ready)}.")
    return gaps
