"""What a site is measured by, and against which standards (protocol §10.5.2).

Nothing here is about treatment: at a site with few subjects, that would show their arms.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta

from reports.cut import Cut, SiteFacts
from reports.documents.numbers import NONE, fixed, median, percent, ratio
from reports.documents.sections import conduct
from reports.documents.view import Group, View
from reports.rows import Progress

MONTH = timedelta(days=365.25 / 12)


@dataclass(frozen=True)
class Reading:
    value: float | None
    # What it rests on, such as "12/14".
    basis: str


@dataclass(frozen=True)
class Indicator:
    label: str
    read: Callable[[list[SiteFacts]], Reading]
    show: Callable[[float | None], str]
    at_least: float | None = None
    at_most: float | None = None

    @property
    def standard(self) -> str:
        limits = (("≥", self.at_least), ("≤", self.at_most))
        return (
            ", ".join(f"{sign}\u00a0{self.show(limit)}" for sign, limit in limits if limit is not None)
            or NONE
        )

    def is_met(self, value: float | None) -> bool | None:
        if value is None or self.standard == NONE:
            return None
        return (self.at_least is None or value >= self.at_least) and (
            self.at_most is None or value <= self.at_most
        )

    def cell(self, sites: list[SiteFacts], *, marked: bool = False) -> tuple[str, str]:
        reading = self.read(sites)
        return (
            "▼\u00a0" * (marked and self.is_met(reading.value) is False) + self.show(reading.value),
            reading.basis,
        )


def subjects_at(cut: Cut, sites: list[SiteFacts]) -> Group:
    numbers = {site.number for site in sites}
    return Group("", frozenset(row.subject for row in cut.progress if row.site in numbers))


def performance(cut: Cut) -> list[Indicator]:
    standards = cut.reporting.standards

    def rate(label: str, count: Callable[[Group], tuple[int, int]], standard: float | None) -> Indicator:
        def read(sites: list[SiteFacts]) -> Reading:
            part, whole = count(subjects_at(cut, sites))
            return Reading(ratio(part, whole), f"{part}/{whole}")

        return Indicator(label, read, percent, standard)

    def pace(sites: list[SiteFacts]) -> Reading:
        firsts = (
            min((row.screened_on for row in cut.patients if row.site == site.number), default=None)
            for site in sites
        )
        months = sum(max((cut.at.date() - first) / MONTH, 1) for first in firsts if first)
        size = subjects_at(cut, sites).size
        return Reading(ratio(size, months), f"{size} in {fixed(months, 0)}")

    def reported(group: Group) -> tuple[int, int]:
        timed = [
            row.reported_in_time
            for row in group.of(cut.events)
            if row.is_serious and row.reported_in_time is not None
        ]
        return sum(timed), len(timed)

    def obtained(group: Group) -> tuple[int, int]:
        due = [
            row.state
            for row in group.of(cut.progress)
            if (cut.at.date() - row.randomized_on).days >= cut.last_day and row.state is not Progress.FOLLOWED
        ]
        return due.count(Progress.COMPLETED) + due.count(Progress.DIED), len(due)

    def verified(sites: list[SiteFacts]) -> Reading:
        points = sum(site.data_points for site in sites)
        return Reading(ratio(sum(site.verified_points for site in sites), points), "")

    major = [row for row in cut.deviations if row.grade == "major" and not row.reveals_arm]
    return [
        Indicator(
            "Enrolled a month, since first screening",
            pace,
            lambda value: fixed(value, 2),
            standards.enrolment_per_month,
        ),
        rate(
            "Forms submitted", lambda group: conduct.submitted(group.of(cut.forms)), standards.forms_submitted
        ),
        rate("Forms on time", lambda group: conduct.on_time(group.of(cut.forms)), standards.forms_on_time),
        rate(
            f"Requests answered in {standards.answer_days} days",
            lambda group: conduct.answered_in_time(group.of(cut.requests), cut),
            standards.requests_answered,
        ),
        rate("Serious events reported in time", reported, standards.events_reported),
        rate("Final outcome obtained", obtained, standards.outcomes_obtained),
        rate(
            "Subjects with no major deviation",
            lambda group: (group.size - group.having(major), group.size),
            standards.free_of_deviations,
        ),
        Indicator("Data verified against source", verified, percent, standards.verified),
    ]


def profile(view: View) -> Iterator[Indicator]:
    """A number is the median of the subjects' own means. A choice is the share with its first option."""
    for name in view.cut.reporting.profile:
        yield _profile_indicator(view, name)


def _profile_indicator(view: View, name: str) -> Indicator:
    measure, rule = view.cut.measures[name], view.cut.reporting.rules()[name]

    def read(sites: list[SiteFacts]) -> Reading:
        group = subjects_at(view.cut, sites)
        values = view.values(group, name)
        if not measure.options:
            return Reading(median(view.numbers(group, name)), f"n={len(values)}")
        count = sum(isinstance(each, tuple) and measure.options[0] in each for each in values)
        return Reading(ratio(count, len(values)), f"{count}/{len(values)}")

    if measure.options:
        return Indicator(f"{measure.label}: {measure.options[0]}", read, percent, rule.at_least, rule.at_most)
    return Indicator(
        measure.title, read, lambda value: fixed(value, measure.places), rule.at_least, rule.at_most
    )
