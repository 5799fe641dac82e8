"""What a site is measured by, and against which standards (protocol §10.5.2).

Nothing here is about treatment: at a site with few subjects, that would show their arms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

from reports.cut import Cut, CutSite, has_option
from reports.documents.breakdown import Breakdown, Group
from reports.documents.numbers import NONE, fixed, median, percent, ratio
from reports.documents.sections import conduct
from reports.rows import Progress

MONTH = timedelta(days=365.25 / 12)


@dataclass(frozen=True)
class Reading:
    """An indicator's value for some sites, or None if there is nothing to measure."""

    value: float | None
    # What it rests on, such as "12/14".
    basis: str


@dataclass(frozen=True)
class Indicator:
    """One line of a report card or care profile: how to measure sites, and the standard to meet."""

    label: str
    read: Callable[[list[CutSite]], Reading]
    show: Callable[[float | None], str]
    at_least: float | None = None
    at_most: float | None = None

    @property
    def standard(self) -> str:
        """The standard as it is printed, such as "≥ 95%"."""
        limits = []
        if self.at_least is not None:
            limits.append(f"≥\u00a0{self.show(self.at_least)}")
        if self.at_most is not None:
            limits.append(f"≤\u00a0{self.show(self.at_most)}")
        return ", ".join(limits) or NONE

    @property
    def limits(self) -> list[float]:
        return [limit for limit in (self.at_least, self.at_most) if limit is not None]

    def is_met(self, value: float | None) -> bool | None:
        """Return whether the value meets the standard, or None if there is no value or no standard."""
        if value is None or not self.limits:
            return None
        is_high_enough = self.at_least is None or value >= self.at_least
        is_low_enough = self.at_most is None or value <= self.at_most
        return is_high_enough and is_low_enough

    def cell(self, sites: list[CutSite], *, marked: bool = False) -> tuple[str, str]:
        """Return the sites' value and its basis. If `marked`, a value that misses the standard gets a ▼."""
        reading = self.read(sites)
        text = self.show(reading.value)
        if marked and self.is_met(reading.value) is False:
            text = f"▼\u00a0{text}"
        return text, reading.basis


def enrolled_at(cut: Cut, sites: list[CutSite]) -> Group:
    """Return the subjects whom these sites enrolled, wherever they are followed now."""
    numbers = {site.number for site in sites}
    enrolled = [row for row in cut.patients if row.enrolled_at and row.site in numbers]
    return Group("", frozenset(row.subject for row in enrolled))


def subjects_at(cut: Cut, sites: list[CutSite]) -> Group:
    """Return the subjects whom these sites follow now."""
    numbers = {site.number for site in sites}
    return Group("", frozenset(row.subject for row in cut.progress if row.site in numbers))


def performance(cut: Cut) -> list[Indicator]:
    """Return the indicators of a site's report card."""
    standards = cut.reporting.standards

    def site_rate(
        label: str, count: Callable[[list[CutSite]], tuple[int, int]], standard: float | None
    ) -> Indicator:
        """Return an indicator for a percentage. `count` gives its numerator and denominator."""

        def read(sites: list[CutSite]) -> Reading:
            part, whole = count(sites)
            return Reading(ratio(part, whole), f"{part}/{whole}")

        return Indicator(label, read, percent, at_least=standard)

    def rate(label: str, count: Callable[[Group], tuple[int, int]], standard: float | None) -> Indicator:
        """Return an indicator for a percentage among the subjects whom the sites follow now."""
        return site_rate(label, lambda sites: count(subjects_at(cut, sites)), standard)

    return [
        Indicator(
            "Enrolled per month, since first screening",
            read=partial(_enrollment_pace, cut),
            show=partial(fixed, places=2),
            at_least=standards.enrolment_per_month,
        ),
        rate(
            "Forms submitted",
            lambda group: conduct.submitted(group.select(cut.forms)),
            standards.forms_submitted,
        ),
        rate(
            "Forms on time", lambda group: conduct.on_time(group.select(cut.forms)), standards.forms_on_time
        ),
        rate(
            f"DCRs answered in {standards.answer_days} days",
            lambda group: conduct.answered_in_time(group.select(cut.requests), cut),
            standards.requests_answered,
        ),
        site_rate(
            "Serious events reported in time", partial(_reported_in_time, cut), standards.events_reported
        ),
        rate("Final outcome obtained", partial(_outcomes_obtained, cut), standards.outcomes_obtained),
        site_rate(
            "Subjects with no major deviation",
            partial(_free_of_deviations, cut),
            standards.free_of_deviations,
        ),
        Indicator("Data verified against source", _verified, percent, at_least=standards.verified),
    ]


def _enrollment_pace(cut: Cut, sites: list[CutSite]) -> Reading:
    """Return the subjects per site-month. A site's months run from its first screening, and are 1 or more."""
    site_months = []
    for site in sites:
        screening_dates = [row.screened_on for row in cut.patients if row.site == site.number]
        if screening_dates:
            elapsed = cut.at.date() - min(screening_dates)
            site_months.append(max(elapsed / MONTH, 1))
    months = sum(site_months)
    enrolled = enrolled_at(cut, sites).size
    return Reading(ratio(enrolled, months), f"{enrolled} in {fixed(months, 0)}")


def _free_of_deviations(cut: Cut, sites: list[CutSite]) -> tuple[int, int]:
    """Return how many subjects had no major deviation at these sites, and how many the sites cared for."""
    numbers = {site.number for site in sites}
    major = [row for row in cut.deviations if row.grade == "major" and not row.reveals_arm]
    with_deviation = {row.subject for row in major if row.site in numbers} & enrolled_at(
        cut, cut.sites
    ).subjects
    cared_for = enrolled_at(cut, sites).subjects | subjects_at(cut, sites).subjects | with_deviation
    return len(cared_for - with_deviation), len(cared_for)


def _reported_in_time(cut: Cut, sites: list[CutSite]) -> tuple[int, int]:
    """Return how many serious events these sites reported in time, and how many had a deadline."""
    numbers = {site.number for site in sites}
    serious = [row for row in cut.events if row.is_serious and (row.reporting_site or row.site) in numbers]
    answers = [row.reported_in_time for row in serious if row.reported_in_time is not None]
    return sum(answers), len(answers)


def _outcomes_obtained(cut: Cut, group: Group) -> tuple[int, int]:
    """Return how many subjects have a final outcome, which a death is too, and how many should have."""
    states = []
    for row in group.select(cut.progress):
        days_in_trial = (cut.at.date() - row.randomized_on).days
        if days_in_trial >= cut.last_day and row.state is not Progress.FOLLOWED:
            states.append(row.state)
    return states.count(Progress.COMPLETED) + states.count(Progress.DIED), len(states)


def _verified(sites: list[CutSite]) -> Reading:
    verified = sum(site.verified_points for site in sites)
    points = sum(site.data_points for site in sites)
    return Reading(ratio(verified, points), basis="")


def profile(breakdown: Breakdown) -> list[Indicator]:
    """Return the indicators of a site's care profile."""
    return [_profile_indicator(breakdown, name) for name in breakdown.cut.reporting.profile]


def _profile_indicator(breakdown: Breakdown, name: str) -> Indicator:
    """Return an indicator for a number's median, or for the share with a choice's first option."""
    measure = breakdown.cut.measures[name]
    rule = breakdown.cut.reporting.rules()[name]

    def read_median(sites: list[CutSite]) -> Reading:
        group = enrolled_at(breakdown.cut, sites)
        known = breakdown.values(group, name)
        return Reading(median(breakdown.numbers(group, name)), f"n={len(known)}")

    def read_share(sites: list[CutSite]) -> Reading:
        known = breakdown.values(enrolled_at(breakdown.cut, sites), name)
        count = sum(has_option(value, measure.options[0]) for value in known)
        return Reading(ratio(count, len(known)), f"{count}/{len(known)}")

    if measure.options:
        label = f"{measure.label}: {measure.options[0]}"
        return Indicator(label, read_share, percent, rule.at_least, rule.at_most)
    show = partial(fixed, places=measure.places)
    return Indicator(measure.title, read_median, show, rule.at_least, rule.at_most)
