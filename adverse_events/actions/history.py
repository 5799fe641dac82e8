"""Writes an entry in a case's history."""

from adverse_events.chain import State
from adverse_events.models import Case, CaseStep
from hobit import clock
from hobit.accounts.permissions import Actor


def add_to_history(
    case: Case, name: str, by: Actor, *, led_to: State | None = None, summary: str = "", text: str = ""
) -> CaseStep:
    """Store a step or a note. On its own this leaves the case, and the pages open on it, as they are."""
    return CaseStep.objects.create(
        case=case,
        subject_id=case.subject_id,
        name=name,
        led_to=led_to or case.stage,
        summary=summary,
        text=text,
        token=case.token,
        at=clock.now(),
        by_id=by.pk,
    )
