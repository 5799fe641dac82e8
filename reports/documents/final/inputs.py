"""Turns a data cut into what the final analysis's models take."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from adaptive.engine.inputs import Design, Floats, Subjects
from adaptive.subject_table import response_codes
from randomization.arm_status import closed_after
from reports.cut import AssignedRow, Cut, Measured

# Fixed beforehand, so that nobody can try seeds until one gives the answer they like.
# It is also the default of `hobit analyze`.
SEED = 1


def closed_arms_of(cut: Cut) -> tuple[int, ...]:
    """Return the numbers of the arms that are suspended or dropped as of the cut."""
    return tuple(sorted(closed_after(cut.arm_changes)))


def design_of(cut: Cut) -> Design:
    """Return the design, with the arms that are closed as of the cut."""
    return replace(Design.from_json(cut.design), closed_arms=closed_arms_of(cut))


def subjects_of(cut: Cut) -> Subjects:
    """Return the subjects' arms and responses, as the engines take them."""
    arms = [row.arm for row in cut.assigned]
    responses = [response_codes(row.responses) for row in cut.assigned]
    return Subjects(np.array(arms), np.array(responses))


def with_outcome(cut: Cut) -> list[AssignedRow]:
    """Return the subjects whose final outcome is known, dead or alive."""
    return [row for row in cut.assigned if row.responses[-1]]


def with_favorable_outcome(cut: Cut) -> list[AssignedRow]:
    return [row for row in cut.assigned if row.responses[-1] == "1"]


def covariates_of(cut: Cut, names: Sequence[str]) -> Floats:
    """Return the measures as a matrix of [subject, column], with NaN for a missing value.

    A choice has an indicator column for each option after its first.
    """
    columns: list[list[float]] = []
    for name in names:
        values = [row.values[name] for row in cut.measured]
        if options := cut.measures[name].options:
            for option in options[1:]:
                columns.append([_indicator(value, option) for value in values])
        else:
            columns.append([value if isinstance(value, float) else np.nan for value in values])
    # The reshape keeps a row for each subject even when there are no columns.
    return np.array(columns, dtype=float).reshape(len(columns), len(cut.measured)).T


def _indicator(value: Measured, option: str) -> float:
    return float(option in value) if isinstance(value, tuple) else np.nan


def labels_of(cut: Cut, names: Sequence[str]) -> str:
    """Return the measures' labels, as a list within a sentence."""
    return "; ".join(cut.measures[name].label for name in names) or "no covariate"
