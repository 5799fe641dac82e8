"""From a subject's forms to the responses that the model sees: "1", "0", "D" or blank."""

import gc
from datetime import date
from decimal import Decimal

from crfs.casebooks.casebook import Casebook
from crfs.casebooks.catalog import Catalog, installed_forms
from crfs.controls.locks import is_finally_locked
from crfs.expressions import Reference, Value, parse, truth
from crfs.selectors import casebooks_of
from hobit import clock
from hobit.clinical.outcome import cut_for, sliding_score
from hobit.database.snapshot import snapshot
from hobit.trial.study.schema import Response
from randomization.models import Assignment

DEAD, BLANK = "D", ""
GOSE_DEAD = 1
SUBJECTS_AT_A_TIME = 100


def subject_rows() -> list[tuple[str, int, list[str]]]:
    """Every subject's ID, arm and responses, as of now. Drafts do not count."""
    assignments = Assignment.objects.select_related("subject__site").order_by("sequence")
    catalog = installed_forms()
    fields, now, rows = response_fields(catalog), clock.now(), []
    with snapshot():
        is_locked = is_finally_locked()
        for start in range(0, assignments.count(), SUBJECTS_AT_A_TIME):
            if start:
                gc.collect()  # The last batch's casebooks are cycles, and would pile up.
            some = list(assignments[start : start + SUBJECTS_AT_A_TIME])
            casebooks = casebooks_of(
                (each.subject for each in some),
                fields=fields,
                catalog=catalog,
                submitted_only=True,
                now=now,
            )
            rows += [
                (each.subject.study_id, each.arm, responses_of(casebook, each, is_locked=is_locked))
                for each, casebook in zip(some, casebooks, strict=True)
            ]
    return rows


def response_fields(catalog: Catalog) -> list[str]:
    outcome = catalog.study.outcome
    asked = [
        each.field
        for response in outcome.responses
        for each in parse(response.true_when or "true").references
    ]
    return [*asked, outcome.gose_field, outcome.gcs_field, outcome.impact_field]


def responses_of(casebook: Casebook, assignment: Assignment, *, is_locked: bool) -> list[str]:
    """After the final lock no survivor is pending, so a death need not wait for its visits' dates."""
    today = date.max if is_locked and casebook.died_on else casebook.today
    responses = [_response(casebook, assignment, each, today) for each in casebook.study.outcome.responses]
    if DEAD in responses:
        # The forms can contradict each other until they are cleaned. A recorded death wins.
        first = responses.index(DEAD)
        responses[first:] = [each if each == BLANK else DEAD for each in responses[first:]]
    return responses


def favourable_cut(casebook: Casebook, assignment: Assignment) -> int | None:
    outcome = casebook.study.outcome
    if outcome.rule == "impact":
        return cut_for(_number(casebook.lookup(Reference(outcome.impact_field))), outcome.bands)
    # An envelope can be recorded without a GCS; only then does a later entry count.
    frozen = assignment.facts["numbers"].get(outcome.gcs_field)
    return cut_for(
        _number(casebook.lookup(Reference(outcome.gcs_field))) if frozen is None else frozen, outcome.bands
    )


def _response(casebook: Casebook, assignment: Assignment, response: Response, today: date) -> str:
    if response.kind == "condition":
        return _written(truth(casebook.evaluate(response.true_when, response.visit)))
    window, died_on = casebook.window(casebook.study.visit(response.visit)), casebook.died_on
    if window is None or today < window.opens:
        return BLANK
    # Counting a death before its visit's date, while survivors are pending, would bias the interim downward.
    death = DEAD if today >= window.target else BLANK

    if response.kind == "alive":
        if died_on is not None:
            return death if died_on <= window.target else "1"
        seen_alive = truth(casebook.evaluate(response.true_when, response.visit))
        return "1" if seen_alive or _interviewed_after(casebook, response) else BLANK

    gose = _gose(casebook, response.visit)
    if gose is None or gose == GOSE_DEAD:
        return death if gose == GOSE_DEAD or (died_on is not None and died_on <= window.closes) else BLANK
    if died_on is not None and died_on < window.opens:
        return death
    score = sliding_score(gose, favourable_cut(casebook, assignment))
    return _written(None if score is None else score >= 0)


def _interviewed_after(casebook: Casebook, response: Response) -> bool:
    responses = casebook.study.outcome.responses
    later = responses[responses.index(response) + 1 :]
    return any((_gose(casebook, each.visit) or 0) > GOSE_DEAD for each in later if each.kind == "favourable")


def _gose(casebook: Casebook, visit: str) -> int | None:
    gose = _number(casebook.lookup(Reference(casebook.study.outcome.gose_field, visit)))
    return None if gose is None else int(gose)


def _number(value: Value) -> float | None:
    return float(value) if isinstance(value, Decimal) else None


def _written(answer: bool | None) -> str:
    return BLANK if answer is None else str(int(answer))
