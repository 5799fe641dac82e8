"""Works out which tasks a member of a site's staff is delegated and trained for, at any moment."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, datetime, time

from django.contrib.postgres.expressions import ArraySubquery
from django.db.models import OuterRef, QuerySet
from django.db.models.functions import JSONObject

from hobit.accounts.models import Grant
from hobit.accounts.roles import RIGHTS, Permission, Role
from hobit.trial.models import Site
from regulatory.definition import Course, current_requirements
from regulatory.enforcement import Enforcement
from regulatory.models import Delegation, Task, Training
from regulatory.subqueries import as_json_rows, from_json_rows
from regulatory.validity import State, Validity, state_on, validity_of

# A task can be delegated only to someone whose role at the site has this permission.
PERMISSION_FOR = {
    Task.RANDOMIZE: Permission.RANDOMIZE,
    Task.CONSENT: Permission.RANDOMIZE,
    Task.INTERVIEW: Permission.ENTER_OUTCOME_FORMS,
    Task.SIGN: Permission.SIGN,
}
# No course can have these names. They are stored in the `occasion` of each reminder, so must not change.
DELEGATION_NAMES = {
    Task.RANDOMIZE: "",
    Task.CONSENT: "delegation-consent",
    Task.INTERVIEW: "delegation-interview",
    Task.SIGN: "delegation-sign",
}


def tasks_of(roles: Iterable[Role]) -> list[Task]:
    """Return the tasks that can be delegated to someone with these roles."""
    permissions: set[Permission] = set()
    for role in roles:
        permissions |= RIGHTS[role].permissions
    return [task for task in Task if PERMISSION_FOR[task] in permissions]


STAFF_ROLES = [role for role in Role if tasks_of([role])]


def instant_of(moment: date, site: Site) -> datetime:
    """Return an instant as it is, and a date as its first instant at the site.

    So a date gets the benefit of the doubt if a delegation ended, or a rule began, during that day.
    """
    if isinstance(moment, datetime):
        return moment
    return datetime.combine(moment, time.min, site.zone)


@dataclass
class StaffMember:
    """One person's roles, delegations and training at one site."""

    site: Site
    user_id: int
    name: str = ""
    present_roles: set[Role] = field(default_factory=set)
    # The present ones, and those that the person has lost.
    all_roles: set[Role] = field(default_factory=set)
    delegations: list[Delegation] = field(default_factory=list)
    trainings: list[Training] = field(default_factory=list)

    def delegation(self, task: Task, at: datetime) -> Validity:
        """Return the validity of the delegation of a task, as something that the task requires."""
        periods = []
        days_ended = []
        for delegation in self.delegations:
            if delegation.task != task:
                continue
            if delegation.ended_at is not None and delegation.ended_at <= at:
                days_ended.append(self.site.date_of(delegation.ended_at))
            else:
                periods.append((delegation.valid_from, delegation.valid_until))
        state, day = state_on(periods, self.site.date_of(at))
        if days_ended and state in (State.MISSING, State.EXPIRED):
            # Show whichever came last: a delegation that expired, or one that someone ended.
            last_ended = max(days_ended)
            if day is None or day < last_ended:
                state = State.ENDED
                day = last_ended
        return Validity(DELEGATION_NAMES[task], f"Delegation to {task.label}", True, state, day)

    def training(self, course: Course, at: datetime) -> Validity:
        completions = [training for training in self.trainings if training.course == course.name]
        periods = [(training.valid_from, training.valid_until) for training in completions]
        return validity_of(course, periods, self.site.date_of(at))

    def courses_for(self, task: Task, at: datetime) -> list[Validity]:
        """Return the validity of each course that the study lists for a task."""
        courses = current_requirements().courses
        return [self.training(course, at) for course in courses if task in course.tasks]

    def lacking(self, task: Task, at: datetime) -> list[Validity]:
        """Return whatever the task requires and this person did not have at that instant."""
        needed = [self.delegation(task, at), *self.courses_for(task, at)]
        return [validity for validity in needed if validity.is_lacking]

    def delegations_without_role(self, at: datetime) -> list[Delegation]:
        """Return the present and future delegations of tasks that none of this person's roles allows."""
        allowed = tasks_of(self.present_roles)
        today = self.site.date_of(at)
        stranded = []
        for delegation in self.delegations:
            is_over = delegation.ended_at is not None or (delegation.valid_until or date.max) < today
            if not is_over and delegation.task not in allowed:
                stranded.append(delegation)
        return stranded


@dataclass(frozen=True)
class SiteStaff:
    """Everyone who holds or held a role at a site to which a task can be delegated, by their user's ID."""

    site: Site
    members: dict[int, StaffMember]
    enforcement: Enforcement

    def member(self, user_id: int) -> StaffMember:
        """Return this person's records, which are empty if they were never on the staff."""
        return self.members.get(user_id) or StaffMember(self.site, user_id)


def staff_at(sites: QuerySet[Site], user_id: int | None = None) -> dict[int, SiteStaff]:
    """Return each site's staff, or only one person, by the site's ID. It takes one query."""
    grants = Grant.objects.filter(site=OuterRef("pk"), role__in=STAFF_ROLES)
    delegations = Delegation.objects.filter(site=OuterRef("pk"), withdrawn_at=None)
    trainings = Training.objects.filter(site=OuterRef("pk"), withdrawn_at=None)
    if user_id is not None:
        grants = grants.filter(user=user_id)
        delegations = delegations.filter(user=user_id)
        trainings = trainings.filter(user=user_id)
    grant_as_json = JSONObject(
        user_id="user_id",
        name="user__name",
        is_active="user__is_active",
        role="role",
        revoked_at="revoked_at",
    )
    annotated = sites.annotate(
        grant_rows=ArraySubquery(grants.values(json=grant_as_json)),
        delegation_rows=as_json_rows(delegations),
        training_rows=as_json_rows(trainings),
        switch_rows=Enforcement.subquery(),
    )
    staff_by_site = {}
    for site in annotated:
        members: dict[int, StaffMember] = {}
        for grant in site.grant_rows:
            member = members.setdefault(grant["user_id"], StaffMember(site, grant["user_id"], grant["name"]))
            member.all_roles.add(Role(grant["role"]))
            if grant["is_active"] and grant["revoked_at"] is None:
                member.present_roles.add(Role(grant["role"]))
        staff = SiteStaff(site, members, Enforcement.from_subquery(site.switch_rows))
        for delegation in from_json_rows(Delegation, site.delegation_rows):
            staff.member(delegation.user_id).delegations.append(delegation)
        for training in from_json_rows(Training, site.training_rows):
            staff.member(training.user_id).trainings.append(training)
        staff_by_site[site.pk] = staff
    return staff_by_site


def staff_with(site: Site, user_id: int) -> SiteStaff:
    """Return the site's staff, with only this person's records read."""
    return staff_at(Site.objects.filter(pk=site.pk), user_id)[site.pk]
