"""Works every assignment out again from what is stored. No message names an arm."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from hobit.audit.models import AuditEntry
from hobit.trial.models import StudyVersion, Subject
from randomization.balance import Ledger, Rule, pick
from randomization.models import AllocationVector, Assignment, Envelope, Reconciliation
from randomization.state import candidate_of, ledger_of, target_of

# A vector is dated a moment before its commit makes it visible, and servers' clocks differ a little.
PUBLISHING_SLACK = timedelta(minutes=1)


def replay() -> Iterator[str]:
    """Each fault found; nothing if all is well."""
    related = ("subject__site", "superseded_for__site", "vector", "envelope__site")
    assignments = list(Assignment.with_superseded.select_related(*related).order_by("sequence"))
    reconciliations = list(Reconciliation.objects.order_by("pk"))
    vectors = list(AllocationVector.objects.order_by("pk"))
    maximum = max(version.content["trial"]["max_subjects"] for version in StudyVersion.objects.all())
    ledger = None
    left_out: set[int] = set()
    previous = 0
    for position, assignment in enumerate(assignments):
        name = f"Assignment {assignment.sequence} ({assignment.patient})"
        superseded = _superseded_by(reconciliations, previous)
        try:
            rule = Rule.from_json(assignment.rule)
            if ledger is None or ledger.rule != rule or superseded != left_out:
                left_out = superseded
                counted = [earlier for earlier in assignments[:position] if earlier.pk not in left_out]
                ledger = ledger_of(rule, counted)
            faults = [*_input_faults(assignment, ledger, vectors), *_draw_faults(assignment, ledger)]
            if ledger.size >= maximum and assignment.envelope is None and not assignment.was_lost:
                faults.append("it overruns the maximum without an envelope")
            ledger.add(candidate_of(assignment), assignment.arm, assignment.target)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            yield f"{name}: it is malformed ({error}), so the assignments after it cannot be replayed."
            break
        if assignment.sequence != previous + 1:
            faults.append("the assignment before it is missing")
        previous = assignment.sequence
        yield from (f"{name}: {fault}." for fault in faults)
    yield from _reconciling_faults(assignments, reconciliations)
    for subject in Subject.objects.filter(assignment=None).exclude(enrolled_at=None):
        yield f"{subject} is enrolled but has no assignment."
    for envelope in Envelope.objects.select_related("site"):
        if not _draws_to(envelope.target, envelope.draw, envelope.arm):
            yield f"Envelope {envelope.number} of {envelope.site}: its draw does not give its arm."
    yield from _trail_faults(assignments, vectors)


def _superseded_by(reconciliations: list[Reconciliation], sequence: int) -> set[int]:
    """The keys of those that counted for nothing by the time that the next after `sequence` was made."""
    superseded = set()
    for reconciliation in reconciliations:
        if reconciliation.last_sequence <= sequence:
            if reconciliation.superseded_id:
                superseded.add(reconciliation.superseded_id)
            superseded.discard(reconciliation.standing_id)
    return superseded


def _reconciling_faults(
    assignments: list[Assignment], reconciliations: list[Reconciliation]
) -> Iterator[str]:
    superseded = _superseded_by(reconciliations, assignments[-1].sequence if assignments else 0)
    upheld = {reconciliation.standing_id for reconciliation in reconciliations}
    for assignment in assignments:
        name = f"Assignment {assignment.sequence} ({assignment.patient})"
        if (assignment.superseded_for is not None) != (assignment.pk in superseded):
            yield f"{name}: whether it stands is not what the reconciliations say."
        if assignment.was_lost and assignment.pk not in upheld:
            yield f"{name}: it was entered by hand, with no evidence on record."


def _input_faults(assignment: Assignment, ledger: Ledger, vectors: list[AllocationVector]) -> Iterator[str]:
    subject = assignment.patient
    at = assignment.randomized_at
    is_misdated = assignment.superseded_for is None and subject.enrolled_at != at
    if is_misdated or subject.first_site_number != assignment.site_number:
        yield "its time or site is not the subject's"
    if assignment.covariates != {
        name: assignment.facts["numbers"].get(name) for name in ledger.rule.covariates
    }:
        yield "its covariates are not those of its frozen facts"
    if assignment.target != target_of(ledger, assignment.vector):
        yield "its target is not the one it cites"
    surely = [None, *(each for each in vectors if each.published_at <= at - PUBLISHING_SLACK)][-1]
    perhaps = [each for each in vectors if abs(each.published_at - at) <= PUBLISHING_SLACK]
    if assignment.vector not in ([None] if ledger.in_burn_in else [surely, *perhaps]):
        yield "it cites a vector that was not in force"


def _draw_faults(assignment: Assignment, ledger: Ledger) -> Iterator[str]:
    if assignment.was_lost:
        # It rests on its evidence, and has no draw.
        return
    if envelope := assignment.envelope:
        if (envelope.site.number, envelope.draw, envelope.target) != (
            assignment.patient.first_site_number,
            assignment.draw,
            assignment.probabilities,
        ):
            yield "it differs from its envelope"
    else:
        weighing = ledger.weigh(candidate_of(assignment), assignment.target)
        if {name: list(votes) for name, votes in weighing.votes.items()} != assignment.votes:
            yield "its votes do not replay"
        if (list(weighing.base), list(weighing.probabilities)) != (assignment.base, assignment.probabilities):
            yield "its probabilities do not replay"
    if not _draws_to(assignment.probabilities, assignment.draw, assignment.arm):
        yield "its draw does not give its arm"


def _draws_to(probabilities: Sequence[float], draw: float, arm: int) -> bool:
    try:
        return pick(probabilities, draw) == arm
    except (ValueError, TypeError):
        return False


def _trail_faults(assignments: list[Assignment], vectors: list[AllocationVector]) -> Iterator[str]:
    """A draw rewritten together with its arm would replay, and so would a list cut off at its end."""
    tables = {Assignment._meta.db_table: "Assignment", AllocationVector._meta.db_table: "Vector"}
    stored: dict[tuple[str, int | None], dict[str, object]] = {
        ("Assignment", each.pk): {"arm": each.arm, "draw": each.draw, "patient": each.patient.pk}
        for each in assignments
    }
    stored |= {("Vector", each.pk): {"shares": each.shares} for each in vectors}
    for entry in AuditEntry.objects.filter(table_name__in=tables, operation="insert").order_by("pk"):
        kind, written = tables[entry.table_name], entry.new or {}
        written = written | {"patient": written.get("subject_id") or written.get("superseded_for_id")}
        name = f"{kind} {written.get('sequence') or written.get('source')}"
        if (row := stored.pop((kind, entry.row_id), None)) is None:
            yield f"{name}: it is in the audit trail but no longer stored."
        elif any(written.get(column) != value for column, value in row.items()):
            yield f"{name}: it differs from its audit entry."
    for kind, key in stored:
        yield f"{kind} with the key {key}: it has no audit entry."
