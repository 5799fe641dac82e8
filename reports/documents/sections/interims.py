"""The interim analyses: their advice, the boundaries and the allocation."""

from collections.abc import Iterator

from hobit.trial.times import show_date, show_instant
from reports.cut import CutInterim
from reports.documents.blocks import Block, Figure, Heading, Line, Section, Table, Text, callout, note
from reports.documents.breakdown import Breakdown
from reports.documents.figures import general, trial
from reports.documents.numbers import NONE, fixed, share
from reports.documents.sections.outcomes import (
    Result,
    arm_of,
    best_of,
    dose_response,
    meanings,
    rate_intervals,
    results_table,
)
from reports.documents.stopping import stop_sentence, stopping_interim


def latest_interim(breakdown: Breakdown) -> CutInterim | None:
    """Return the latest interim that was published, if any."""
    published = [interim for interim in breakdown.cut.interims if interim.result]
    return published[-1] if published else None


def is_comparable(result: Result) -> bool:
    """Return whether the responses could compare the arms. A stored result may not say."""
    return bool(result.get("is_comparable", True))


def advice(breakdown: Breakdown) -> str:
    """Return what the latest published interim advises, as a short paragraph."""
    latest = latest_interim(breakdown)
    if latest is None or latest.result is None:
        return "No interim analysis has been published yet."
    text = f"Interim {latest.number} advises: {latest.advice.lower()}."
    if is_comparable(latest.result):
        best = best_of(latest.result)
        text += (
            f" The arm most likely to be best is {breakdown.name_of(best['arm'])}; the probability that it "
            f"is better than control is {fixed(best['p_better'], 3)}."
        )
    else:
        # The stored warnings name arms, which this report may show only by letter.
        text += (
            " Control, or every active arm, has no response yet. The arms cannot be compared, so no "
            "boundary applies and the allocation stays as it was."
        )
    if stopped_by := stopping_interim(breakdown.cut):
        text += f" {stop_sentence(breakdown.cut, stopped_by)}"
    elif latest.crossed_a_boundary:
        text += " A crossed boundary is advice: the trial goes on until a person stops it."
    crossed = [interim for interim in breakdown.cut.interims if interim.crossed_a_boundary]
    if crossed and crossed[0] is not latest:
        first = crossed[0]
        text += f" A boundary was first crossed at interim {first.number}: {first.advice.lower()}."
    if latest.is_close_call:
        text += " This is a close call: Monte Carlo error could change the advice."
    last_finished = breakdown.cut.interims[-1]
    if last_finished is not latest:
        text += f" Interim {last_finished.number}, which is later, published no result."
    return text


def interims(breakdown: Breakdown, *, unblinded: bool = False) -> Section:
    """Return the section on the interim analyses. Only an unblinded edition shows the dose response."""
    cut = breakdown.cut
    latest = latest_interim(breakdown)
    blocks: list[Block] = [callout(advice(breakdown))]
    if latest and latest.result:
        blocks.append(_boundaries_figure(breakdown, latest.design))
        blocks += _latest_result(breakdown, latest, latest.result, unblinded)
        blocks += _allocation_history(breakdown)
    if cut.interims:
        head = ["Interim", "Data as of", "Trigger", "Allocation", "Advice", "Subjects"]
        lines = [_interim_line(interim) for interim in cut.interims]
        blocks += [Heading("Interims so far"), Table(head, lines, widths=(10, 20, 20, 20, 20))]
    if cut.next_interim_at:
        blocks.append(Text(f"The next interim is due on {show_date(cut.next_interim_at)}."))
    return Section("Interim analyses and allocation", blocks)


def _interim_line(interim: CutInterim) -> Line:
    advised = interim.advice or NONE
    if interim.result and not is_comparable(interim.result):
        advised += " (no comparison)"
    return Line(
        [
            str(interim.number),
            show_date(interim.cut_at),
            "Scheduled" if interim.is_scheduled else "Unscheduled",
            interim.status,
            advised,
            str(interim.enrolled),
        ]
    )


def _boundaries_figure(breakdown: Breakdown, design: Result) -> Figure:
    path = []
    for interim in breakdown.cut.interims:
        if interim.result:
            p_better = best_of(interim.result)["p_better"]
            arm_name = breakdown.name_of(interim.result["best_arm"])
            path.append(trial.InterimPoint(interim.enrolled, p_better, arm_name))
    return Figure(
        trial.boundaries(path, design, breakdown.cut.max_subjects),
        f"Each interim's best arm against the boundaries. Futility: {design['futility_p_better']} or "
        f"less, from {design['futility_from']} subjects. "
        f"Early success: {design['early_success_p_better']} or more, from {design['early_success_from']} "
        "subjects.",
    )


def _latest_result(
    breakdown: Breakdown, interim: CutInterim, result: Result, unblinded: bool
) -> Iterator[Block]:
    yield Heading(
        f"Interim {interim.number}: {interim.enrolled} subjects, as of {show_instant(interim.cut_at)}"
    )
    if unblinded:
        caption = (
            "The dose response. The observed rates are those of this report's cut-off, which can be later."
        )
        yield dose_response(breakdown, result, breakdown.cut.assigned, caption)
    else:
        names = [group.name for group in breakdown.arms]
        rates = rate_intervals(breakdown, result)
        first_arm_mean, _, _ = rates[0]
        figure = general.intervals(
            {"": rates}, names, "Favorable outcome, %", limits=(0, 100), references=[[first_arm_mean]]
        )
        yield Figure(
            figure,
            "The posterior mean ± 1.96 SD. Pending subjects are imputed from their latest early response.",
        )
    yield results_table(breakdown, result, with_allocation=True)
    yield note(f"{meanings(interim.design)} {_diagnostics_text(result)}")


def _diagnostics_text(result: Result) -> str:
    diagnostics = result["diagnostics"]
    text = (
        f"R-hat {fixed(diagnostics['r_hat'], 4)}, {fixed(diagnostics['effective_draws'], 0)} "
        f"effective draws, {diagnostics['divergences']} divergences."
    )
    if second := result.get("second_engine"):
        text += f" A second, independent engine agreed to within {fixed(second['largest_gap'], 3)}."
    return text


def _allocation_history(breakdown: Breakdown) -> Iterator[Block]:
    results = {
        f"Interim {interim.number}": interim.result for interim in breakdown.cut.interims if interim.result
    }
    shares_by_arm = {}
    for group in breakdown.arms:
        shares_by_arm[group.name] = [arm_of(result, group)["allocation"] for result in results.values()]
    yield Heading("The allocation's history")
    yield Figure(
        general.stacked(list(results), shares_by_arm, are_shares=True), "Each published vector, in %."
    )

    lines = []
    for index, label in enumerate(results):
        cells = [fixed(shares[index], 3) for shares in shares_by_arm.values()]
        # The last column is for all subjects, and has no allocation.
        lines.append(Line([label, *cells, ""]))
    lines.append(
        breakdown.line("Enrolled so far", lambda group: share(group.size, breakdown.everyone.size), "total")
    )
    yield from breakdown.tables("Allocation", lines)
