"""Runs the readiness checks for a reader."""

from dataclasses import dataclass

from hobit.accounts.models import User
from hobit.accounts.permissions import require
from hobit.accounts.roles import Permission
from hobit.outbox.models import Mail
from hobit.trial.models import Site
from operations.readiness import checks
from operations.readiness.actions import TEST_OCCASION
from operations.readiness.lacks import Facts, Lack
from regulatory.selectors import files_of

# The page that activates a site lists the missing documents itself.
NOT_ON_ACTIVATION = (checks.approvals, checks.activation)


@dataclass(frozen=True)
class Section:
    """What one site lacks or, if `site` is None, what the trial as a whole lacks."""

    site: Site | None
    lacks: list[Lack]


def sections_for(user: User, activating: Site | None = None) -> list[Section]:
    """Return the trial's section, then each site's. With `activating`, only what bears on that step."""
    require(user, Permission.VIEW_READINESS)
    facts = Facts(user)
    sites = list(Site.objects.order_by("number"))
    site_checks = checks.SITE_CHECKS
    if activating:
        sites = [activating]
        site_checks = [check for check in site_checks if check not in NOT_ON_ACTIVATION]

    trial = Section(None, [])
    for trial_check in checks.TRIAL_CHECKS:
        trial.lacks.extend(trial_check(facts))
    sections = [trial]
    for file in files_of(sites):
        section = Section(file.site, [])
        for site_check in site_checks:
            section.lacks.extend(site_check(facts, file))
        sections.append(section)
    return sections


def last_test_email(user: User) -> Mail | None:
    return Mail.objects.filter(occasion__startswith=TEST_OCCASION, recipient=user.email).order_by("pk").last()
