"""The GOS-E, and the dose model's result as the interims and the final analysis both show it."""

from collections.abc import Mapping, Sequence
from typing import Any

from reports.cut import AssignedRow
from reports.documents.blocks import Block, Figure, Heading, Line, Section, Table, note
from reports.documents.figures import general, trial
from reports.documents.numbers import Z, fixed, out_of, ratio, share
from reports.documents.view import Group, View

Result = Mapping[str, Any]
FIGURES = {
    "mean": "Rate",
    "sd": "SD",
    "p_best": "P(best)",
    "p_better": "P(better)",
    "p_phase3": "P(phase III)",
}


def gose(view: View) -> Section:
    cut, blocks = view.cut, list[Block]()
    categories = {code: f"{code} {label}" for code, label in cut.gose_labels.items()}
    for visit in reversed(cut.interviews):
        due = [
            [row.gose[visit] for row in group.of(cut.assigned) if visit in row.gose] for group in view.groups
        ]
        known = [len(each) - each.count(None) for each in due]
        counts = {label: [each.count(code) for each in due] for code, label in categories.items()}
        blocks.append(Heading(cut.visits[visit]))
        if known[-1]:
            labels = [f"{group.name} (n={size})" for group, size in zip(view.groups, known, strict=True)]
            blocks.append(
                Figure(general.stacked(labels, counts), "Subjects in each category, from death on the left.")
            )
        lines = [
            Line(["Reached the visit's date", *(str(len(each)) for each in due)], "group"),
            Line(["Outcome not known", *(str(each.count(None)) for each in due)], "inner"),
            *(Line([label, *map(share, row, known)], "inner") for label, row in counts.items()),
        ]
        if visit == cut.interviews[-1]:
            lines.append(
                view.line(
                    "Favorable, as the model has it" if cut.design else "Favorable, by the sliding dichotomy",
                    lambda group: out_of(*favourable(group.of(cut.assigned))),
                    "total",
                )
            )
        blocks += view.tables("", lines)
    counter = "The model" if cut.design else "The line of favorable outcomes"
    blocks.append(
        note(
            "A subject counts from the visit's date, dead or alive, so that early deaths do not outweigh "
            f"survivors who are still to be seen. {counter} also takes an interview that was held before "
            "that date."
        )
    )
    return Section("Glasgow Outcome Scale, Extended", blocks)


def favourable(rows: Sequence[AssignedRow]) -> tuple[int, int]:
    finals = [row.responses[-1] for row in rows if row.responses[-1]]
    return finals.count("1"), len(finals)


def arm_of(result: Result, group: Group) -> Result:
    found: Result = next(arm for arm in result["arms"] if group.arm and arm["arm"] == group.arm.number)
    return found


def rate_interval(arm: Result) -> general.Interval:
    return (
        100 * arm["mean"],
        100 * max(arm["mean"] - Z * arm["sd"], 0),
        100 * min(arm["mean"] + Z * arm["sd"], 1),
    )


def best_of(result: Result) -> Result:
    best: Result = result["arms"][result["best_arm"] - 1]
    return best


def results_table(view: View, result: Result, *, with_allocation: bool = False) -> Table:
    figures = FIGURES | ({"allocation": "Allocation"} if with_allocation else {})
    lines = []
    for group in view.arms:
        arm = arm_of(result, group)
        is_best = arm["arm"] == result["best_arm"]
        lines.append(
            Line(
                [
                    group.name + " (best)" * is_best,
                    str(arm["enrolled"]),
                    *(fixed(arm[key], 3) for key in figures),
                ],
                "total" * is_best,
            )
        )
    return Table(["Arm", "Subjects", *figures.values()], lines, (24,))


def meanings(design: Result) -> str:
    return (
        "P(best): the arm has the highest rate of the active arms. P(better): its rate exceeds control's. "
        f"P(phase III): it would beat control in a trial of {design['phase3_per_arm']} an arm."
    )


def dose_response(view: View, result: Result, rows: Sequence[AssignedRow], caption: str) -> Figure:
    arms = [
        (group.name, group.arm.dose, rate_interval(arm_of(result, group)), ratio(100 * wins, total))
        for group in view.arms
        for wins, total in [favourable(group.of(rows))]
        if group.arm and group.arm.dose is not None
    ]
    return Figure(trial.dose_response(arms), caption)
