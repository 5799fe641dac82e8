"""Enrollment over time against the plan, for pages and PDFs alike."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db.models import QuerySet

from hobit.trial.models import Subject
from hobit.trial.study import current_study

WEEK = timedelta(weeks=1)


@dataclass(frozen=True)
class Accrual:
    """When each subject was enrolled, and the planned pace. The plan starts with the first subject."""

    times: list[datetime]
    until: datetime
    planned_per_week: float
    max_subjects: int

    @classmethod
    def of(cls, subjects: QuerySet[Subject], until: datetime) -> "Accrual":
        """Return the accrual of these subjects. Those who are not enrolled are ignored."""
        enrollment_times = subjects.values_list("enrolled_at", flat=True)
        times = sorted(time for time in enrollment_times if time is not None)
        trial = current_study().trial
        return cls(times, until, trial.accrual_per_week, trial.max_subjects)

    @property
    def weeks(self) -> float:
        """The number of weeks since the first subject was enrolled."""
        if not self.times:
            return 0
        return (self.until - self.times[0]) / WEEK

    @property
    def per_week(self) -> float | None:
        """The average number of subjects a week, or None while less than a week has passed."""
        if self.weeks < 1:
            return None
        return len(self.times) / self.weeks

    @property
    def planned(self) -> float:
        """The number of subjects that the plan expects by now."""
        return min(self.weeks * self.planned_per_week, self.max_subjects)

    def steps(self) -> list[tuple[datetime, int]]:
        """Return the corners of the cumulative step curve, which rises by one at each enrollment."""
        corners = []
        for enrolled_before, time in enumerate(self.times):
            corners.append((time, enrolled_before))
            corners.append((time, enrolled_before + 1))
        corners.append((self.until, len(self.times)))
        return corners

    def plan(self) -> list[tuple[datetime, float]]:
        """Return the two ends of the straight line of planned enrollment."""
        end = self.times[0] + self.max_subjects / self.planned_per_week * WEEK
        return [(self.times[0], 0), (end, self.max_subjects)]
