"""The latest interim's result, with the evidence behind it."""

from collections.abc import Iterator

from adaptive.evidence.counts import observed
from adaptive.evidence.tables import EvidenceTable, evidence_tables, marked
from hobit.trial.times import show_instant
from reports.cut import CutInterim
from reports.documents.blocks import Block, Figure, Heading, Line, Table, Text, note
from reports.documents.breakdown import Breakdown
from reports.documents.figures import general
from reports.documents.numbers import fixed
from reports.documents.sections.outcomes import (
    Result,
    dose_figure,
    has_intervals,
    meanings,
    rate_intervals,
    results_table,
)


def result_and_evidence(breakdown: Breakdown, interim: CutInterim, *, unblinded: bool) -> Iterator[Block]:
    """Yield the interim's figures by arm, and then each part of its evidence."""
    result = interim.result
    assert result is not None
    closed_arms = interim.design.get("closed_arms", [])
    names = {}
    for group in breakdown.arms:
        assert group.arm is not None
        names[group.arm.number] = marked(group.name, is_closed=group.arm.number in closed_arms)

    as_of = show_instant(interim.cut_at)
    yield Heading(f"Interim {interim.number}: {interim.enrolled} subjects, as of {as_of}")
    yield _dose_figure(breakdown, result) if unblinded else _rates_figure(breakdown, result, names)
    yield results_table(breakdown, result, with_allocation=True, closed_arms=closed_arms)
    explanation = f"{meanings(interim.design)} {_diagnostics_text(result)}"
    if closed_arms:
        explanation += (
            " A closed arm was suspended or dropped at the time. Its subjects stay in the model, "
            "but it cannot be the best arm and gets no share."
        )
    yield note(explanation)

    if "evidence" not in result:
        yield Text("The interim's counts, sensitivity to the prior and forecast are not in this data cut.")
        return
    for table in evidence_tables(result, result["evidence"], names):
        yield from _evidence_blocks(table)


def _evidence_blocks(table: EvidenceTable) -> Iterator[Block]:
    yield Heading(table.title)
    if not table.rows:
        yield Text(table.note)
        return
    lines = [Line(row) for row in table.rows]
    if table.ends_with_total:
        lines[-1] = Line(table.rows[-1], "total")
    yield Table(table.head, lines, table.widths, table.title)
    yield note(table.note)


def _rates_figure(breakdown: Breakdown, result: Result, names: dict[int, str]) -> Figure:
    rates = rate_intervals(breakdown, result)
    first_arm_mean, _, _ = rates[0]
    labels = list(names.values())
    figure = general.intervals(
        {"": rates}, labels, "Favorable outcome, %", limits=(0, 100), references=[[first_arm_mean]]
    )
    return Figure(figure, f"Each arm's modeled rate. {_about_intervals(result)}")


def _dose_figure(breakdown: Breakdown, result: Result) -> Figure:
    counts = result.get("evidence", {}).get("counts", {})
    observed_by_arm = {arm["arm"]: observed(arm) for arm in counts.get("arms", [])}
    about_observed = "The observed rates are those of the interim's own data."
    if not observed_by_arm:
        about_observed = "The interim's observed rates are not in this data cut."
    caption = f"The dose response. {_about_intervals(result)} {about_observed}"
    return dose_figure(breakdown, result, observed_by_arm, caption)


def _about_intervals(result: Result) -> str:
    if has_intervals(result):
        return "It shows the posterior mean and the 95% credible interval."
    return "It shows only the posterior mean, because this interim stored no credible intervals."


def _diagnostics_text(result: Result) -> str:
    diagnostics = result["diagnostics"]
    text = (
        f"R-hat {fixed(diagnostics['r_hat'], 4)}, {fixed(diagnostics['effective_draws'], 0)} "
        f"effective draws, {diagnostics['divergences']} divergences."
    )
    if second := result.get("second_engine"):
        text += f" A second, independent engine agreed to within {fixed(second['largest_gap'], 3)}."
    return text
