"""Derive from a subject's forms the responses that the model sees: "1", "0", "D" (dead) or blank."""

import gc
from datetime import date
from decimal import Decimal
from typing import NamedTuple

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.controls.locks import is_finally_locked
from crfs.expressions import Reference, Value, parse, truth
from crfs.selectors import casebooks_of
from hobit import clock
from hobit.clinical.outcome import cut_for, sliding_score
from hobit.database.snapshot import snapshot
from hobit.trial.study.schema import Band, Outcome, Response
from randomization.models import Assignment

YES = "1"
NO = "0"
DEAD = "D"
BLANK = ""
GOSE_DEAD = 1
SUBJECTS_AT_A_TIME = 100


class SubjectRow(NamedTuple):
    """One row of the subject table."""

    study_id: str
    arm: int
    responses: list[str]


def subject_rows() -> list[SubjectRow]:
    """Return every subject's current row, in the order of randomization. Drafts do not count."""
    assignments = Assignment.objects.select_related("subject__site").order_by("sequence")
    catalog = installed_forms()
    fields = response_fields(catalog)
    now = clock.now()
    rows = []
    with snapshot():
        is_locked = is_finally_locked()
        for start in range(0, assignments.count(), SUBJECTS_AT_A_TIME):
            if start:
                gc.collect()  # The last batch's casebooks are reference cycles, and would pile up.
            batch = list(assignments[start : start + SUBJECTS_AT_A_TIME])
            subjects = [assignment.subject for assignment in batch]
            casebooks = casebooks_of(subjects, fields=fields, catalog=catalog, submitted_only=True, now=now)
            rows += [
                _subject_row(casebook, assignment, is_locked)
                for assignment, casebook in zip(batch, casebooks, strict=True)
            ]
    return rows


def _subject_row(casebook: Casebook, assignment: Assignment, is_locked: bool) -> SubjectRow:
    responses = responses_of(casebook, assignment, is_locked=is_locked)
    return SubjectRow(assignment.subject.study_id, assignment.arm, responses)


def response_fields(catalog: Catalog) -> list[str]:
    """Return the names of the fields that `responses_of` reads, so that only their forms need be loaded."""
    outcome = catalog.study.outcome
    fields = []
    for response in outcome.responses:
        condition = parse(response.true_when or "true")
        fields += [reference.field for reference in condition.references]
    return [*fields, outcome.gose_field, outcome.gcs_field, outcome.impact_field]


def responses_of(casebook: Casebook, assignment: Assignment, *, is_locked: bool, rule: str = "") -> list[str]:
    """Return the subject's responses, in the study's order. `rule` replaces the study's outcome rule."""
    # After the final lock no survivor is pending, so a death need not wait for its visits' dates.
    today = date.max if is_locked and casebook.died_on else casebook.today
    responses = [
        _response(casebook, assignment, response, today, rule)
        for response in casebook.study.outcome.responses
    ]
    if DEAD in responses:
        # The forms can contradict each other until they are cleaned. A recorded death wins.
        for index in range(responses.index(DEAD), len(responses)):
            if responses[index] != BLANK:
                responses[index] = DEAD
    return responses


def stated_rules(outcome: Outcome) -> dict[str, list[Band]]:
    """Return the bands of each rule for a favorable outcome that the study states in full, its own first."""
    rules: dict[str, list[Band]] = {outcome.rule: outcome.bands}
    if outcome.gcs_field and outcome.gcs_bands:
        rules["gcs"] = outcome.gcs_bands
    if outcome.impact_field and outcome.impact_bands:
        rules["impact"] = outcome.impact_bands
    return rules


def favorable_cutoff(casebook: Casebook, assignment: Assignment, rule: str = "") -> int | None:
    """Return the lowest GOS-E that is favorable for this subject, or None if their severity is not known."""
    outcome = casebook.study.outcome
    if (rule or outcome.rule) == "impact":
        risk = _number(casebook.lookup(Reference(outcome.impact_field)))
        return cut_for(risk, outcome.impact_bands)
    gcs = assignment.facts["numbers"].get(outcome.gcs_field)
    if gcs is None:
        # An envelope can be recorded without a GCS. Only then does a later entry count.
        gcs = _number(casebook.lookup(Reference(outcome.gcs_field)))
    return cut_for(gcs, outcome.gcs_bands)


def _response(casebook: Casebook, assignment: Assignment, response: Response, today: date, rule: str) -> str:
    if response.kind == "condition":
        return _as_response(truth(casebook.evaluate(response.true_when, response.visit)))
    window = casebook.window(casebook.study.visit(response.visit))
    died_on = casebook.died_on
    if window is None or today < window.opens:
        return BLANK
    # Counting a death before its visit's date, while survivors are pending, would bias the interim downward.
    response_if_dead = DEAD if today >= window.target else BLANK

    if response.kind == "alive":
        if died_on is not None:
            return response_if_dead if died_on <= window.target else YES
        seen_alive = truth(casebook.evaluate(response.true_when, response.visit))
        if seen_alive or _interviewed_after(casebook, response):
            return YES
        return BLANK

    # The remaining kind asks whether the visit's GOS-E is favorable.
    gose = _gose(casebook, response.visit)
    if gose == GOSE_DEAD:
        return response_if_dead
    if gose is None:
        died_before_closing = died_on is not None and died_on <= window.closes
        return response_if_dead if died_before_closing else BLANK
    if died_on is not None and died_on < window.opens:
        return response_if_dead
    score = sliding_score(gose, favorable_cutoff(casebook, assignment, rule))
    if score is None:
        return BLANK
    return _as_response(score >= 0)


def _interviewed_after(casebook: Casebook, response: Response) -> bool:
    """Return whether a later outcome interview found the subject alive."""
    responses = casebook.study.outcome.responses
    for later in responses[responses.index(response) + 1 :]:
        if later.kind != "favourable":
            continue
        gose = _gose(casebook, later.visit)
        if gose is not None and gose > GOSE_DEAD:
            return True
    return False


def _gose(casebook: Casebook, visit: str) -> int | None:
    gose = _number(casebook.lookup(Reference(casebook.study.outcome.gose_field, visit)))
    return None if gose is None else int(gose)


def _number(value: Value) -> float | None:
    return float(value) if isinstance(value, Decimal) else None


def _as_response(answer: bool | None) -> str:
    if answer is None:
        return BLANK
    return YES if answer else NO
