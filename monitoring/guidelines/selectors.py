"""The departures that a user may see, and their counts."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from django.db.models import Case, F, QuerySet, Value, When

from hobit.accounts.models import User
from hobit.accounts.permissions import within_scope
from hobit.accounts.roles import Permission
from hobit.trial.models import Site
from monitoring.models import Departure, GuidelineDays
from monitoring.rules.definition import current_monitoring

Key = TypeVar("Key")


def has_guidelines() -> bool:
    return bool(current_monitoring().guidelines.goals)


def _of_current_goals() -> QuerySet[Departure]:
    return Departure.objects.filter(goal__in=current_monitoring().guidelines.labels)


def unreviewed() -> QuerySet[Departure]:
    return _of_current_goals().filter(withdrawn_at=None, reviewed_at=None)


def departures_for(user: User) -> QuerySet[Departure]:
    """Return the departures at the user's sites.

    Each has `study_id`, which is empty unless the user may know that subject's arm. Show and sort by that,
    and never by the subject itself.
    """
    may_know_arm = within_scope(user, Permission.VIEW_ARM, "subject__site")
    study_id = Case(When(may_know_arm, then=F("subject__study_id")), default=Value(""))
    departures = _of_current_goals().filter(within_scope(user, Permission.VIEW_DEPARTURES))
    departures = departures.select_related("site", "reviewed_by")
    return departures.annotate(study_id=study_id)  # type: ignore[no-redef]


class GoalDay(NamedTuple):
    """One subject's study day, as judged against one goal."""

    site_id: int
    goal: str
    subject_id: int
    visit: str
    departs: bool


@dataclass(frozen=True)
class Tally:
    """Counts of subject-days. A day counts once, however many goals it was judged by or missed."""

    days_with_data: int
    days_departing: int
    subjects_departing: int


def goal_days(sites: Iterable[Site], goals: Iterable[str]) -> list[GoalDay]:
    """Return every day that was judged at these sites against these goals."""
    departures = Departure.objects.filter(site__in=sites, withdrawn_at=None)
    departing = set(departures.values_list("subject_id", "goal", "visit"))
    days = []
    for stored in GuidelineDays.objects.filter(site__in=sites):
        for goal in goals:
            for visit in stored.visits_by_goal.get(goal, []):
                departs = (stored.subject_id, goal, visit) in departing
                days.append(GoalDay(stored.site_id, goal, stored.subject_id, visit, departs))
    return days


def tallies(days: Iterable[GoalDay], key: Callable[[GoalDay], Key]) -> dict[Key, Tally]:
    """Count the days in groups. A group with no data is left out."""
    with_data = defaultdict(set)
    departing = defaultdict(set)
    for day in days:
        with_data[key(day)].add((day.subject_id, day.visit))
        if day.departs:
            departing[key(day)].add((day.subject_id, day.visit))
    result = {}
    for group, subject_days in with_data.items():
        subjects = {subject_id for subject_id, _ in departing[group]}
        result[group] = Tally(len(subject_days), len(departing[group]), len(subjects))
    return result
