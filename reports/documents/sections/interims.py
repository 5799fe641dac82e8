"""The interim analyses: their advice, the boundaries and the allocation."""

from collections.abc import Iterator

from hobit.trial.times import show_date, show_instant
from reports.cut import InterimFacts
from reports.documents.blocks import Block, Figure, Heading, Line, Section, Table, Text, callout, note
from reports.documents.figures import general, trial
from reports.documents.numbers import NONE, fixed, share
from reports.documents.sections.outcomes import (
    Result,
    arm_of,
    best_of,
    dose_response,
    meanings,
    rate_interval,
    results_table,
)
from reports.documents.view import View


def latest_interim(view: View) -> InterimFacts | None:
    return next((each for each in reversed(view.cut.interims) if each.result), None)


def advice(view: View) -> str:
    interim = latest_interim(view)
    if interim is None or interim.result is None:
        return "No interim analysis has been published yet."
    best = best_of(interim.result)
    text = (
        f"Interim {interim.number} advises: {interim.advice.lower()}. The arm most likely to be best is "
        f"{view.name_of(best['arm'])}; the probability that it is better than control is "
        f"{fixed(best['p_better'], 3)}."
    )
    if interim.result["decision"] != "continue":
        text += " A crossed boundary is advice: the trial goes on until a person stops it."
    earlier = [
        each
        for each in view.cut.interims
        if each.result and each.result["decision"] != "continue" and each is not interim
    ]
    if earlier:
        text += f" A boundary was first crossed at interim {earlier[0].number}: {earlier[0].advice.lower()}."
    if interim.is_close_call:
        text += " This is a close call: Monte Carlo error could change the advice."
    if interim is not view.cut.interims[-1]:
        text += f" Interim {view.cut.interims[-1].number}, which is later, published no result."
    return text


def interims(view: View, *, unblinded: bool = False) -> Section:
    cut, interim = view.cut, latest_interim(view)
    blocks: list[Block] = [callout(advice(view))]
    if interim and interim.result:
        blocks += _latest(view, interim, interim.result, unblinded)
    if cut.interims:
        lines = [
            Line(
                [
                    str(each.number),
                    show_date(each.cut_at),
                    "Scheduled" if each.is_scheduled else "Unscheduled",
                    each.status,
                    each.advice or NONE,
                    str(each.enrolled),
                ]
            )
            for each in cut.interims
        ]
        blocks += [
            Heading("Interims so far"),
            Table(
                ["Interim", "Data as of", "Occasion", "Vector", "Advice", "Subjects"],
                lines,
                (10, 20, 20, 20, 20),
            ),
        ]
    if cut.next_interim_at:
        blocks.append(Text(f"The next interim is due on {show_date(cut.next_interim_at)}."))
    return Section("Interim analyses and allocation", blocks)


def _latest(view: View, interim: InterimFacts, result: Result, unblinded: bool) -> Iterator[Block]:
    design, names = interim.design, [group.name for group in view.arms]
    published = [(each, each.result) for each in view.cut.interims if each.result]
    path = [
        (each.enrolled, best_of(found)["p_better"], view.name_of(found["best_arm"]))
        for each, found in published
    ]
    yield Figure(
        trial.boundaries(path, design, view.cut.max_subjects),
        f"Each interim's best arm against the boundaries. Futility: {design['futility_p_better']} or "
        f"less, from {design['futility_from']} subjects. "
        f"Early success: {design['early_success_p_better']} or more, from {design['early_success_from']} "
        "subjects.",
    )
    yield Heading(
        f"Interim {interim.number}: {interim.enrolled} subjects, as of {show_instant(interim.cut_at)}"
    )
    if unblinded:
        yield dose_response(
            view,
            result,
            view.cut.assigned,
            "The dose response. The observed rates are those of this report's cut-off, which can be later.",
        )
    else:
        rates = [rate_interval(arm_of(result, group)) for group in view.arms]
        figure = general.intervals(
            {"": rates}, names, "Favorable outcome, %", limits=(0, 100), references=[[rates[0][0]]]
        )
        yield Figure(
            figure,
            "The posterior mean ± 1.96 SD. Pending subjects are imputed from their latest early response.",
        )
    yield results_table(view, result, with_allocation=True)
    checks, second = result["diagnostics"], result.get("second_engine")
    yield note(
        f"{meanings(design)} R-hat {fixed(checks['r_hat'], 4)}, {fixed(checks['effective_draws'], 0)} "
        f"effective draws, {checks['divergences']} divergences."
        + (
            f" A second, independent engine agreed to within {fixed(second['largest_gap'], 3)}."
            if second
            else ""
        )
    )
    vectors = {
        group.name: [arm_of(found, group)["allocation"] for _, found in published] for group in view.arms
    }
    labels = [f"Interim {each.number}" for each, _ in published]
    yield Heading("The allocation's history")
    yield Figure(general.stacked(labels, vectors, are_shares=True), "Each published vector, in %.")
    lines = [
        Line([label, *(fixed(shares[row], 3) for shares in vectors.values()), ""])
        for row, label in enumerate(labels)
    ]
    yield from view.tables(
        "Allocation",
        [*lines, view.line("Enrolled so far", lambda group: share(group.size, view.everyone.size), "total")],
    )
