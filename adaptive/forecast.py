"""The live trial as the start of virtual ones."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
from django.conf import settings

from adaptive.design import require_design
from adaptive.engine.inputs import BLANK, YES, Ints
from adaptive.responses import subject_rows
from adaptive.schedule import first_due_at, next_due_at
from adaptive.simulator.definition import load_assumptions
from adaptive.simulator.plan import Plan, Start, plan_of
from adaptive.subject_table import SPELLINGS
from hobit import clock
from hobit.errors import Refused
from hobit.trial.models import Subject
from hobit.trial.study import current_study
from randomization.state import current_ledger, target_of, vector_in_force

WEEK = timedelta(weeks=1)
# A form is often entered some days after its window closes.
ENTRY_DAYS = 14


def forecast_plan() -> Plan:
    study, now = current_study(), clock.now()
    require_design(study, "A forecast")
    if first_due_at() is None:
        raise Refused(f"A forecast needs the data of burn-in, which ends at {study.burn_in_size} subjects.")
    due_at, ledger, rows = next_due_at(), current_ledger(), subject_rows()
    enrolled = Subject.objects.exclude(enrolled_at=None).values_list("study_id", "enrolled_at")
    weeks = {study_id: min((at - now) / WEEK, 0) for study_id, at in enrolled if at}
    rows.sort(key=lambda row: weeks[row[0]])
    responses = tuple(tuple(SPELLINGS[each.lower()] for each in row[2]) for row in rows)
    visits = {visit.name: (visit.day or 0) + visit.days_after for visit in study.visits}
    plan = plan_of(study, load_assumptions(settings.HOBIT_STUDY), "live", "live", ())
    return replace(
        plan,
        max_subjects=max(plan.max_subjects, len(rows)) if due_at else len(rows),
        early_yes=early_yes(np.array(responses)),
        start=Start(
            arrivals=tuple(weeks[row[0]] for row in rows),
            arms=tuple(row[1] for row in rows),
            responses=responses,
            lost_after=tuple((visits[each.visit] + ENTRY_DAYS) / 7 for each in study.outcome.responses),
            shares=tuple(target_of(ledger, vector_in_force(ledger))),
            next_interim=max((due_at - now) / WEEK, 0) if due_at else 0,
        ),
    )


def early_yes(responses: Ints) -> tuple[tuple[float, float], ...]:
    """As `Plan.early_yes`, learned from the subjects who have finished, by Laplace's rule."""
    finished = responses[responses[:, -1] != BLANK]

    def chance(visit: int, succeeded: bool) -> float:
        early = finished[(finished[:, -1] == YES) == succeeded, visit]
        return float((1 + (early == YES).sum()) / (2 + (early != BLANK).sum()))

    return tuple((chance(visit, False), chance(visit, True)) for visit in range(responses.shape[1] - 1))
