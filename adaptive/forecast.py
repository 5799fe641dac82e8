"""Build the simulation plan of a forecast, whose virtual trials continue from the live trial's data."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from django.conf import settings

from adaptive.design import require_design
from adaptive.engine.inputs import BLANK, YES, Ints
from adaptive.responses import SubjectRow, subject_rows
from adaptive.schedule import first_due_at, next_due_at
from adaptive.simulator.definition import load_assumptions
from adaptive.simulator.plan import Plan, Start, plan_of
from adaptive.subject_table import response_codes
from hobit import clock
from hobit.errors import Refused
from hobit.trial.models import Subject
from hobit.trial.study import current_study
from hobit.trial.study.schema import Study
from randomization.arm_status import closed_arms
from randomization.state import current_ledger, target_of, vector_in_force

WEEK = timedelta(weeks=1)
# A form is often entered some days after its window closes.
ENTRY_DAYS = 14


def forecast_plan(rows: list[SubjectRow] | None = None) -> Plan:
    """Return a plan that starts from today's subjects, responses and allocation vector."""
    study = current_study()
    now = clock.now()
    require_design(study, "A forecast")
    if first_due_at() is None:
        raise Refused(f"A forecast needs the data of burn-in, which ends at {study.burn_in_size} subjects.")
    due_at = next_due_at()
    ledger = current_ledger()
    # An interim passes the rows that it has just read.
    rows = list(rows or subject_rows())
    arrival_weeks = _arrival_weeks(now)
    rows.sort(key=lambda row: arrival_weeks[row.study_id])
    responses = tuple(response_codes(row.responses) for row in rows)

    # An arm that is closed today is taken to stay closed.
    plan = plan_of(study, load_assumptions(settings.HOBIT_STUDY), "live", "live", (), closed_arms())
    if due_at:
        max_subjects = max(plan.max_subjects, len(rows))
        weeks_to_interim = max((due_at - now) / WEEK, 0)
    else:
        # Enrollment is closed, so only follow-up is left to simulate.
        max_subjects = len(rows)
        weeks_to_interim = 0
    start = Start(
        arrivals=tuple(arrival_weeks[row.study_id] for row in rows),
        arms=tuple(row.arm for row in rows),
        responses=responses,
        lost_after=_weeks_until_lost(study),
        shares=tuple(target_of(ledger, vector_in_force(ledger))),
        next_interim=weeks_to_interim,
    )
    return replace(plan, max_subjects=max_subjects, early_yes=early_yes(np.array(responses)), start=start)


def _arrival_weeks(now: datetime) -> dict[str, float]:
    """Return when each subject enrolled, by study ID, in weeks from now. The past is negative."""
    enrolled = Subject.objects.exclude(enrolled_at=None).values_list("study_id", "enrolled_at")
    return {study_id: min((enrolled_at - now) / WEEK, 0) for study_id, enrolled_at in enrolled if enrolled_at}


def _weeks_until_lost(study: Study) -> tuple[float, ...]:
    """Return, for each response, how many weeks after enrollment a blank one is taken to be lost."""
    closing_days = {visit.name: (visit.day or 0) + visit.days_after for visit in study.visits}
    return tuple((closing_days[response.visit] + ENTRY_DAYS) / 7 for response in study.outcome.responses)


def early_yes(responses: Ints) -> tuple[tuple[float, float], ...]:
    """Return each early visit's chance of a yes: for a subject who fails, and for one who succeeds.

    The chances are estimated from the subjects who have finished, by Laplace's rule of succession.
    """
    finished = responses[responses[:, -1] != BLANK]
    final_is_yes = finished[:, -1] == YES

    def chance(visit: int, succeeded: bool) -> float:
        early = finished[final_is_yes == succeeded, visit]
        yes_count = (early == YES).sum()
        known_count = (early != BLANK).sum()
        return float((1 + yes_count) / (2 + known_count))

    early_visits = range(responses.shape[1] - 1)
    return tuple((chance(visit, False), chance(visit, True)) for visit in early_visits)
