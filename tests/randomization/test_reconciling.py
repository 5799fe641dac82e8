"""Of two assignments for one patient, one stands and the other counts toward nothing."""

import re
from contextlib import suppress
from datetime import timedelta
from uuid import uuid4

import pytest
from django.db import IntegrityError, transaction
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from adaptive.responses import subject_rows
from crfs.actions.locks import lock_data
from hobit.audit.actions import WORKER
from hobit.audit.models import AuditEntry
from hobit.errors import Refused
from hobit.outbox.models import Mail
from hobit.trial.models import Subject
from monitoring.actions.checks import check_subject
from randomization.actions.assignment import randomize
from randomization.actions.envelopes import NeedsConfirmation, issue_envelopes
from randomization.actions.receipts import show_assignment
from randomization.actions.reconciling import (
    reconcile,
)
from randomization.actions.screening import current_failure, reopen_screening
from randomization.models import Assignment, Reconciliation
from randomization.replay import replay
from randomization.selectors import unconfirmed_reconciliations
from randomization.state import current_ledger
from reports.selectors.data_cut import take_cut
from tests.helpers import behind_the_triggers, enroll, save, screen
from tests.randomization.two_arms import (
    IN_ENVELOPE,
    NOW,
    ONLINE,
    assert_all_agrees,
    at,
    name_of,
    names_an_arm,
    open_envelope,
)

pytestmark = pytest.mark.usefixtures("stopped_clock")


def test_an_envelope_supersedes_a_draw_that_nobody_saw(drawn, envelope, browse, statistician):
    with at(10):
        sent = {"number": "1", "code": envelope.code, "day": "2025-06-02", "time": "13:02"}
        page = browse("coordinator").post(
            f"/screening/patients/{drawn}/envelope/",
            {f"envelope-{name}": value for name, value in sent.items()},
            follow=True,
        )
        assert name_of(IN_ENVELOPE) in page.text and name_of(ONLINE) not in page.text
        check_subject(subject=Subject.objects.get(), by=WORKER)
        assert [arm for _, arm, _ in subject_rows()] == [IN_ENVELOPE]
    drawn.refresh_from_db()
    assert (drawn.assignment.arm, drawn.enrolled_at) == (IN_ENVELOPE, NOW + timedelta(minutes=2))
    assert Assignment.with_superseded.get(superseded_for=drawn).arm == ONLINE
    assert (current_ledger().quota_left(ONLINE), current_ledger().quota_left(IN_ENVELOPE)) == (6, 5)
    assert drawn.deviations.get().label == "Two assignments for one patient"
    told = Mail.objects.get(title__contains="two assignments")
    assert told.recipient == statistician.email and not names_an_arm(told.body)
    assert_all_agrees()


@pytest.mark.parametrize(("opened", "stands"), [(2, IN_ENVELOPE), (5, ONLINE), (6, ONLINE)])
def test_once_both_are_known_the_one_learned_first_stands(
    drawn, envelope, coordinator, browse, opened, stands
):
    with at(5.5):
        show_assignment(subject=drawn, by=coordinator)
    with at(10):
        with pytest.raises(NeedsConfirmation, match="randomized already"):
            open_envelope(drawn, envelope, opened, coordinator)
        for _ in range(2):
            assert open_envelope(drawn, envelope, opened, coordinator, confirmed=True).arm == stands
        assert "call the statistician now" in browse("coordinator").get(f"/subjects/{drawn}/").text
        assert "Used" in browse("coordinator").get("/screening/sites/1/envelopes/").text
    assert Reconciliation.objects.count() == 1
    warnings = Mail.objects.filter(title__contains="assigned twice")
    assert len(warnings) == 2 and not any(names_an_arm(mail.body) for mail in warnings)
    assert_all_agrees()


def test_the_statistician_reverses_the_rule_on_evidence_and_later_draws_replay(
    drawn, envelope, coordinator, browse
):
    show_assignment(subject=drawn, by=coordinator)
    with at(10):
        open_envelope(drawn, envelope, 3, coordinator, confirmed=True)
        enroll(coordinator, age="50")
        client = browse("statistician")
        assert "Two assignments for one patient" in client.get("/").text
        address = re.search(r"/reconcile/\d+/", client.get("/reconcile/").text)[0]
        assert "This field is required" in client.post(address, {"standing": envelope.assignment.pk}).text
        for _ in range(2):
            client.post(address, {"standing": envelope.assignment.pk, "evidence": "The page never loaded"})
        enroll(coordinator, age="60")
        assert "call the statistician" not in browse("coordinator").get(f"/subjects/{drawn}/").text
        assert "never loaded" not in browse("data_manager").get("/audit/", {"subject": drawn}).text
    assert Assignment.objects.get(subject=drawn).arm == IN_ENVELOPE
    assert (Reconciliation.objects.count(), unconfirmed_reconciliations().count()) == (2, 0)
    entry = AuditEntry.objects.filter(table_name="randomization_assignment", operation="update").latest("pk")
    assert entry.reason.startswith("Reconciled") and entry.user_id == Reconciliation.objects.last().made_by_id
    assert Mail.objects.filter(title__contains="has been settled").count() == 2
    assert_all_agrees()


def test_a_second_entry_of_one_patient_leaves_the_trial_for_good(coordinator, statistician, browse):
    first = enroll(coordinator)
    double = enroll(coordinator)
    labs = save(double.subject, "day1", "labs", {"labs_done": "0"}, coordinator)
    sent = {
        "standing": first.subject.study_id.lower(),
        "superseded": double.subject,
        "evidence": "Same chart",
    }
    client = browse("statistician")
    assert "1 record(s) besides its screening" in client.post("/reconcile/double/", sent).text
    assert Assignment.objects.count() == 2

    address = f"/subjects/{double.subject}/forms/day1/labs/{labs.instance}/remove/"
    browse("coordinator").post(address, {"reason": "Entered twice"})
    assert client.post("/reconcile/double/", sent).status_code == 302
    assert current_failure(double.subject).reasons == ["The same patient was entered twice"]
    assert len(take_cut(WORKER).progress) == 1
    reopen_screening(subject=double.subject, reason="By mistake", by=coordinator)
    with pytest.raises(Refused, match="second entry"):
        randomize(subject=double.subject, revision=1, by=coordinator)
    assert_all_agrees()

    reconcile(standing=double, superseded=first, evidence="The other way round", by=statistician)
    assert Assignment.objects.get() == double
    assert_all_agrees()


def test_a_locked_subject_is_not_settled(coordinator, user, statistician):
    first = enroll(coordinator)
    double = enroll(coordinator)
    lock_data(subject=double.subject, by=user("data_manager"))
    with pytest.raises(Refused, match="locked"):
        reconcile(standing=first, superseded=double, evidence="Same chart", by=statistician)


def test_without_a_reconciliation_nothing_sets_an_assignment_aside_and_replay_sees_it(subject, coordinator):
    other = screen(coordinator, age="50")
    for rows, change in (
        (Assignment.objects, {"subject": None, "superseded_for": subject}),
        (Assignment.objects, {"subject": other}),
        (Assignment.objects, {"shown_at": None}),
        (Subject.objects.filter(pk=subject.pk), {"enrolled_at": None}),
        (Subject.objects.filter(pk=subject.pk), {"is_arm_unseen": True}),
    ):
        with pytest.raises(IntegrityError, match="frozen"), transaction.atomic():
            rows.update(**change)
    behind_the_triggers(
        "UPDATE randomization_assignment SET superseded_for_id = subject_id, subject_id = NULL"
    )
    assert "not what the reconciliations say" in " ".join(replay())


STEPS = st.lists(
    st.tuples(
        st.sampled_from(["draw", "unseen", "envelope", "settle"]), st.integers(0, 20), st.integers(0, 20)
    ),
    min_size=8,
    max_size=16,
)


@settings(max_examples=4, suppress_health_check=list(HealthCheck))
@given(steps=STEPS)
def test_any_mix_of_draws_envelopes_and_settlements_replays(
    amend_study, site, coordinator, statistician, steps
):
    """Burn-in is short, so that setting one aside can take the trial back into it."""
    amend_study({"burn_in = 11": "burn_in = 1", "burn_in = 6": "burn_in = 1"})
    with transaction.atomic():
        for number in range(6):
            enroll(coordinator, age=str(20 + number))
        for minute, (step, one, other) in enumerate(steps, start=1):
            made = list(Assignment.with_superseded.order_by("pk"))
            with at(minute), suppress(Refused):
                if step in ("draw", "unseen"):
                    patient = screen(coordinator, age=str(30 + minute))
                    randomize(subject=patient, revision=1, is_shown=step == "draw", by=coordinator)
                elif step == "envelope":
                    [envelope] = issue_envelopes(site=site, count=1, batch=uuid4(), by=statistician)
                    open_envelope(made[-1 - one % 3].patient, envelope, minute, coordinator, confirmed=True)
                else:
                    pair = {"standing": made[one % len(made)], "superseded": made[other % len(made)]}
                    reconcile(evidence="Evidence", by=statistician, **pair)
        assert_all_agrees()
        transaction.set_rollback(True)
