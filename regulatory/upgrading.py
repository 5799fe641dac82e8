"""Brings the site files in step with this release and with the study, after an upgrade or an amendment."""

from hobit import clock
from hobit.accounts.models import User
from hobit.audit.actions import System, acting
from hobit.trial.models import Site
from regulatory.actions import end_delegations_without_role
from regulatory.enforcement import Enforcement, set_by_study
from regulatory.models import Rule, RuleSwitch
from regulatory.staff import staff_at


def update_site_files(by: System) -> None:
    """Do what is outstanding. It writes nothing, and takes no lock, if nothing is."""
    _record_rules_set_by_study(by)
    _end_delegations_of_former_staff(by)


def _record_rules_set_by_study(by: System) -> None:
    """Record when the study switched a rule, so that the rule does not judge what was done before."""
    enforcement = Enforcement.read()
    for rule in Rule:
        setting = set_by_study(rule)
        if setting is not None and setting != enforcement.is_recorded_as_on(rule):
            with acting(by, "Set in the study's regulatory.toml"):
                RuleSwitch.objects.create(rule=rule, is_on=setting, changed_at=clock.now())


def _end_delegations_of_former_staff(by: System) -> None:
    """End the delegations that an earlier release left open when a role was lost.

    They end now, and not when the role was lost, so that no past consent becomes a deviation.
    """
    user_ids = set()
    for staff in staff_at(Site.objects.all()).values():
        for member in staff.members.values():
            if member.delegations_without_role(clock.now()):
                user_ids.add(member.user_id)
    for user in User.objects.filter(pk__in=user_ids):
        end_delegations_without_role(user, by)
