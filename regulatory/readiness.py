"""Works out whether a person may randomize at a site. Callers check who may see the answer."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.trial.models import Site
from regulatory.definition import current_requirements
from regulatory.models import Activation, Delegation, Task, Training
from regulatory.validity import State, Validity, state_on, validity_of

# No course can have these names. They are stored in the `occasion` of each reminder, so must not change.
DELEGATION_NAMES = {Task.RANDOMIZE: "", Task.CONSENT: "delegation-consent"}


@dataclass(frozen=True)
class Readiness:
    """One person's delegations and training at a site, and whether the site is active."""

    site: Site
    user: User
    activation: Activation | None
    delegation: Validity
    training: list[Validity]
    # Randomizing does not need it.
    consent_delegation: Validity

    @classmethod
    def of(cls, user: User, site: Site, at: datetime | None = None) -> "Readiness":
        """Read the readiness of a user at a site, now or at the given instant."""
        return SiteRecords.read([site], user, at).readiness(user, site)

    @property
    def site_is_active(self) -> bool:
        return self.activation is not None and self.activation.is_active

    @property
    def validities(self) -> list[Validity]:
        """The delegation and the courses that bear on randomizing."""
        return [self.delegation, *self.training]

    @property
    def delegations(self) -> dict[Task, Validity]:
        return {Task.RANDOMIZE: self.delegation, Task.CONSENT: self.consent_delegation}

    @property
    def has_delegation_to_end(self) -> bool:
        return any(
            validity.is_valid or validity.state is State.FUTURE for validity in self.delegations.values()
        )

    @property
    def tracked(self) -> list[Validity]:
        """The delegations and courses that warnings and reminders cover."""
        if self.has_ended_delegation:
            return [self.consent_delegation]
        return [*self.validities, self.consent_delegation]

    @property
    def lacking(self) -> list[Validity]:
        """Whatever randomizing requires and this person does not have."""
        return [validity for validity in self.validities if validity.is_lacking]

    @property
    def expiring(self) -> list[Validity]:
        return [validity for validity in self.validities if validity.is_expiring]

    @property
    def has_ended_delegation(self) -> bool:
        """Whether the delegation to randomize was ended on purpose, so that nobody needs a reminder of it."""
        return self.delegation.state is State.ENDED

    @property
    def who_can_record(self) -> str:
        """The people who can record this person's delegation and training, in words."""
        # Nobody records their own.
        if can(self.user, Permission.KEEP_SITE_FILES, site=self.site):
            return "the project manager or another investigator of the site"
        return "the site's investigator or the project manager"

    @property
    def obstacles(self) -> list[str]:
        """A message for each thing that keeps this person from randomizing, with who can fix it."""
        messages = []
        if not self.site_is_active:
            state = "is suspended" if self.activation else "is not yet active"
            messages.append(f"{self.site} {state}. Ask the project manager to activate it.")
        if self.lacking:
            details = ". ".join(str(validity) for validity in self.lacking)
            messages.append(
                f"Your delegation or training at {self.site} is not in order. "
                f"{details}. Ask {self.who_can_record} to record what is needed."
            )
        return messages


@dataclass(frozen=True)
class SiteRecords:
    """The activations, delegations and training of some sites, read in three queries."""

    at: datetime
    activations: dict[int, Activation]
    delegations: list[Delegation]
    trainings: list[Training]

    @classmethod
    def read(cls, sites: Sequence[Site], user: User | None = None, at: datetime | None = None) -> Self:
        """Read one user's records or, without a user, everyone's. They are judged as of `at`, or now."""
        at = at or clock.now()
        delegations = Delegation.objects.filter(site__in=sites, withdrawn_at=None)
        trainings = Training.objects.filter(site__in=sites, withdrawn_at=None)
        if user:
            delegations = delegations.filter(user=user)
            trainings = trainings.filter(user=user)
        return cls(at, latest_activations(sites, at), list(delegations), list(trainings))

    def readiness(self, user: User, site: Site) -> Readiness:
        delegations = [
            delegation
            for delegation in self.delegations
            if delegation.site_id == site.pk and delegation.user_id == user.pk
        ]
        return Readiness(
            site,
            user,
            self.activations.get(site.pk),
            delegation=self._delegation(Task.RANDOMIZE, delegations, site),
            training=self._training(user, site),
            consent_delegation=self._delegation(Task.CONSENT, delegations, site),
        )

    def _training(self, user: User, site: Site) -> list[Validity]:
        """Return the validity of each of the study's courses for one person."""
        periods_by_course = defaultdict(list)
        for training in self.trainings:
            if training.site_id == site.pk and training.user_id == user.pk:
                periods_by_course[training.course].append((training.valid_from, training.valid_until))
        today = site.date_of(self.at)
        courses = current_requirements().courses
        return [validity_of(course, periods_by_course[course.name], today) for course in courses]

    def _delegation(self, task: Task, delegations: Iterable[Delegation], site: Site) -> Validity:
        """Return the validity of one person's delegation of a task."""
        periods = []
        days_ended = []
        for delegation in delegations:
            if delegation.task != task:
                continue
            if delegation.ended_at is not None and delegation.ended_at <= self.at:
                days_ended.append(site.date_of(delegation.ended_at))
            else:
                periods.append((delegation.valid_from, delegation.valid_until))
        state, day = state_on(periods, site.date_of(self.at))
        if days_ended and state in (State.MISSING, State.EXPIRED):
            # Show whichever came last: a delegation that expired, or one that someone ended.
            last_ended = max(days_ended)
            if day is None or day < last_ended:
                state = State.ENDED
                day = last_ended
        is_required = task is Task.RANDOMIZE
        return Validity(DELEGATION_NAMES[task], f"Delegation to {task.label}", is_required, state, day)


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
