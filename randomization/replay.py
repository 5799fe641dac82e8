"""Works every assignment out again from what is stored. No message names an arm."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

from hobit.audit.models import AuditEntry
from hobit.trial.models import StudyVersion, Subject
from randomization.balance import Ledger, Rule, pick
from randomization.models import AllocationVector, Assignment, Envelope
from randomization.state import candidate_of, ledger_of, target_of

# A vector is dated a moment before its commit makes it visible, and servers' clocks differ a little.
PUBLISHING_SLACK = timedelta(minutes=1)


def replay() -> Iterator[str]:
    """Each fault found; nothing if all is well."""
    assignments = list(
        Assignment.objects.select_related("subject__site", "vector", "envelope__site").order_by("sequence")
    )
    vectors = list(AllocationVector.objects.order_by("pk"))
    maximum = max(version.content["trial"]["max_subjects"] for version in StudyVersion.objects.all())
    ledger = None
    for position, assignment in enumerate(assignments, start=1):
        name = f"Assignment {assignment.sequence} ({assignment.subject})"
        try:
            rule = Rule.from_json(assignment.rule)
            if ledger is None or ledger.rule != rule:
                ledger = ledger_of(rule, assignments[: position - 1])
            faults = [*_input_faults(assignment, ledger, vectors), *_draw_faults(assignment, ledger)]
            ledger.add(candidate_of(assignment), assignment.arm, assignment.target)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            yield f"{name}: it is malformed ({error}), so the assignments after it cannot be replayed."
            break
        if assignment.sequence != (assignments[position - 2].sequence if position > 1 else 0) + 1:
            faults.append("the assignment before it is missing")
        if assignment.sequence > maximum and assignment.envelope is None:
            faults.append("it overruns the maximum without an envelope")
        yield from (f"{name}: {fault}." for fault in faults)
    for subject in Subject.objects.filter(assignment=None).exclude(enrolled_at=None):
        yield f"{subject} is enrolled but has no assignment."
    for envelope in Envelope.objects.select_related("site"):
        if not _draws_to(envelope.target, envelope.draw, envelope.arm):
            yield f"Envelope {envelope.number} of {envelope.site}: its draw does not give its arm."
    yield from _trail_faults(assignments, vectors)


def _input_faults(assignment: Assignment, ledger: Ledger, vectors: list[AllocationVector]) -> Iterator[str]:
    subject, at = assignment.subject, assignment.randomized_at
    if (subject.enrolled_at, subject.first_site_number) != (at, assignment.site_number):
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
    if envelope := assignment.envelope:
        if (envelope.site.number, envelope.draw, envelope.target) != (
            assignment.subject.first_site_number,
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
        ("Assignment", each.pk): {"arm": each.arm, "draw": each.draw, "subject_id": each.subject_id}
        for each in assignments
    }
    stored |= {("Vector", each.pk): {"shares": each.shares} for each in vectors}
    for entry in AuditEntry.objects.filter(table_name__in=tables, operation="insert").order_by("pk"):
        kind, written = tables[entry.table_name], entry.new or {}
        name = f"{kind} {written.get('sequence') or written.get('source')}"
        if (row := stored.pop((kind, entry.row_id), None)) is None:
            yield f"{name}: it is in the audit trail but no longer stored."
        elif any(written.get(column) != value for column, value in row.items()):
            yield f"{name}: it differs from its audit entry."
    for kind, key in stored:
        yield f"{kind} with the key {key}: it has no audit entry."
