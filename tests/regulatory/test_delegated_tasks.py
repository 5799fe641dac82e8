"""Consent, outcome interviews and signing need delegation and training, and a lost role ends them."""

from datetime import date, timedelta
from typing import get_args
from uuid import uuid4

import pytest

from crfs.actions.attestations import sign
from crfs.definitions.folder import read_folder
from crfs.models import Attestation
from demo.staff import make_ready
from hobit import clock
from hobit.accounts.actions import grant_role
from hobit.accounts.actions.accounts import set_active
from hobit.accounts.actions.grants import revoke_role
from hobit.accounts.models import Grant
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER
from hobit.errors import Refused
from hobit.trial.models import Site, Subject
from hobit.trial.study.files import InvalidStudy
from monitoring.actions.checks import check_subject
from regulatory import actions
from regulatory.definition import TaskName
from regulatory.models import Delegation, Rule, Task, Training
from regulatory.readiness import Readiness, require_delegated
from regulatory.upgrading import update_site_files
from tests.helpers import PASSWORD, enroll_in_arm, inputs_of, save_anyway
from tests.monitoring.test_consent import SIGNED

TODAY = date(2025, 6, 2)
NOT_READY = "was not delegated and trained to hold outcome interviews"
KINDS = ("interviewer_not_ready", "consent_not_trained", "consent_not_delegated")


@pytest.fixture
def first_site(database):
    return Site.objects.get(number=1)


@pytest.fixture
def subject(user):
    with clock.pretend(clock.now() - timedelta(90)):
        return enroll_in_arm(1, user("coordinator"))


@pytest.fixture
def forget(user, manager):
    """Withdraw someone's delegation of a task, or their training in a course."""

    def withdraw(name, what):
        delegations = Delegation.objects.filter(user=user(name), task=what)
        for filing in (*delegations, *Training.objects.filter(user=user(name), course=what)):
            actions.withdraw(filing=filing, reason="A mistake", by=manager)

    return withdraw


def interview(subject, by, day=TODAY, visit="month3", respondent="proxy"):
    answers = {"gose_date": str(day), "gose_respondent": respondent}
    if respondent != "unreached":
        answers |= {"gose_alive": "1", "gose_conscious": "0"}
    return save_anyway(subject, visit, "gose", answers, by)


def deviations(subject):
    check_subject(subject=Subject.objects.get(pk=subject.pk), by=WORKER)
    current = subject.deviations.filter(withdrawn_at=None, kind__in=KINDS)
    return list(current.values_list("kind", "occurred_on"))


def open_tasks(user, site):
    delegations = Delegation.objects.filter(user=user, site=site, ended_at=None)
    return sorted(delegations.values_list("task", flat=True))


@pytest.mark.parametrize(
    ("what", "words"), [("sign", "Delegation to sign: missing"), ("gcp", "Good clinical practice: missing")]
)
def test_signing_without_delegation_or_training_is_refused(what, words, subject, user, forget, browse):
    forget("investigator", what)
    page = browse("investigator").get(f"/subjects/{subject}/sign/").text
    assert words in page
    assert 'name="password"' not in page
    with pytest.raises(Refused, match=f"You cannot sign now.*{words}. Ask the project manager"):
        sign(
            records=list(subject.records.all()),
            as_casebook=True,
            signing=uuid4(),
            username="investigator",
            password=PASSWORD,
            by=user("investigator"),
        )
    assert not Attestation.objects.exists()


def test_a_course_counts_only_for_its_own_tasks(first_site, user, forget):
    forget("assessor", "outcome_interview")
    require_delegated(user("assessor"), first_site, Task.SIGN)
    with pytest.raises(Refused, match="GOS-E interview training: missing"):
        require_delegated(user("assessor"), first_site, Task.INTERVIEW)


def test_a_course_can_name_each_task_and_no_other(study_folder):
    assert list(get_args(TaskName)) == Task.values
    (study_folder / "regulatory.toml").write_text('courses = [{name = "a", label = "A", tasks = ["dive"]}]')
    with pytest.raises(InvalidStudy, match=r"regulatory\.toml: courses.*tasks"):
        read_folder(study_folder)


@pytest.mark.parametrize("what", ["interview", "outcome_interview"])
def test_an_unready_interviewer_is_warned_recorded_and_a_deviation_until_the_file_is_mended(
    what, subject, first_site, user, manager, forget, browse
):
    address = f"/subjects/{subject}/forms/month3/gose/"
    assert NOT_READY not in browse("assessor").get(address).text
    forget("assessor", what)
    assert NOT_READY in browse("assessor").get(address).text
    assert interview(subject, user("assessor"), TODAY - timedelta(1)).is_submitted
    assert deviations(subject) == [("interviewer_not_ready", TODAY - timedelta(1))]
    make_ready(first_site, [user("assessor")], manager)
    assert len(deviations(subject)) == 1
    with clock.pretend(clock.now() - timedelta(1)):
        make_ready(first_site, [user("assessor")], manager)
    assert deviations(subject) == []


def test_reaching_nobody_is_no_interview(subject, user, forget):
    forget("assessor", "interview")
    interview(subject, user("assessor"), respondent="unreached")
    assert deviations(subject) == []


def test_consent_taken_without_training_is_warned_of_and_a_deviation(subject, user, forget, browse):
    forget("coordinator", "protocol")
    client = browse("coordinator")
    address = f"/subjects/{subject}/forms/baseline/consent/"
    typed = inputs_of(client.get(address)) | SIGNED
    assert "was not trained to take consent on 4 Mar 2025" in client.post(address, typed).text
    assert client.post(address, typed | {":do": "submit"}).status_code == 302
    assert deviations(subject) == [("consent_not_trained", date(2025, 3, 4))]


def test_a_running_trial_signs_as_before_and_switching_on_leaves_its_past_alone(
    running_trial, subject, first_site, user, manager, forget
):
    forget("investigator", "sign")
    forget("assessor", "interview")
    forget("coordinator", "protocol")
    require_delegated(user("investigator"), first_site, Task.SIGN)
    save_anyway(subject, "baseline", "consent", SIGNED, user("coordinator"))
    interview(subject, user("assessor"))
    assert deviations(subject) == []

    actions.switch_on(rule=Rule.DELEGATION, reason="The files are complete", by=manager)
    assert deviations(subject) == []
    with pytest.raises(Refused, match="Delegation to sign: missing"):
        require_delegated(user("investigator"), first_site, Task.SIGN)
    with clock.pretend(clock.now() + timedelta(90)):
        interview(subject, user("assessor"), TODAY + timedelta(90), "month6")
        assert deviations(subject) == [("interviewer_not_ready", TODAY + timedelta(90))]


def test_an_assessor_is_in_the_file_with_only_an_assessors_tasks(first_site, user, manager, browse):
    client = browse("investigator")
    assert "Record for assessor" in client.get("/regulatory/sites/1/").text
    fields = inputs_of(client.get(f"/regulatory/sites/1/staff/{user('assessor').pk}/"))
    assert {name for name in fields if name.endswith("_from")} == {"interview_from", "sign_from"}
    with pytest.raises(Refused, match="assessor has no role at Site 1 that may randomize"):
        actions.record_delegation(site=first_site, user=user("assessor"), valid_from=TODAY, by=manager)


def test_losing_a_role_ends_only_what_depended_on_it_there_and_for_good(first_site, site, user, manager):
    investigator = user("investigator")
    at_first_site = investigator.current_grants[0]
    grant_role(user=investigator, role=Role.INVESTIGATOR, site=site, by=WORKER)
    make_ready(site, [investigator], manager)
    as_coordinator = grant_role(user=investigator, role=Role.COORDINATOR, site=first_site, by=WORKER)

    revoke_role(grant=at_first_site, reason="Stepped down", by=user("administrator"))
    assert open_tasks(investigator, first_site) == ["consent", "randomize"]
    revoke_role(grant=as_coordinator, reason="Left", by=user("administrator"))
    grant_role(user=investigator, role=Role.INVESTIGATOR, site=first_site, by=WORKER)
    assert open_tasks(investigator, first_site) == []
    assert open_tasks(investigator, site) == ["consent", "randomize", "sign"]
    assert not Readiness.of(investigator, first_site, clock.now() - timedelta(minutes=1)).lacking


def test_reactivating_an_account_revives_no_delegation(first_site, user):
    for is_active in (False, True):
        set_active(user=user("assessor"), is_active=is_active, reason="Leave", by=user("administrator"))
    with pytest.raises(Refused, match="Delegation to sign: ended on 2 Jun 2025"):
        require_delegated(user("assessor"), first_site, Task.SIGN)


def test_an_upgrade_ends_the_delegations_of_those_who_had_lost_their_role(subject, first_site, user):
    save_anyway(subject, "baseline", "consent", SIGNED, user("coordinator"))
    Grant.objects.filter(user=user("coordinator")).update(revoked_at=clock.now() - timedelta(100))
    update_site_files(WORKER)
    grant_role(user=user("coordinator"), role=Role.COORDINATOR, site=first_site, by=WORKER)
    assert open_tasks(user("coordinator"), first_site) == []
    assert Delegation.objects.exclude(ended_at=None).count() == 2
    assert deviations(subject) == []
