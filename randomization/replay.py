"""Works every assignment out again from what is stored, to verify it. No message names an arm."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from hobit.audit.models import AuditEntry
from hobit.trial.models import StudyVersion, Subject
from randomization.arm_status import closed_after, signed_orders
from randomization.balance import Ledger, Rule, pick
from randomization.models import AllocationVector, ArmOrder, Assignment, Envelope, Reconciliation
from randomization.state import candidate_of, ledger_of, target_of

# A vector is dated a moment before its commit makes it visible, and servers' clocks differ a little.
PUBLISHING_SLACK = timedelta(minutes=1)


def replay() -> Iterator[str]:
    """Yield a message for each fault in the stored randomization, and nothing if all of it replays."""
    related = ("subject__site", "superseded_for__site", "vector", "envelope__site")
    assignments = list(Assignment.with_superseded.select_related(*related).order_by("sequence"))
    reconciliations = list(Reconciliation.objects.order_by("pk"))
    vectors = list(AllocationVector.objects.order_by("pk"))
    orders = list(signed_orders())

    yield from _assignment_faults(assignments, reconciliations, vectors, orders)
    yield from _reconciliation_faults(assignments, reconciliations)
    for subject in Subject.objects.filter(assignment=None).exclude(enrolled_at=None):
        yield f"{subject} is enrolled but has no assignment."
    for envelope in Envelope.objects.select_related("site"):
        if not _draw_gives_arm(envelope.target, envelope.draw, envelope.arm):
            yield f"Envelope {envelope.number} of {envelope.site}: its draw does not give its arm."
    if Envelope.objects.filter(assignment=None, voided_at=None, arm__in=closed_after(orders)).exists():
        yield "An envelope that is neither used nor void holds an arm that is closed."
    yield from _audit_trail_faults(assignments, vectors)


def _assignment_faults(
    assignments: list[Assignment],
    reconciliations: list[Reconciliation],
    vectors: list[AllocationVector],
    orders: list[ArmOrder],
) -> Iterator[str]:
    """Check each assignment in turn against a ledger of those that counted when it was made."""
    # An amendment can change the maximum, so allow the highest that the study has ever had.
    max_subjects = max(version.content["trial"]["max_subjects"] for version in StudyVersion.objects.all())
    ledger = None
    keys_left_out: set[int] = set()
    previous_sequence = 0
    for position, assignment in enumerate(assignments):
        name = _name_of(assignment)
        superseded_keys = _superseded_keys(reconciliations, previous_sequence)
        try:
            rule = Rule.from_json(assignment.rule)
            # A ledger can only be added to, so an amended rule or a reconciliation needs a new one.
            if ledger is None or ledger.rule != rule or superseded_keys != keys_left_out:
                keys_left_out = superseded_keys
                counted = [earlier for earlier in assignments[:position] if earlier.pk not in keys_left_out]
                ledger = ledger_of(rule, counted)
            ledger.closed_arms = _closed_before(assignment, orders)
            faults = list(_input_faults(assignment, ledger, vectors))
            faults.extend(_draw_faults(assignment, ledger))
            if ledger.size >= max_subjects and assignment.envelope is None and not assignment.was_lost:
                faults.append("it overruns the maximum without an envelope")
            ledger.add(candidate_of(assignment), assignment.arm, assignment.target)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            yield f"{name}: it is malformed ({error}), so the assignments after it cannot be replayed."
            return
        if assignment.sequence != previous_sequence + 1:
            faults.append("the assignment before it is missing")
        previous_sequence = assignment.sequence
        for fault in faults:
            yield f"{name}: {fault}."


def _closed_before(assignment: Assignment, orders: list[ArmOrder]) -> frozenset[int]:
    """Return the arms that were closed when the assignment was recorded. Its number decides, not a clock."""
    return closed_after(order for order in orders if (order.last_sequence or 0) < assignment.sequence)


def _name_of(assignment: Assignment) -> str:
    return f"Assignment {assignment.sequence} ({assignment.patient})"


def _superseded_keys(reconciliations: list[Reconciliation], sequence: int) -> set[int]:
    """Return the keys of the assignments that were superseded when the one after `sequence` was made."""
    superseded = set()
    for reconciliation in reconciliations:
        if reconciliation.last_sequence <= sequence:
            if reconciliation.superseded_id:
                superseded.add(reconciliation.superseded_id)
            superseded.discard(reconciliation.standing_id)
    return superseded


def _reconciliation_faults(
    assignments: list[Assignment], reconciliations: list[Reconciliation]
) -> Iterator[str]:
    last_sequence = assignments[-1].sequence if assignments else 0
    superseded_keys = _superseded_keys(reconciliations, last_sequence)
    upheld_keys = {reconciliation.standing_id for reconciliation in reconciliations}
    for assignment in assignments:
        name = _name_of(assignment)
        is_superseded = assignment.superseded_for is not None
        should_be_superseded = assignment.pk in superseded_keys
        if is_superseded != should_be_superseded:
            yield f"{name}: whether it stands is not what the reconciliations say."
        if assignment.was_lost and assignment.pk not in upheld_keys:
            yield f"{name}: it was entered by hand, with no evidence on record."


def _input_faults(assignment: Assignment, ledger: Ledger, vectors: list[AllocationVector]) -> Iterator[str]:
    """Check what the draw started from: the time, the site, the covariates and the target."""
    subject = assignment.patient
    is_misdated = assignment.superseded_for is None and subject.enrolled_at != assignment.randomized_at
    if is_misdated or subject.first_site_number != assignment.site_number:
        yield "its time or site is not the subject's"
    frozen_covariates = {name: assignment.facts["numbers"].get(name) for name in ledger.rule.covariates}
    if assignment.covariates != frozen_covariates:
        yield "its covariates are not those of its frozen screening data"
    if assignment.target != target_of(ledger, assignment.vector):
        yield "its target is not the one it cites"
    if assignment.vector not in _vectors_possibly_in_force(ledger, vectors, assignment.randomized_at):
        yield "it cites a vector that was not in force"


def _vectors_possibly_in_force(
    ledger: Ledger, vectors: list[AllocationVector], instant: datetime
) -> list[AllocationVector | None]:
    """Return each vector that a draw at this instant could have read. None stands for no vector."""
    if ledger.in_burn_in:
        return [None]
    last_published_before = None
    published_about_then = []
    for vector in vectors:
        if vector.published_at <= instant - PUBLISHING_SLACK:
            last_published_before = vector
        if abs(vector.published_at - instant) <= PUBLISHING_SLACK:
            published_about_then.append(vector)
    return [last_published_before, *published_about_then]


def _draw_faults(assignment: Assignment, ledger: Ledger) -> Iterator[str]:
    """Check that the stored probabilities follow from the inputs, and the arm from the draw."""
    if assignment.was_lost:
        # It rests on its evidence, and has no draw.
        return
    envelope = assignment.envelope
    if envelope:
        matches_envelope = (
            envelope.site.number == assignment.patient.first_site_number
            and envelope.draw == assignment.draw
            and envelope.target == assignment.probabilities
        )
        if not matches_envelope:
            yield "it differs from its envelope"
    else:
        weighing = ledger.weigh(candidate_of(assignment), assignment.target)
        # The stored values are JSON, which has lists where the weighing has tuples.
        replayed_votes = {name: list(votes) for name, votes in weighing.votes.items()}
        if replayed_votes != assignment.votes:
            yield "its votes do not replay"
        if list(weighing.base) != assignment.base or list(weighing.probabilities) != assignment.probabilities:
            yield "its probabilities do not replay"
    if not _draw_gives_arm(assignment.probabilities, assignment.draw, assignment.arm):
        yield "its draw does not give its arm"


def _draw_gives_arm(probabilities: Sequence[float], draw: float, arm: int) -> bool:
    try:
        return pick(probabilities, draw) == arm
    except (ValueError, TypeError):
        return False


def _audit_trail_faults(assignments: list[Assignment], vectors: list[AllocationVector]) -> Iterator[str]:
    """Compare each row with the audit entry of its insertion.

    This finds what a replay cannot: a draw rewritten together with its arm, or the last rows deleted.
    """
    kind_by_table = {Assignment._meta.db_table: "Assignment", AllocationVector._meta.db_table: "Vector"}
    unmatched_rows: dict[tuple[str, int | None], dict[str, object]] = {}
    for assignment in assignments:
        unmatched_rows["Assignment", assignment.pk] = {
            "arm": assignment.arm,
            "draw": assignment.draw,
            "patient": assignment.patient.pk,
        }
    for vector in vectors:
        unmatched_rows["Vector", vector.pk] = {"shares": vector.shares}

    insertions = AuditEntry.objects.filter(table_name__in=kind_by_table, operation="insert")
    for entry in insertions.order_by("pk"):
        kind = kind_by_table[entry.table_name]
        audited = dict(entry.new or {})
        # Superseding moves the patient from one of these columns to the other.
        audited["patient"] = audited.get("subject_id") or audited.get("superseded_for_id")
        identifier = audited.get("sequence") or audited.get("source")
        row = unmatched_rows.pop((kind, entry.row_id), None)
        if row is None:
            yield f"{kind} {identifier}: it is in the audit trail but no longer stored."
        elif any(audited.get(column) != value for column, value in row.items()):
            yield f"{kind} {identifier}: it differs from its audit entry."
    for kind, key in unmatched_rows:
        yield f"{kind} with the key {key}: it has no audit entry."
