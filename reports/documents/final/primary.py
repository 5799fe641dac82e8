"""The primary analysis: the design's dose model, in all who were randomized."""

from dataclasses import replace

from adaptive.engine.evidence import warnings_about
from reports.documents.blocks import Block, Section, Text, note
from reports.documents.breakdown import Breakdown
from reports.documents.final.closed_arms import orders_table
from reports.documents.final.fits import Fit
from reports.documents.final.formats import diagnostics_sentence
from reports.documents.final.inputs import closed_arms_of, design_of, subjects_of
from reports.documents.numbers import fixed
from reports.documents.sections import outcomes

CAPTION = "The modeled rate of favorable outcome with its 95% credible interval, and the observed rate."


def primary_result(breakdown: Breakdown, primary: Fit) -> Section:
    cut = breakdown.cut
    design = design_of(cut)
    blocks: list[Block] = [primary.block(breakdown, "The primary model")]
    if primary.result:
        figure = outcomes.dose_response(breakdown, primary.result, cut.assigned, CAPTION)
        blocks.insert(0, replace(figure, title="The dose response"))
        gap = fixed(primary.result["second_engine"]["largest_gap"], 3)
        sentences = [
            outcomes.meanings(cut.design),
            f"Model: {design.model.upper()}.",
            diagnostics_sentence(primary.result["diagnostics"], design),
            f"Two independent engines agreed to within {gap}.",
        ]
        if design.closed_arms:
            sentences.insert(1, "A closed arm is left out of P(best).")
        blocks.append(note(" ".join(sentences)))
    blocks += [Text(f"Warning: {warning}") for warning in data_warnings(breakdown)]
    blocks += orders_table(breakdown)
    return Section("The primary result", blocks)


def data_warnings(breakdown: Breakdown) -> list[str]:
    """Return a sentence for each gap in the outcomes, as `hobit analyze` does."""
    cut = breakdown.cut
    arm_names = [group.name for group in breakdown.arms]
    return warnings_about(subjects_of(cut), arm_names, final=True, closed_arms=closed_arms_of(cut))
