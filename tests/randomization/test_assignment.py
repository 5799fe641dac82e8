import random
import re
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest
from django.db import IntegrityError, transaction

from hobit import clock
from hobit.accounts.actions import create_user, grant_role
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.errors import Refused
from hobit.outbox.models import Mail
from hobit.outbox.tasks import send_due_mail
from hobit.trial.models import Subject
from hobit.trial.study import current_study
from randomization.actions import assignment as actions
from randomization.actions.assignment import publish_vector
from randomization.actions.enrollment import set_enrollment
from randomization.models import ArmCode, Assignment, EnrollmentState
from randomization.replay import replay
from tests.helpers import behind_the_triggers, enroll, enroll_many, facts, save

VECTOR = [0.2, 0.5, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05]


def test_burn_in_is_exact_and_then_the_vector_in_force_is_the_target(coordinator):
    burn_in = enroll_many(coordinator, 53)
    assert Counter(drawn.arm for drawn in burn_in) == {1: 11, **dict.fromkeys(range(2, 9), 6)}
    assert enroll(coordinator).target == pytest.approx([0.2] + [0.8 / 7] * 7)
    vector = publish_vector(shares=VECTOR, source="Test", by=WORKER)
    after = enroll(coordinator)
    assert (after.vector, after.target) == (vector, VECTOR)
    assert max(after.base) == after.base[1]
    assert not any(any(votes) for drawn in burn_in[:16] for votes in drawn.votes.values())
    assert list(replay()) == []


def test_draws_come_from_the_operating_system(coordinator):
    assert isinstance(actions.SYSTEM_RANDOM, random.SystemRandom)
    draws = set()
    for _ in range(2):
        random.seed(1)
        draws.add(enroll(coordinator).draw)
    assert len(draws) == 2


def test_the_deadline_is_true_elapsed_time_from_admission(coordinator, browse):
    with clock.pretend(datetime(2025, 3, 9, 7, 30, tzinfo=UTC)):
        assignments = [enroll(coordinator, major_surgery=surgery) for surgery in "01"]
    pages = [
        browse("coordinator").get(f"/subjects/{drawn.subject}/assignment/").text for drawn in assignments
    ]
    # Admitted at 23:30 CST on the eve of the clocks going forward.
    assert "9 Mar 2025, 06:30 CDT" in pages[0]
    assert "9 Mar 2025, 12:30 CDT" in pages[1]
    assert current_study().arm(assignments[0].arm).treatment in pages[0]


def test_the_values_used_stay_frozen_whatever_is_corrected_later(subject, coordinator):
    save(subject, "screening", "eligibility", facts(age="70", gcs_motor="1"), coordinator, reason="Chart")
    assignment = Assignment.objects.get()
    assert (assignment.covariates, assignment.facts["values"]["age"]) == ({"age": 34, "gcs": 6}, 34)
    assert list(replay()) == []


def test_neither_an_assignment_nor_an_enrolment_can_be_changed(subject):
    for change in (
        lambda: Assignment.objects.update(draw=0),
        lambda: Subject.objects.update(enrolled_at=None),
    ):
        with pytest.raises(IntegrityError, match="frozen"), transaction.atomic():
            change()


@pytest.mark.parametrize(
    ("tampering", "fault"),
    [
        ("SET arm = arm % 8 + 1 WHERE sequence = 3", "Assignment 3 .*its draw does not give its arm"),
        ("SET draw = draw * 0.999999999 WHERE sequence = 3", "Assignment 3: it differs from its audit entry"),
        (
            """SET covariates = '{"age": 1, "gcs": 3}' WHERE sequence = 2""",
            "not those of its frozen screening data",
        ),
        ("SET probabilities = '[1,0,0,0,0,0,0,0]' WHERE sequence = 2", "probabilities do not replay"),
        ("SET votes = '{}' WHERE sequence = 2", "votes do not replay"),
        ("SET target = '[1,0,0,0,0,0,0,0]' WHERE sequence = 2", "target is not the one it cites"),
        ("SET rule = '{}' WHERE sequence = 2", "malformed"),
        ("WHERE sequence = 1", "the assignment before it is missing"),
        ("WHERE sequence = 3", "in the audit trail but no longer stored"),
    ],
)
def test_the_replay_finds_tampering(tampering, fault, coordinator):
    enroll_many(coordinator, 3)
    verb = "UPDATE" if tampering.startswith("SET") else "DELETE FROM"
    behind_the_triggers(f"{verb} randomization_assignment {tampering}")
    assert re.search(fault, "\n".join(replay()))


def test_the_replay_finds_an_assignment_that_ignored_the_vector(amend_study, coordinator, monkeypatch):
    amend_study({"burn_in = 11": "burn_in = 0", "burn_in = 6": "burn_in = 0"})
    publish_vector(shares=VECTOR, source="Test", by=WORKER)
    monkeypatch.setattr(actions, "vector_in_force", lambda ledger: None)
    with clock.pretend(clock.now() + timedelta(hours=1)):
        enroll(coordinator)
    assert "cites a vector that was not in force" in "".join(replay())


def test_assignments_replay_under_the_rule_of_their_day(amend_study, coordinator):
    enroll_many(coordinator, 20)
    amend_study(
        {"imbalance_p = 0.3": "imbalance_p = 0.9", "votes_from_subject = 17": "votes_from_subject = 2"}
    )
    enroll_many(coordinator, 3)
    assert list(replay()) == []


def test_the_command_exits_0_only_while_everything_replays(committing, coordinator, hobit):
    enroll_many(coordinator, 2)
    assert (
        hobit("verify_randomization", env=committing).stdout == "All 2 assignments and 0 envelopes replay.\n"
    )
    with transaction.atomic():
        behind_the_triggers("UPDATE randomization_assignment SET arm = arm % 8 + 1 WHERE sequence = 2")
    result = hobit("verify_randomization", env=committing)
    assert (result.returncode, result.stdout) == (1, "")
    assert "Assignment 2" in result.stderr


@pytest.mark.parametrize(
    "shares", [VECTOR[:7], [0.3, 0.4, *VECTOR[2:]], [0.2, 0.6, *VECTOR[2:]], [0.2, float("nan"), *VECTOR[2:]]]
)
def test_a_malformed_vector_is_never_published(shares, database):
    with pytest.raises(Refused):
        publish_vector(shares=shares, source="Test", by=WORKER)


def test_each_active_arm_has_one_letter_that_never_changes(database):
    codes = dict(ArmCode.objects.values_list("arm", "letter"))
    actions.draw_arm_codes(by=WORKER)
    assert dict(ArmCode.objects.values_list("arm", "letter")) == codes
    assert (sorted(codes), sorted(codes.values())) == ([2, 3, 4, 5, 6, 7, 8], list("ABCDEFG"))


def test_the_mail_goes_to_the_committee_the_site_and_the_data_centre_and_names_no_arm(
    coordinator, site, mailoutbox
):
    primary = create_user(username="primary", name="Primary", email="primary@example.invalid", by=WORKER)
    grant_role(user=primary, role=Role.COORDINATOR, site=site, is_primary=True, by=WORKER)
    subject = enroll(coordinator).subject
    send_due_mail()
    assert sorted(mail.to[0].partition("@")[0] for mail in mailoutbox) == [
        "data_manager",
        "executive",
        "investigator",
        "primary",
    ]
    for mail in mailoutbox:
        assert subject.study_id in mail.body
        assert not any(
            arm.name in mail.subject + mail.body or arm.treatment in mail.body for arm in current_study().arms
        )


@pytest.mark.parametrize("state", [EnrollmentState.PAUSED, EnrollmentState.CLOSED])
def test_enrolment_stops_and_opens_again_at_one_site_or_at_all(state, site, coordinator, user):
    manager = user("project_manager")
    set_enrollment(site=site, state=state, reason="Chamber down", by=manager)
    with pytest.raises(Refused, match=f"{state} at this site"):
        enroll(coordinator)
    enroll(user("coordinator2"))
    assert set(Mail.objects.filter(title__contains=state).values_list("recipient", flat=True)) == {
        "coordinator@example.invalid",
        "investigator@example.invalid",
    }
    set_enrollment(site=None, state=state, reason="Review", by=manager)
    set_enrollment(site=site, state=EnrollmentState.OPEN, reason="Mended", by=manager)
    with pytest.raises(Refused, match=f"{state} at all sites"):
        enroll(coordinator)
    set_enrollment(site=None, state=EnrollmentState.OPEN, reason="Reviewed", by=manager)
    assert enroll(coordinator).sequence == 2


def test_a_site_cannot_change_its_own_enrolment(site, coordinator):
    with pytest.raises(NotAllowed):
        set_enrollment(site=site, state=EnrollmentState.PAUSED, reason="Tired", by=coordinator)


def test_a_site_is_mailed_only_the_state_that_really_holds_there(site, coordinator, user):
    for where, state in [
        (None, "paused"),
        (site, "closed"),
        (site, "open"),
        (site, "paused"),
        (None, "open"),
    ]:
        set_enrollment(site=where, state=EnrollmentState(state), reason="Why", by=user("project_manager"))
    told = Mail.objects.filter(recipient=coordinator.email).order_by("pk")
    assert [mail.title.split()[-4] for mail in told] == ["paused", "closed", "paused"]


def test_a_subject_whom_a_correction_shows_to_be_ineligible_is_flagged(coordinator, browse):
    with clock.pretend(clock.now() - timedelta(days=9)):
        subject = enroll(coordinator).subject
        corrected = facts(age="83")
    assert "not eligible" not in browse("monitor").get(f"/subjects/{subject}/").text
    save(subject, "screening", "eligibility", corrected, coordinator, reason="Chart")
    assert (
        "not eligible at randomization:</strong> Age outside 16 to 65."
        in browse("monitor").get(f"/subjects/{subject}/").text
    )
