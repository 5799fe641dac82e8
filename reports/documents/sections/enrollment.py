"""Accrual with its forecast, and the flow of patients through the trial."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy import stats

from hobit.trial.times import show_date
from randomization.accrual import WEEK, Accrual
from reports.cut import Cut
from reports.documents.blocks import Block, Figure, Heading, Line, Section, Table, Text, note
from reports.documents.breakdown import Breakdown, Group
from reports.documents.figures import general, trial
from reports.documents.figures.general import Interval
from reports.documents.numbers import NONE, counted, fixed, share
from reports.rows import PatientRow, Progress, ScreeningState

# The planned rate is a prior worth this many subjects.
PLAN_WEIGHT = 5
# The median, and the ends of the 90% range.
QUANTILES = (0.5, 0.05, 0.95)
LONGEST_WEEKS = 52 * 50


@dataclass(frozen=True)
class Forecast:
    """A forecast of accrual as a Poisson process with one constant rate, which has a gamma posterior."""

    accrual: Accrual

    @property
    def _posterior(self) -> tuple[float, float]:
        """The shape and the rate of the gamma posterior."""
        accrual = self.accrual
        # The first subject starts the clock, and so is no evidence of the pace.
        shape = PLAN_WEIGHT + len(accrual.times) - 1
        rate = PLAN_WEIGHT / accrual.planned_per_week + accrual.weeks
        return shape, rate

    @property
    def end(self) -> list[datetime]:
        """When the last subject arrives: the median, and the ends of the 90% range."""
        shape, rate = self._posterior
        remaining = self.accrual.max_subjects - len(self.accrual.times)
        # A gamma waiting time at a gamma pace has a scaled beta prime distribution.
        weeks_to_go = rate * stats.betaprime.ppf(QUANTILES, remaining, shape)
        return [self.accrual.until + min(weeks, LONGEST_WEEKS) * WEEK for weeks in weeks_to_go]

    def path(self) -> Iterator[tuple[datetime, Interval]]:
        """Yield the forecast number enrolled, with its 90% range, from now until the latest likely end."""
        accrual = self.accrual
        shape, rate = self._posterior
        _, _, latest_end = self.end
        for weeks in np.linspace(0, (latest_end - accrual.until) / WEEK, 60):
            # A Poisson count at a gamma pace has a negative binomial distribution.
            arrivals = stats.nbinom.ppf(QUANTILES, shape, rate / (rate + weeks))
            middle, low, high = np.minimum(len(accrual.times) + arrivals, accrual.max_subjects)
            yield accrual.until + weeks * WEEK, (middle, low, high)


def accrual_of(cut: Cut) -> Accrual:
    times = sorted(row.enrolled_at for row in cut.patients if row.enrolled_at)
    return Accrual(times, cut.at, cut.accrual_per_week, cut.max_subjects)


def forecast_of(cut: Cut) -> Forecast | None:
    """Return the forecast of accrual, or None if enrollment has not begun or has ended."""
    accrual = accrual_of(cut)
    if cut.enrolment == "closed" or not 0 < len(accrual.times) < cut.max_subjects:
        return None
    return Forecast(accrual)


def accrual_sentence(cut: Cut) -> str:
    accrual = accrual_of(cut)
    forecast = forecast_of(cut)
    text = (
        f"Enrolled: {len(accrual.times)} of at most {cut.max_subjects} subjects, against "
        f"{fixed(accrual.planned, 0)} planned by now."
    )
    text += f" Enrollment is {cut.enrolment}."
    if forecast:
        middle, early, late = (f"{end:%B %Y}" for end in forecast.end)
        text += f" At this pace it would be complete in {middle} (90% range: {early} to {late})."
    return text


def accrual_figure(cut: Cut, height: float) -> Iterator[Figure]:
    """Yield the figure of accrual, unless nobody is enrolled."""
    accrual = accrual_of(cut)
    if not accrual.times:
        return
    forecast = forecast_of(cut)
    path = list(forecast.path()) if forecast else []
    caption = (
        f"Subjects enrolled, against the plan of {cut.accrual_per_week:g} a week from the first subject."
    )
    if accrual.per_week:
        caption += f" The pace so far is {fixed(accrual.per_week, 2)}."
    yield Figure(trial.accrual(accrual.steps(), accrual.plan(), path, height), caption)


def accrual(breakdown: Breakdown) -> Section:
    """Return the section on accrual, overall and by site."""
    cut = breakdown.cut
    blocks: list[Block] = [Text(accrual_sentence(cut))]
    blocks += accrual_figure(cut, height=2.2)
    if forecast_of(cut):
        blocks.append(
            note(
                "The forecast takes the pace to be constant, with the plan as a prior worth "
                f"{PLAN_WEIGHT} subjects. It ignores early stopping."
            )
        )

    lines = []
    screened = []
    enrolled = []
    for site in cut.sites:
        patients = [row for row in cut.patients if row.site == site.number]
        lines.append(_accrual_line(site.name, site.state, patients))
        screened.append(len(patients))
        enrolled.append(sum(row.state is ScreeningState.ENROLLED for row in patients))
    lines.append(_accrual_line("All sites", cut.enrolment, cut.patients, "total"))

    if cut.patients:
        figure = general.bars([site.name for site in cut.sites], enrolled, "Patients", wholes=screened)
        blocks += [Heading("By site"), Figure(figure, "Enrolled (dark), of those screened.")]
    head = ["Site", "Enrollment", "Screened", "Screen failures", "Undecided", "Enrolled", "Latest (UTC)"]
    blocks.append(Table(head, lines, widths=(22, 11), title="Screening and enrollment by site"))
    return Section("Accrual", blocks)


def _accrual_line(name: str, state: str, patients: Sequence[PatientRow], style: str = "") -> Line:
    counts = Counter(row.state for row in patients)
    latest = max((row.enrolled_at for row in patients if row.enrolled_at), default=None)
    cells = [
        name,
        state.capitalize(),
        str(len(patients)),
        str(counts[ScreeningState.FAILED]),
        str(counts[ScreeningState.UNDECIDED]),
        share(counts[ScreeningState.ENROLLED], len(patients)),
        show_date(latest) if latest else NONE,
    ]
    return Line(cells, style)


def flow(breakdown: Breakdown) -> Section:
    """Return the section with the CONSORT diagram and the screen failures."""
    cut = breakdown.cut
    states = Counter(row.state for row in cut.patients)
    progress = Counter(row.state for row in cut.progress)
    if breakdown.arms:
        branches = [_arm_box(breakdown, group) for group in breakdown.arms]
    else:
        branches = [f"{state}\n{progress[state]}" for state in Progress]
    figure = trial.flow(
        f"Screened: {len(cut.patients)}",
        f"Screen failures: {states[ScreeningState.FAILED]}\n"
        f"Not yet decided: {states[ScreeningState.UNDECIDED]}",
        f"Randomized: {len(cut.progress)}",
        branches,
    )
    lines = []
    for state in Progress:
        in_state = [row for row in cut.progress if row.state is state]
        lines.append(breakdown.subjects_with(state, in_state))
        if state is Progress.COMPLETED and (died_later := [row for row in in_state if row.died]):
            lines.append(breakdown.subjects_with("Died later, and counted among deaths", died_later, "inner"))
    return Section(
        "Subject disposition",
        [
            Figure(figure, "The CONSORT flow. Every subject stays in the analysis as randomized."),
            *breakdown.tables("Subjects", lines, "Where each subject stands"),
            note("Completed: the last outcome interview was held. Overdue: its window closed without one."),
            *_screen_failures(cut),
        ],
    )


def _arm_box(breakdown: Breakdown, group: Group) -> str:
    """Return the text of one arm's box in the CONSORT diagram. The box is narrow, so names are shortened."""
    states = Counter(row.state for row in group.select(breakdown.cut.progress))
    lines = [group.name[:14], f"n={group.size}", ""]
    for state in Progress:
        label = "Overdue" if state is Progress.OVERDUE else state.value
        lines.append(f"{label} {states[state]}")
    return "\n".join(lines)


def _screen_failures(cut: Cut) -> Iterator[Block]:
    failures = [row for row in cut.patients if row.state is ScreeningState.FAILED]
    counts: Counter[str] = Counter()
    for row in failures:
        counts.update(row.reasons)
    yield Heading("Screen failures")
    if not counts:
        yield Text("There are none.")
        return
    reasons = sorted(counts, key=lambda reason: (-counts[reason], reason))
    yield Figure(
        general.bars(reasons, [counts[reason] for reason in reasons], "Patients"),
        f"Reasons among {counted(len(failures), 'screen failure')}. A patient can have several.",
    )
    lines = [Line([reason, share(counts[reason], len(failures))]) for reason in reasons]
    yield Table(
        ["Reason", ("Patients", f"n={len(failures)}")],
        lines,
        widths=(75,),
        title="Reasons for screen failure",
    )
