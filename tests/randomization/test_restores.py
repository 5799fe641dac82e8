"""A restore closes randomization, and the assignments that it lost come back on evidence."""

from datetime import timedelta

import pytest

from hobit.accounts.permissions import NotAllowed
from hobit.audit.actions import WORKER
from hobit.errors import Refused
from hobit.outbox.models import Mail
from hobit.trial.models import Subject
from monitoring.actions.checks import check_subject
from randomization.actions.assignment import randomize
from randomization.actions.enrollment import set_enrollment
from randomization.actions.reconciling import (
    LostAssignment,
    close_after_restore,
    reconcile,
    reopen_after_restore,
)
from randomization.models import Assignment, EnrollmentState
from reports.selectors.data_cut import take_cut
from tests.helpers import enroll, facts, inputs_of, screen
from tests.randomization.orders import order, propose
from tests.randomization.two_arms import NOW, assert_all_agrees, at, name_of, open_envelope

pytestmark = pytest.mark.usefixtures("stopped_clock")


@pytest.fixture
def restored(coordinator):
    """To 13:00, at 15:00. Gives a patient who was screened by then."""
    screened = screen(coordinator)
    with at(120):
        close_after_restore(data_until=NOW, by=WORKER)
        yield screened


def lost(subject_or_id, site, arm, minute=30, **covariates):
    return LostAssignment(site, str(subject_or_id), arm, NOW + timedelta(minutes=minute), covariates)


def test_a_restore_closes_randomization_until_the_statistician_reopens_it(
    restored, coordinator, user, browse
):
    told = Mail.objects.filter(title__contains="do not randomize")
    assert {mail.recipient.partition("@")[0] for mail in told} == {
        f"{role}{site}" for role in ("coordinator", "investigator") for site in ("", "2", "3")
    }
    assert "2 Jun 2025, 13:00 CDT" in told.get(recipient=coordinator.email).body
    assert "The system was restored" in browse("coordinator").get("/").text
    manager = user("project_manager")
    for state in (EnrollmentState.PAUSED, EnrollmentState.OPEN):
        set_enrollment(site=None, state=state, reason="Trying", by=manager)
    with pytest.raises(Refused, match="closed after a restore"):
        randomize(subject=restored, revision=1, by=coordinator)
    with pytest.raises(NotAllowed):
        reopen_after_restore(reason="All is well", by=manager)

    order(4)
    propose(5)
    client = browse("statistician")
    page = client.post("/reconcile/", {"reason": "Every site has answered"}).text
    assert "before you reopen randomization" in page
    assert "(NBH): <strong>suspended</strong> since" in page
    assert "(2.5 ATA): open. <strong>An order awaits" in page
    assert not Mail.objects.filter(body__contains="You can randomize again").exists()

    client.post("/reconcile/", {"reason": "Every site has answered", "arms_are_right": "on"})
    assert Mail.objects.filter(body__contains="You can randomize again").count() == 6
    assert enroll(coordinator, age="40").sequence == 1


def test_lost_assignments_come_back_with_their_arms_ids_and_times(
    restored, site, coordinator, statistician, browse
):
    client = browse("statistician")
    reconcile(standing=lost(restored, site, 3), evidence="Printout", by=statistician)
    sent = {
        "site": "1",
        "study_id": "hb-cdf346",
        "arm": "5",
        "day": "2025-06-02",
        "time": "1410",
        "evidence": "Printout",
    }
    for _ in range(2):
        assert (
            client.post("/reconcile/lost/", sent | {"covariate_age": "61", "covariate_gcs": "4"}).status_code
            == 302
        )
    found = [
        (
            assignment.subject.study_id,
            assignment.arm,
            assignment.covariates,
            assignment.subject.enrolled_at - NOW,
        )
        for assignment in Assignment.objects.order_by("sequence")
    ]
    assert found == [
        (restored.study_id, 3, {"age": 34, "gcs": 6}, timedelta(minutes=30)),
        ("HB-CDF346", 5, {"age": 61, "gcs": 4}, timedelta(minutes=70)),
    ]
    assert "On evidence" in client.get("/allocation/").text
    assert len(take_cut(WORKER).progress) == 2

    bedside = browse("coordinator")
    assert name_of(5) in bedside.get("/subjects/HB-CDF346/").text
    address = "/subjects/HB-CDF346/forms/screening/eligibility/"
    assert address in bedside.get("/work/?status=due").text
    with at(60):
        typed = facts(age="61")
    assert (
        bedside.post(address, inputs_of(bedside.get(address)) | typed | {":do": "submit"}).status_code == 302
    )
    reopen_after_restore(reason="Every site has answered", by=statistician)
    enroll(coordinator, age="40")
    for subject in Subject.objects.all():
        check_subject(subject=subject, by=WORKER)
    assert_all_agrees()


def test_a_lost_assignment_supersedes_a_later_one_and_a_slip_in_it_can_be_mended(
    restored, site, envelope, coordinator, statistician
):
    open_envelope(restored, envelope, 100, coordinator)
    for arm in (4, 3):
        reconcile(standing=lost(restored, site, arm), evidence="Printout", by=statistician)
        assert Assignment.objects.get().arm == arm
    assert Assignment.with_superseded.count() == 3
    assert_all_agrees()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"minute": -5}, "Check the time"),
        ({"minute": 121}, "Check the time"),
        ({"arm": 9}, "numbered from 1 to 8"),
        ({"subject_or_id": "HB-CDF34O"}, "not a study ID"),
        ({"weight": 80}, "not one of the covariates"),
    ],
)
def test_evidence_that_cannot_be_right_is_refused(restored, site, statistician, change, message):
    with pytest.raises(Refused, match=message):
        entered = lost(**{"subject_or_id": restored, "site": site, "arm": 3} | change)
        reconcile(standing=entered, evidence="Printout", by=statistician)
    assert not Assignment.with_superseded.exists()


def test_nobody_enters_an_arm_by_hand_without_a_restore_evidence_and_the_role(site, user, statistician):
    entered = lost("HB-CDF346", site, 3, minute=0)
    with pytest.raises(NotAllowed):
        reconcile(standing=entered, evidence="Printout", by=user("data_manager"))
    with pytest.raises(Refused, match="evidence"):
        reconcile(standing=entered, evidence="", by=statistician)
    with pytest.raises(Refused, match="never been restored"):
        reconcile(standing=entered, evidence="Printout", by=statistician)
