"""The primary model, fitted within each option of the study's subgroup measure."""

import numpy as np

from adaptive.final import missing
from reports.cut import has_option
from reports.documents.blocks import Block, Section, note
from reports.documents.breakdown import Breakdown
from reports.documents.final.fits import fast_fit
from reports.documents.final.inputs import design_of, subjects_of
from reports.documents.final.rates_figure import rates_figure
from reports.documents.numbers import counted


def subgroups(breakdown: Breakdown) -> Section:
    cut = breakdown.cut
    name = cut.reporting.final.subgroup
    measure = cut.measures[name]
    subjects = subjects_of(cut)
    values = [row.values[name] for row in cut.measured]
    fits = {}
    for option in measure.options:
        is_member = np.array([has_option(value, option) for value in values])
        title = f"{option} ({counted(int(is_member.sum()), 'subject')})"
        fits[title] = fast_fit(missing.among(subjects, is_member), design_of(cut))

    blocks: list[Block] = list(rates_figure(breakdown, fits, "The modeled rates in each subgroup"))
    blocks += [fit.block(breakdown, f"{measure.label}: {title}") for title, fit in fits.items()]
    unplaced = {row.subject for row in cut.measured if not row.values[name]}
    deaths = sum(row.died for row in cut.progress if row.subject in unplaced)
    blocks.append(
        note(
            f"The primary model, fitted within each group. Not known, and left out: {len(unplaced)}, with "
            f"{counted(deaths, 'death')}. A group that is defined after randomization can itself depend on "
            "the arm."
        )
    )
    return Section(f"Subgroups: {measure.label}", blocks)
