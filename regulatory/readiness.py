"""Works out whether a person may randomize, or do another task, at a site. Callers check who may see it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Self

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.errors import Refused
from hobit.trial.models import Site
from regulatory.approval import Approval, approvals_of
from regulatory.definition import Course, current_requirements
from regulatory.models import Activation, Rule, Task
from regulatory.staff import SiteStaff, StaffMember, staff_at, staff_with, tasks_of
from regulatory.validity import State, Validity


@dataclass(frozen=True)
class Readiness:
    """One person's delegations and training at a site, and whether the site is active and approved."""

    site: Site
    user: User
    at: datetime
    activation: Activation | None
    approval: Approval
    member: StaffMember

    @classmethod
    def of(cls, user: User, site: Site, at: datetime | None = None) -> "Readiness":
        """Read the readiness of a user at a site, now or at the given instant."""
        return SiteRecords.read([site], user, at).readiness(user, site)

    @property
    def site_is_active(self) -> bool:
        return self.activation is not None and self.activation.is_active

    @property
    def site_may_randomize(self) -> bool:
        return self.site_is_active and not self.approval.stops_randomization

    @property
    def delegation(self) -> Validity:
        """The delegation to randomize."""
        return self.member.delegation(Task.RANDOMIZE, self.at)

    @property
    def consent_delegation(self) -> Validity:
        return self._delegation(Task.CONSENT)

    @cached_property
    def lacking(self) -> list[Validity]:
        """Whatever randomizing requires and this person does not have."""
        return self.member.lacking(Task.RANDOMIZE, self.at)

    @property
    def expiring(self) -> list[Validity]:
        """Whatever bears on randomizing and is about to expire."""
        validities = [self.delegation, *self.member.courses_for(Task.RANDOMIZE, self.at)]
        return [validity for validity in validities if validity.is_expiring]

    @cached_property
    def tasks(self) -> list[Task]:
        """The tasks that this person's roles at the site allow to be delegated."""
        return tasks_of(self.member.present_roles)

    @property
    def randomizes(self) -> bool:
        return Task.RANDOMIZE in self.tasks

    @cached_property
    def delegations(self) -> dict[Task, Validity]:
        """The delegation of each of this person's tasks."""
        return {task: self._delegation(task) for task in self.tasks}

    @cached_property
    def training(self) -> list[tuple[Course, Validity]]:
        """The courses for this person's tasks. One is required only if a task in force needs it."""
        expected_tasks = [task for task in self.tasks if self._is_expected(task)]
        rows = []
        for course in current_requirements().courses:
            if any(task in course.tasks for task in self.tasks):
                is_needed = any(task in course.tasks for task in expected_tasks)
                validity = self.member.training(course, self.at)
                rows.append((course, replace(validity, required=course.required and is_needed)))
        return rows

    @property
    def cells(self) -> list[Validity | None]:
        """A row of the site's table: every task, then every course. None where it is not this person's."""
        by_course = {course.name: validity for course, validity in self.training}
        cells = [self.delegations.get(task) for task in Task]
        return cells + [by_course.get(course.name) for course in current_requirements().courses]

    @property
    def ready_tasks(self) -> list[Task]:
        return [task for task in self.tasks if not self.member.lacking(task, self.at)]

    @property
    def has_delegation_to_end(self) -> bool:
        return any(
            validity.is_valid or validity.state is State.FUTURE for validity in self.delegations.values()
        )

    @property
    def tracked(self) -> list[Validity]:
        """The delegations and courses that warnings and reminders cover.

        A delegation that was ended on purpose needs no reminder, and nor do the courses for it.
        """
        tracked = []
        ongoing_tasks = []
        for task, validity in self.delegations.items():
            if validity.state is State.ENDED:
                continue
            tracked.append(validity)
            if self._is_expected(task):
                ongoing_tasks.append(task)
        for course, validity in self.training:
            if any(task in course.tasks for task in ongoing_tasks):
                tracked.append(validity)
        return tracked

    def tasks_that_need(self, validity: Validity) -> list[Task]:
        """Return the tasks that this person may not do without this delegation or course."""
        tasks = []
        for task, delegation in self.delegations.items():
            needed = [self.member.delegation(task, self.at), *self.member.courses_for(task, self.at)]
            is_needed = any(item.name == validity.name and item.required for item in needed)
            if is_needed and self._is_expected(task) and delegation.state is not State.ENDED:
                tasks.append(task)
        return tasks

    @property
    def who_can_record(self) -> str:
        return who_can_record(self.user, self.site)

    @property
    def obstacles(self) -> list[str]:
        """A message for each thing that keeps this person from randomizing, with who can fix it."""
        messages = []
        if not self.site_is_active:
            state = "is suspended" if self.activation else "is not yet active"
            messages.append(f"{self.site} {state}. Ask the project manager to activate it.")
        if self.approval.stops_randomization:
            messages.append(self.approval.obstacle)
        if self.lacking:
            messages.append(_not_in_order(self.user, self.site, self.lacking))
        return messages

    def _delegation(self, task: Task) -> Validity:
        # A site may leave taking consent to some of its staff, so nobody is reported for lacking that.
        is_required = task is not Task.CONSENT and self._is_expected(task)
        return replace(self.member.delegation(task, self.at), required=is_required)

    def _is_expected(self, task: Task) -> bool:
        """Return whether the file should show this person as ready for the task."""
        if task is Task.RANDOMIZE:
            return True
        if not self.approval.enforcement.is_on(Rule.DELEGATION):
            return False
        return task is not Task.CONSENT or self.member.delegation(task, self.at).is_valid


@dataclass(frozen=True)
class SiteRecords:
    """The activations, IRB approvals and staff of some sites, by the site's ID. It takes three queries."""

    at: datetime
    activations: dict[int, Activation]
    approvals: dict[int, Approval]
    staff: dict[int, SiteStaff]

    @classmethod
    def read(cls, sites: Sequence[Site], user: User | None = None, at: datetime | None = None) -> Self:
        """Read one user's records or, without a user, everyone's. They are judged as of `at`, or now."""
        at = at or clock.now()
        chosen = Site.objects.filter(pk__in=[site.pk for site in sites])
        user_id = user.pk if user else None
        return cls(at, latest_activations(sites, at), approvals_of(chosen, at), staff_at(chosen, user_id))

    def readiness(self, user: User, site: Site) -> Readiness:
        return Readiness(
            site=site,
            user=user,
            at=self.at,
            activation=self.activations.get(site.pk),
            approval=self.approvals[site.pk],
            member=self.staff[site.pk].member(user.pk),
        )


def latest_activations(sites: Iterable[Site], at: datetime) -> dict[int, Activation]:
    """Return each site's last activation or suspension up to the given instant, by the site's ID."""
    changes = Activation.objects.filter(site__in=sites, changed_at__lte=at).order_by("pk")
    # A later change overwrites an earlier one.
    return {change.site_id: change for change in changes}


def readiness_at(sites: Iterable[Site], user: User) -> list[Readiness]:
    """Return the user's readiness at each of the sites."""
    site_list = list(sites)
    records = SiteRecords.read(site_list, user)
    return [records.readiness(user, site) for site in site_list]


def require_delegated(user: User, site: Site, task: Task) -> None:
    """Raise `Refused` if the user lacks delegation or training for the task, and the trial enforces them."""
    obstacle = delegation_obstacle(user, site, task)
    if obstacle:
        raise Refused(obstacle)


def delegation_obstacle(user: User, site: Site, task: Task) -> str:
    """Return the message with which `require_delegated` would refuse, or "" if it would not."""
    staff = staff_with(site, user.pk)
    if task is not Task.RANDOMIZE and not staff.enforcement.is_on(Rule.DELEGATION):
        return ""
    lacking = staff.member(user.pk).lacking(task, clock.now())
    if not lacking:
        return ""
    return f"You cannot {task.label} now. {_not_in_order(user, site, lacking)}"


def who_can_record(user: User, site: Site) -> str:
    """Return the people who can record this person's delegation and training, in words."""
    # Nobody records their own.
    if can(user, Permission.KEEP_SITE_FILES, site=site):
        return "the project manager or another investigator of the site"
    return "the site's investigator or the project manager"


def _not_in_order(user: User, site: Site, lacking: list[Validity]) -> str:
    details = ". ".join(str(validity) for validity in lacking)
    return (
        f"Your delegation or training at {site} is not in order. "
        f"{details}. Ask {who_can_record(user, site)} to record what is needed."
    )
