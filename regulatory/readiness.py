"""Whether a person may randomize at a site. Not scoped to a user: actions and selectors build on this."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from hobit import clock
from hobit.accounts.models import User
from hobit.accounts.permissions import can
from hobit.accounts.roles import Permission
from hobit.trial.models import Site
from regulatory.cover import Cover, State, judge
from regulatory.definition import current_requirements
from regulatory.models import Activation, Delegation, Task, Training

# No course can have these names. They tell one reminder from another, so must not change.
DELEGATION_NAMES = {Task.RANDOMIZE: "", Task.CONSENT: "delegation-consent"}


@dataclass(frozen=True)
class Readiness:
    site: Site
    user: User
    activation: Activation | None
    delegation: Cover
    training: list[Cover]
    # Randomizing does not need it.
    consent_delegation: Cover

    @classmethod
    def of(cls, user: User, site: Site, at: datetime | None = None) -> "Readiness":
        return Logs.read([site], user, at).readiness(user, site)

    @property
    def site_is_active(self) -> bool:
        return self.activation is not None and self.activation.is_active

    @property
    def covers(self) -> list[Cover]:
        """What randomizing needs."""
        return [self.delegation, *self.training]

    @property
    def delegations(self) -> dict[Task, Cover]:
        return {Task.RANDOMIZE: self.delegation, Task.CONSENT: self.consent_delegation}

    @property
    def has_delegation_to_end(self) -> bool:
        return any(cover.holds or cover.state is State.AHEAD for cover in self.delegations.values())

    @property
    def watched(self) -> list[Cover]:
        """What the file's keepers are reminded of."""
        if self.is_relieved:
            return [self.consent_delegation]
        return [*self.covers, self.consent_delegation]

    @property
    def lacking(self) -> list[Cover]:
        return [each for each in self.covers if each.is_lacking]

    @property
    def expiring(self) -> list[Cover]:
        return [each for each in self.covers if each.is_expiring]

    @property
    def is_relieved(self) -> bool:
        """Their delegation to randomize was ended on purpose, so nobody need be reminded of it."""
        return self.delegation.state is State.ENDED

    @property
    def keepers(self) -> str:
        """Who can record this person's delegation and training."""
        is_keeper = can(self.user, Permission.KEEP_SITE_FILES, site=self.site)
        if not is_keeper:
            return "the site's investigator or the project manager"
        return "the project manager or another investigator of the site"

    @property
    def obstacles(self) -> list[str]:
        """In words for the person, with who can mend each."""
        found = []
        if not self.site_is_active:
            state = "is suspended" if self.activation else "is not yet active"
            found.append(f"{self.site} {state}. Ask the project manager to activate it.")
        if self.lacking:
            found.append(
                f"Your delegation or training at {self.site} is not in order. "
                f"{'. '.join(map(str, self.lacking))}. Ask {self.keepers} to record what is needed."
            )
        return found


@dataclass(frozen=True)
class Logs:
    """Some sites' activations, delegations and training, in three queries."""

    at: datetime
    activations: dict[int, Activation]
    delegations: list[Delegation]
    trainings: list[Training]

    @classmethod
    def read(cls, sites: Sequence[Site], user: User | None = None, at: datetime | None = None) -> Self:
        """Without a user, everyone's."""
        at, whose = at or clock.now(), {"user": user} if user else {}
        return cls(
            at,
            latest_activations(sites, at),
            list(Delegation.objects.filter(site__in=sites, withdrawn_at=None, **whose)),
            list(Training.objects.filter(site__in=sites, withdrawn_at=None, **whose)),
        )

    def readiness(self, user: User, site: Site) -> Readiness:
        key, today = (site.pk, user.pk), site.date_of(self.at)
        taken = [each for each in self.trainings if (each.site_id, each.user_id) == key]
        training = []
        for course in current_requirements().courses:
            periods = [(each.valid_from, each.valid_until) for each in taken if each.course == course.name]
            training.append(Cover(course.name, course.label, course.required, *judge(periods, today)))
        given = [each for each in self.delegations if (each.site_id, each.user_id) == key]
        return Readiness(
            site,
            user,
            self.activations.get(site.pk),
            delegation=self._delegation(Task.RANDOMIZE, given, site),
            training=training,
            consent_delegation=self._delegation(Task.CONSENT, given, site),
        )

    def _delegation(self, task: Task, given: Iterable[Delegation], site: Site) -> Cover:
        periods, endings = [], []
        for each in given:
            if each.task != task:
                continue
            if each.ended_at is not None and each.ended_at <= self.at:
                endings.append(site.date_of(each.ended_at))
            else:
                periods.append((each.valid_from, each.valid_until))
        state, day = judge(periods, site.date_of(self.at))
        if endings and state in (State.MISSING, State.EXPIRED) and (day is None or day < max(endings)):
            state, day = State.ENDED, max(endings)
        is_required = task is Task.RANDOMIZE
        return Cover(DELEGATION_NAMES[task], f"Delegation to {task.label}", is_required, state, day)


def latest_activations(sites: Iterable[Site], at: datetime) -> dict[int, Activation]:
    """By site key."""
    changes = Activation.objects.filter(site__in=sites, changed_at__lte=at).order_by("pk")
    return {each.site_id: each for each in changes}


def readiness_at(sites: Iterable[Site], user: User) -> list[Readiness]:
    logs = Logs.read(listed := list(sites), user)
    return [logs.readiness(user, site) for site in listed]
