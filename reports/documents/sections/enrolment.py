"""Accrual with its forecast, and the flow of patients through the trial."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy import stats

from hobit.trial.times import show_date
from randomization.accrual import WEEK, Accrual
from reports.cut import Cut
from reports.documents.blocks import Block, Figure, Heading, Line, Section, Table, Text, note
from reports.documents.figures import general, trial
from reports.documents.figures.general import Interval
from reports.documents.numbers import NONE, counted, fixed, share
from reports.documents.view import Group, View
from reports.rows import Progress, Screening

# The planned rate is a prior worth this many subjects.
PLAN_WEIGHT = 5
LEVELS = (0.5, 0.05, 0.95)
LONGEST_WEEKS = 52 * 50


@dataclass(frozen=True)
class Forecast:
    """Poisson accrual at one rate, which has a gamma posterior."""

    accrual: Accrual

    @property
    def _posterior(self) -> tuple[float, float]:
        """The first subject starts the clock, and so is no evidence of the rate."""
        accrual = self.accrual
        return PLAN_WEIGHT + len(accrual.times) - 1, PLAN_WEIGHT / accrual.planned_per_week + accrual.weeks

    @property
    def end(self) -> list[datetime]:
        """When the last subject arrives: the median, and the 90% range."""
        shape, rate = self._posterior
        weeks = rate * stats.betaprime.ppf(LEVELS, self.accrual.max_subjects - len(self.accrual.times), shape)
        return [self.accrual.until + min(each, LONGEST_WEEKS) * WEEK for each in weeks]

    def path(self) -> Iterator[tuple[datetime, Interval]]:
        accrual, (shape, rate) = self.accrual, self._posterior
        for weeks in np.linspace(0, (self.end[2] - accrual.until) / WEEK, 60):
            counts = len(accrual.times) + stats.nbinom.ppf(LEVELS, shape, rate / (rate + weeks))
            middle, low, high = np.minimum(counts, accrual.max_subjects)
            yield accrual.until + weeks * WEEK, (middle, low, high)


def accrual_of(cut: Cut) -> Accrual:
    times = sorted(row.enrolled_at for row in cut.patients if row.enrolled_at)
    return Accrual(times, cut.at, cut.accrual_per_week, cut.max_subjects)


def forecast_of(cut: Cut) -> Forecast | None:
    accrual = accrual_of(cut)
    return (
        Forecast(accrual) if 0 < len(accrual.times) < cut.max_subjects and cut.enrolment != "closed" else None
    )


def accrual_sentence(cut: Cut) -> str:
    accrual, forecast = accrual_of(cut), forecast_of(cut)
    text = (
        f"Enrolled: {len(accrual.times)} of at most {cut.max_subjects} subjects, against "
        f"{fixed(accrual.planned, 0)} planned by now."
    )
    text += f" Enrollment is {cut.enrolment}."
    if forecast:
        middle, early, late = (f"{each:%B %Y}" for each in forecast.end)
        text += f" At this pace it would be complete in {middle} (90% range: {early} to {late})."
    return text


def accrual_figure(cut: Cut, height: float) -> Iterator[Figure]:
    accrual, forecast = accrual_of(cut), forecast_of(cut)
    if accrual.times:
        pace = f" The pace so far is {fixed(accrual.per_week, 2)}." if accrual.per_week else ""
        yield Figure(
            trial.accrual(accrual.steps(), accrual.plan(), list(forecast.path()) if forecast else [], height),
            f"Subjects enrolled, against the plan of {cut.accrual_per_week:g} a week from the first "
            f"subject.{pace}",
        )


def accrual(view: View) -> Section:
    cut = view.cut
    by_site = [(site, [row for row in cut.patients if row.site == site.number]) for site in cut.sites]
    lines, blocks = [], list[Block]([Text(accrual_sentence(cut)), *accrual_figure(cut, 2.2)])
    if forecast_of(cut):
        blocks.append(
            note(
                "The forecast takes the pace to be constant, with the plan as a prior worth "
                f"{PLAN_WEIGHT} subjects. It ignores early stopping."
            )
        )
    for name, state, rows in (
        *((site.name, site.state, rows) for site, rows in by_site),
        ("All sites", cut.enrolment, cut.patients),
    ):
        counts, latest = (
            Counter(row.state for row in rows),
            max(filter(None, (row.enrolled_at for row in rows)), default=None),
        )
        cells = [
            str(len(rows)),
            str(counts[Screening.FAILED]),
            str(counts[Screening.UNDECIDED]),
            share(counts[Screening.ENROLLED], len(rows)),
        ]
        lines.append(
            Line(
                [name, state.capitalize(), *cells, show_date(latest) if latest else NONE],
                "total" * (rows is cut.patients),
            )
        )
    if cut.patients:
        enrolled = [sum(row.state is Screening.ENROLLED for row in rows) for _, rows in by_site]
        figure = general.bars(
            [site.name for site in cut.sites], enrolled, "Patients", [len(rows) for _, rows in by_site]
        )
        blocks += [Heading("By site"), Figure(figure, "Enrolled (dark), of those screened.")]
    blocks.append(
        Table(
            ["Site", "Enrollment", "Screened", "Screen failures", "Undecided", "Enrolled", "Latest (UTC)"],
            lines,
            (22, 11),
        )
    )
    return Section("Accrual", blocks)


def flow(view: View) -> Section:
    cut, states = view.cut, Counter(row.state for row in view.cut.patients)
    if view.arms:
        branches = [_arm_box(view, group) for group in view.arms]
    else:
        branches = [f"{state}\n{sum(row.state is state for row in cut.progress)}" for state in Progress]
    figure = trial.flow(
        f"Screened: {len(cut.patients)}",
        f"Screen failures: {states[Screening.FAILED]}\nNot yet decided: {states[Screening.UNDECIDED]}",
        f"Randomized: {len(cut.progress)}",
        branches,
    )
    lines = [
        view.subjects_with(state, [row for row in cut.progress if row.state is state]) for state in Progress
    ]
    return Section(
        "Flow of patients",
        [
            Figure(figure, "The CONSORT flow. Every subject stays in the analysis as randomized."),
            *view.tables("Subjects", lines),
            note("Completed: the last outcome interview was held. Overdue: its window closed without one."),
            *_screen_failures(cut),
        ],
    )


def _arm_box(view: View, group: Group) -> str:
    states = Counter(row.state for row in group.of(view.cut.progress))
    short = {Progress.OVERDUE: "Overdue"}
    return "\n".join(
        [
            group.name[:14],
            f"n={group.size}",
            "",
            *(f"{short.get(state, state)} {states[state]}" for state in Progress),
        ]
    )


def _screen_failures(cut: Cut) -> Iterator[Block]:
    failures = [row for row in cut.patients if row.state is Screening.FAILED]
    reasons = sorted(
        Counter(each for row in failures for each in row.reasons).items(),
        key=lambda pair: (-pair[1], pair[0]),
    )
    yield Heading("Screen failures")
    if not reasons:
        yield Text("There are none.")
        return
    yield Figure(
        general.bars([reason for reason, _ in reasons], [count for _, count in reasons], "Patients"),
        f"Reasons among {counted(len(failures), 'screen failure')}. A patient can have several.",
    )
    yield Table(
        ["Reason", ("Patients", f"n={len(failures)}")],
        [Line([reason, share(count, len(failures))]) for reason, count in reasons],
        (75,),
    )
