"""The GOS-E, and the dose model's result as the interims and the final analysis both show it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

from adaptive.evidence.tables import marked
from reports.cut import AssignedRow
from reports.documents.blocks import Block, Figure, Heading, Line, Section, Table, note
from reports.documents.breakdown import Breakdown, Group
from reports.documents.figures import general, trial
from reports.documents.numbers import fixed, out_of, ratio, share
from reports.documents.sections.outcome_rules import by_each_rule

# An analysis, one of its arms, or a design, as it is stored in JSON.
Result = Mapping[str, Any]
FIGURES = {
    "sd": "SD",
    "p_best": "P(best)",
    "p_better": "P(better)",
    "p_phase3": "P(phase III)",
}
INTERVAL = "95% credible interval"
# The relative widths of the columns that are wider or narrower than the others.
WEIGHTS = {INTERVAL: 1.6, "Rate": 0.75, "SD": 0.75, "P(phase III)": 1.2, "Allocation": 1.1}


def gose(breakdown: Breakdown) -> Section:
    """Return the section with the GOS-E at each outcome interview, the last one first."""
    cut = breakdown.cut
    blocks: list[Block] = []
    for visit in reversed(cut.interviews):
        blocks += _gose_at_visit(breakdown, visit)
    counter = "The model" if cut.design else "The line of favorable outcomes"
    blocks.append(
        note(
            "A subject counts from the visit's date, dead or alive, so that early deaths do not outweigh "
            f"survivors who are still to be seen. {counter} also takes an interview that was held before "
            "that date."
        )
    )
    blocks += by_each_rule(breakdown)
    return Section("Glasgow Outcome Scale, Extended", blocks)


def _gose_at_visit(breakdown: Breakdown, visit: str) -> Iterator[Block]:
    cut = breakdown.cut
    # Each of these lists has an item for each group, with everyone last.
    scores_by_group = []
    for group in breakdown.groups:
        scores_by_group.append([row.gose[visit] for row in group.select(cut.assigned) if visit in row.gose])
    due = [len(scores) for scores in scores_by_group]
    unknown = [scores.count(None) for scores in scores_by_group]
    known = [len(scores) - scores.count(None) for scores in scores_by_group]
    counts = {}
    for code, label in cut.gose_labels.items():
        counts[f"{code} {label}"] = [scores.count(code) for scores in scores_by_group]

    yield Heading(cut.visits[visit])
    if known[-1]:
        labels = [f"{group.name} (n={size})" for group, size in zip(breakdown.groups, known, strict=True)]
        yield Figure(general.stacked(labels, counts), "Subjects in each category, from death on the left.")
    lines = [
        Line(["Reached the visit's date", *map(str, due)], "group"),
        Line(["Outcome not known", *map(str, unknown)], "inner"),
    ]
    for category, by_group in counts.items():
        lines.append(Line([category, *map(share, by_group, known)], "inner"))
    if visit == cut.interviews[-1]:
        lines.append(_favorable_line(breakdown))
    yield from breakdown.tables("", lines, f"GOS-E at {cut.visits[visit]}")


def _favorable_line(breakdown: Breakdown) -> Line:
    def cell(group: Group) -> tuple[str, ...]:
        favorable, known = _count_favorable(group.select(breakdown.cut.assigned))
        return out_of(favorable, known)

    label = "Favorable, by the sliding dichotomy"
    if breakdown.cut.design:
        label = "Favorable, as counted by the model"
    return breakdown.line(label, cell, "total")


def _count_favorable(rows: Sequence[AssignedRow]) -> tuple[int, int]:
    """Return how many subjects have a favorable final response, and how many have any."""
    finals = [row.responses[-1] for row in rows if row.responses[-1]]
    return finals.count("1"), len(finals)


def arm_of(result: Result, group: Group) -> Result:
    """Return the result's figures for the group's arm."""
    figures: Result = next(arm for arm in result["arms"] if group.arm and arm["arm"] == group.arm.number)
    return figures


def rate_intervals(breakdown: Breakdown, result: Result) -> list[general.Interval]:
    """Return each arm's modeled rate as a percentage, with its 95% credible interval."""
    return [_rate_interval(arm_of(result, group)) for group in breakdown.arms]


def has_intervals(result: Result) -> bool:
    """Return whether the result has credible intervals. One that an earlier release stored has none."""
    return all(arm.get("lower") is not None for arm in result["arms"])


def _rate_interval(arm: Result) -> general.Interval:
    mean = 100 * arm["mean"]
    if arm.get("lower") is None:
        # An interval of no length draws only the mean.
        return mean, mean, mean
    return mean, 100 * arm["lower"], 100 * arm["upper"]


def best_of(result: Result) -> Result:
    """Return the figures of the arm that is most likely to be best."""
    best: Result = result["arms"][result["best_arm"] - 1]
    return best


def results_table(
    breakdown: Breakdown, result: Result, *, with_allocation: bool = False, closed_arms: Collection[int] = ()
) -> Table:
    """Return each arm's figures. The closed arms are marked, and the best if the arms can be compared."""
    columns = dict(FIGURES)
    if with_allocation:
        columns["allocation"] = "Allocation"
    best_arm = result["best_arm"] if result.get("is_comparable", True) else None
    with_intervals = has_intervals(result)
    lines = []
    for group in breakdown.arms:
        arm = arm_of(result, group)
        cells = [str(arm["enrolled"]), fixed(arm["mean"], 3)]
        if with_intervals:
            cells.append(f"{fixed(arm['lower'], 3)} to {fixed(arm['upper'], 3)}")
        cells += [fixed(arm[key], 3) for key in columns]
        if arm["arm"] == best_arm:
            lines.append(Line([f"{group.name} (best)", *cells], "total"))
        else:
            lines.append(Line([marked(group.name, is_closed=arm["arm"] in closed_arms), *cells]))
    interval_head = [INTERVAL] if with_intervals else []
    head = ["Subjects", "Rate", *interval_head, *columns.values()]
    weights = [WEIGHTS.get(heading, 1) for heading in head]
    return Table(["Arm", *head], lines, (19,), "The model's result for each arm", weights)


def meanings(design: Result) -> str:
    """Return the definitions of the probabilities in the table of results."""
    return (
        "P(best): the arm has the highest rate of the active arms. P(better): its rate exceeds control's. "
        f"P(phase III): it would beat control in a trial of {design['phase3_per_arm']} per arm."
    )


def dose_response(breakdown: Breakdown, result: Result, rows: Sequence[AssignedRow], caption: str) -> Figure:
    """Return the figure of the modeled and the observed rates against dose. It reveals the arms."""
    observed = {}
    for group in breakdown.arms:
        if group.arm:
            observed[group.arm.number] = _count_favorable(group.select(rows))
    return dose_figure(breakdown, result, observed, caption)


def dose_figure(
    breakdown: Breakdown, result: Result, observed: Mapping[int, tuple[int, int]], caption: str
) -> Figure:
    """Return the same figure from each arm's numbers of favorable and of known outcomes, by arm."""
    points = []
    for group in breakdown.arms:
        if group.arm is None or group.arm.dose is None:
            continue
        favorable, known = observed.get(group.arm.number, (0, 0))
        modeled = _rate_interval(arm_of(result, group))
        points.append(trial.DosePoint(group.name, group.arm.dose, modeled, ratio(100 * favorable, known)))
    return Figure(trial.dose_response(points), caption)
