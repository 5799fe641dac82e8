"""Enrollment over time against the plan, for pages and PDFs alike."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from django.db.models import QuerySet

from hobit.trial.models import Subject
from hobit.trial.study import current_study

WEEK = timedelta(weeks=1)


@dataclass(frozen=True)
class Accrual:
    """The plan starts with the first subject."""

    times: list[datetime]
    until: datetime
    planned_per_week: float
    max_subjects: int

    @classmethod
    def of(cls, subjects: QuerySet[Subject], until: datetime) -> "Accrual":
        times, trial = filter(None, subjects.values_list("enrolled_at", flat=True)), current_study().trial
        return cls(sorted(times), until, trial.accrual_per_week, trial.max_subjects)

    @property
    def weeks(self) -> float:
        return (self.until - self.times[0]) / WEEK if self.times else 0

    @property
    def per_week(self) -> float | None:
        return len(self.times) / self.weeks if self.weeks >= 1 else None

    @property
    def planned(self) -> float:
        return min(self.weeks * self.planned_per_week, self.max_subjects)

    def steps(self) -> list[tuple[datetime, int]]:
        corners = [(time, count + rise) for count, time in enumerate(self.times) for rise in (0, 1)]
        return [*corners, (self.until, len(self.times))]

    def plan(self) -> list[tuple[datetime, float]]:
        end = self.times[0] + self.max_subjects / self.planned_per_week * WEEK
        return [(self.times[0], 0), (end, self.max_subjects)]
