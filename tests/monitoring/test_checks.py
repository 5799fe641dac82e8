from datetime import UTC, datetime, timedelta

import pytest

from crfs.actions.dcrs import move_dcrs
from crfs.actions.locks import lock_data
from crfs.controls.locks import Locked
from crfs.models import Dcr, Lock, Record
from hobit import clock
from hobit.accounts.permissions import NotAllowed
from hobit.audit.actions import WORKER
from monitoring import tasks
from monitoring.actions.checks import check_subject, request_checks
from monitoring.models import CheckRun
from tests.helpers import at_once, enroll, facts, save


@pytest.fixture
def motor(coordinator):
    """Corrects the motor score, which a check compares with the GCS frozen at randomization."""
    subject = enroll(coordinator).subject
    typed = facts()
    stored = Record.objects.get(subject=subject).values
    typed |= {name: stored[name] for name in ("injured_at", "admitted_at", "consented_at")}

    def correct(score, check=True):
        save(subject, "screening", "eligibility", typed | {"gcs_motor": score}, coordinator, reason="Chart")
        if check:
            check_subject(subject=subject, by=WORKER)
        return list(Dcr.objects.order_by("pk").values_list("status", flat=True))

    correct.subject = subject
    return correct


def take(step, by):
    move_dcrs(dcrs=[Dcr.objects.latest("pk")], step=step, text="Because", by=by)


def test_a_failure_is_proposed_once_and_the_site_sees_it_only_when_issued(motor, user, browse):
    assert (motor("4"), motor("3"), motor("3"), motor("2")) == ([], ["proposed"], ["proposed"], ["proposed"])
    address = Dcr.objects.get().address
    assert [browse(role).get(address).status_code for role in ("coordinator", "monitor", "data_manager")] == [
        404,
        404,
        200,
    ]
    take("issue", user("data_manager"))
    assert browse("coordinator").get(address).status_code == 200


@pytest.mark.parametrize("steps", [[], ["issue"]])
def test_it_closes_itself_when_the_data_is_fixed_and_is_raised_afresh_if_the_fault_returns(
    steps, motor, user
):
    motor("3")
    for step in steps:
        take(step, user("data_manager"))
    assert (motor("4"), motor("3")) == (["closed"], ["closed", "proposed"])


@pytest.mark.parametrize(
    ("steps", "status"),
    [(["dismiss"], "dismissed"), (["issue", "close"], "closed"), (["issue", "cancel"], "cancelled")],
)
def test_values_that_a_person_has_ruled_on_are_not_raised_again_but_others_are(steps, status, motor, user):
    motor("3")
    for step in steps:
        take(step, user("data_manager"))
    assert (motor("3"), motor("2")) == ([status], [status, "proposed"])


@pytest.mark.parametrize("whole_subject", [False, True])
def test_a_failure_in_locked_data_is_proposed_and_can_be_dismissed_but_not_issued(whole_subject, motor, user):
    manager = user("data_manager")
    motor("3", check=False)
    lock_data(subject=motor.subject, record=None if whole_subject else Record.objects.get(), by=manager)
    check_subject(subject=motor.subject, by=WORKER)
    with pytest.raises(Locked):
        take("issue", manager)
    take("dismiss", manager)
    assert Dcr.objects.get().status == "dismissed"


def test_nothing_is_proposed_under_the_final_lock(motor, user):
    motor("3", check=False)
    Lock.objects.create(is_final=True, locked_at=clock.now(), locked_by=user("data_manager"))
    check_subject(subject=motor.subject, by=WORKER)
    assert not Dcr.objects.exists()


def test_a_recent_change_is_checked_without_waiting_for_the_night(motor):
    motor("3", check=False)
    with clock.pretend(clock.now() + timedelta(minutes=5)):
        tasks.recheck_recent_changes()
    assert not Dcr.objects.exists()
    tasks.recheck_recent_changes()
    assert Dcr.objects.exists()


def test_the_checks_run_once_a_night_and_on_demand(user):
    for day, hour in ((1, 9), (1, 23), (2, 7), (2, 8)):
        with clock.pretend(datetime(2030, 1, day, hour, tzinfo=UTC)):
            tasks.run_due_checks()
    assert [run.night.day for run in CheckRun.objects.order_by("pk")] == [1, 2]
    assert request_checks(by=user("data_manager")) == request_checks(by=user("data_manager"))
    with pytest.raises(NotAllowed):
        request_checks(by=user("monitor"))


def test_one_subjects_error_stops_neither_the_run_nor_goes_unseen(motor, coordinator, browse, monkeypatch):
    motor("3", check=False)
    broken = enroll(coordinator).subject
    monkeypatch.setattr(
        tasks,
        "check_subject",
        lambda subject, by: 1 / 0 if subject == broken else check_subject(subject=subject, by=by),
    )
    tasks.run_due_checks()
    assert CheckRun.objects.get().proposed == 1
    assert f"Could not check</span> {broken}" in browse("data_manager").get("/checks/").text


def test_workers_at_once_propose_once(committing, motor):
    motor("3", check=False)
    at_once([tasks.run_due_checks, tasks.recheck_recent_changes] * 3)
    assert (Dcr.objects.count(), CheckRun.objects.count()) == (1, 1)
