"""What a site owes after its first report: the rest of it, a signature of causality, and follow-up."""

from datetime import timedelta

import pytest

from adverse_events.actions.site_tasks import confirm_unchanged
from adverse_events.models import Case, Clock
from adverse_events.selectors.todo import todo_list
from adverse_events.tasks import chase_clocks
from crfs.actions.locks import lock_data, lock_trial
from crfs.actions.moving import move_subject
from hobit import clock
from hobit.accounts.actions import revoke_role
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Role
from hobit.audit.models import AuditEntry
from hobit.errors import Refused
from hobit.outbox.tasks import send_due_mail
from hobit.trial.models import Site
from monitoring.selectors.blockers import blockers
from operations.readiness.tasks import raise_alarms
from operations.readiness.vacancies import alarming_vacancies
from regulatory.actions import end_delegation
from regulatory.models import Task
from tests.adverse_events.cast import NOT_SERIOUS, RELATED, THE_REST, told
from tests.helpers import PASSWORD, appoint, inputs_of


def actions_of(user):
    return sorted(item.action for item in todo_list(user) if item.clock)


def dismiss(user, username):
    revoke_role(grant=user(username).current_grants[0], reason="Left", by=user("administrator"))


def test_four_answers_leave_tasks_with_deadlines_until_the_report_is_complete(cast, user, browse):
    case = cast.report()
    assert told("is incomplete") == ["coordinator", "investigator"]
    assert told("signature of its causality") == ["investigator"]
    assert actions_of(user("coordinator")) == ["Complete the report", "Follow up the outcome"]
    assert "Sign the causality" in actions_of(user("investigator"))
    assert "CTCAE grade" in browse("coordinator").get(case.address).text.partition("It lacks:")[2][:200]

    first_deadline = case.clocks.get(kind="completion").due_at
    case = cast.amend(**THE_REST | {"ae_narrative": ""})
    assert (case.missing_answers, case.clocks.get(kind="completion").due_at) == (
        ["Narrative"],
        first_deadline,
    )
    assert "completion" in cast.running()
    case = cast.amend(**THE_REST)
    assert "completion" not in cast.running() and not case.clocks.get(kind="completion").is_void


def test_an_event_that_is_not_serious_asks_for_nothing_until_it_becomes_serious(cast):
    cast.report(**NOT_SERIOUS)
    assert cast.running() == [] and told("causality") == []
    cast.amend(ae_seriousness=["disability"])
    assert cast.running() == ["causality", "completion", "follow_up", "review"]
    cast.take("withdraw")
    assert cast.running() == []


def test_the_investigator_signs_what_the_page_showed_and_a_change_needs_a_new_signature(cast, browse):
    address = f"{cast.report().address}causality/"
    investigator = browse("investigator")
    assert "Before you can sign" in investigator.get(address).text
    with pytest.raises(Refused, match=r"First answer this.*Relationship"):
        cast.sign()

    cast.amend(**THE_REST)
    seen = inputs_of(investigator.get(address)) | {"username": "investigator", "password": PASSWORD}
    cast.amend(ae_relation="unrelated")
    refusal = investigator.post(address, seen)
    assert "changed after you opened" in refusal.text and PASSWORD not in refusal.text
    token = cast.case.token
    investigator.post(address, seen | {"revision": inputs_of(refusal)["revision"]})
    signature = cast.case.steps.get(name="sign")
    assert (
        "Relationship to study treatment: Unrelated" in signature.text and "causality" not in cast.running()
    )
    # A reviewer's open page stays good.
    assert cast.case.token == token

    cast.amend(ae_outcome="resolving", ae_narrative="Better.")
    assert "causality" not in cast.running()
    cast.amend(ae_relation="probable")
    assert "causality" in cast.running() and told("its causality") == ["investigator"] * 2


def test_only_the_sites_delegated_investigator_signs_with_their_own_password(cast, user, site):
    cast.report(**THE_REST)
    for by in ("coordinator", "investigator2", "medical_monitor"):
        with pytest.raises(NotAllowed):
            cast.sign(by)
    with pytest.raises(Refused, match="your own username and password"):
        cast.sign(password="wrong")
    assert AuditEntry.objects.filter(operation="signing_failed").count() == 1
    end_delegation(
        site=site, user=user("investigator"), task=Task.SIGN, reason="No", by=user("project_manager")
    )
    with pytest.raises(Refused, match="You cannot sign"):
        cast.sign()


def test_signing_twice_signs_once_and_no_lock_but_the_final_one_prevents_it(cast, user):
    cast.report(**THE_REST)
    lock_data(subject=cast.subject, by=user("data_manager"))
    lock_trial(reason="Review", by=user("data_manager"))
    cast.sign()
    assert cast.sign().steps.filter(name="sign").count() == 1


def test_a_case_whose_review_is_over_still_holds_up_the_final_lock_until_it_is_signed(cast, user):
    def unfinished():
        return next(blocker.count for blocker in blockers(user("data_manager")) if "Adverse" in blocker.label)

    cast.reach("closed", **THE_REST | {"ae_relation": "unrelated", "ae_outcome": "resolved"})
    assert (cast.running(), unfinished()) == (["causality"], 1)
    cast.sign()
    assert unfinished() == 0


def test_the_tasks_follow_a_subject_who_moves(cast, user):
    running = cast.report(**THE_REST).clocks.get(kind="causality")
    move_subject(
        subject=cast.subject, site=Site.objects.get(number=2), reason="Moved", by=user("data_manager")
    )
    with clock.pretend(running.remind_at):
        chase_clocks()
    assert told("Reminder of the investigator's signature") == ["investigator2"]
    assert actions_of(user("investigator")) == []
    assert cast.sign("investigator2").signed_causality


def test_an_unresolved_event_asks_for_follow_up_until_it_has_an_outcome(cast, user):
    first = cast.reach("follow_up", **THE_REST | {"ae_relation": "unrelated"}).clocks.get(kind="follow_up")
    with clock.pretend(first.started_at + timedelta(days=13)):
        confirm_unchanged(case=cast.case, deadline=first.pk, text="Seen today", by=user("coordinator"))
        with pytest.raises(Refused, match="answered already"):
            confirm_unchanged(case=cast.case, deadline=first.pk, by=user("coordinator"))
    second = cast.case.clocks.get(kind="follow_up", stopped_at=None)
    assert (second.due_at - first.started_at, cast.case.stage) == (timedelta(days=27), "follow_up")
    with clock.pretend(first.started_at + timedelta(days=30)):
        cast.amend(ae_outcome="resolved")
    second.refresh_from_db()
    assert second.late_by == timedelta(days=3) and "follow_up" not in cast.running()


def test_closing_a_case_by_hand_ends_what_the_site_owes_and_keeps_what_was_late(cast):
    start = cast.reach("follow_up").first_notice_at
    with clock.pretend(start + timedelta(days=5)):
        case = cast.take("close")
        late_kinds = {deadline.kind for deadline in case.clocks.all() if deadline.late_by}
    assert (cast.running(), late_kinds) == ([], {"completion", "causality"})


def test_a_query_gives_the_medical_monitor_no_more_time(cast):
    running = cast.reach("queried").clocks.get(kind="review")
    assert [item.clock for item in todo_list(cast.user("medical_monitor"))] == [running]
    with clock.pretend(running.started_at + timedelta(hours=30)):
        cast.take("answer")
        case = cast.take("forward")
    assert [case.clocks.get(kind=kind).late_by for kind in ("review", "answer")] == [timedelta(hours=6), None]


def test_a_site_with_no_investigator_raises_the_alarm_and_the_next_one_is_told(cast, user, site):
    dismiss(user, "investigator")
    cast.report()
    raise_alarms()
    assert told("its causality") == []
    assert told("Nobody has the role Site investigator") == [
        "administrator",
        "principal_investigator",
        "project_manager",
    ]
    appoint("successor", Role.INVESTIGATOR, site)
    send_due_mail()
    assert told("its causality") == ["successor"]


def test_an_arbitration_with_no_second_monitor_raises_the_alarm_until_one_is_appointed(cast, user):
    dismiss(user, "arbiter")
    cast.reach("safety_review", ae_relation="unrelated")
    raise_alarms()
    # The alarm is on before the ruling and no louder after it, so it shows no disagreement.
    assert len(told("Second medical safety monitor")) == 3
    cast.take("rule", ruling=RELATED)
    chase_clocks()
    raise_alarms()
    assert len(told("Second medical safety monitor")) == 3 and cast.case.reviewer is None

    appoint("second", Role.SAFETY_MONITOR)
    assert alarming_vacancies() == []
    chase_clocks()
    chase_clocks()
    assert told("needs your adjudication") == ["safety_monitor", "second"]
    assert cast.case.clocks.filter(kind=Clock.Kind.RULING).count() == 2
    assert cast.take("arbitrate", by="second").stage == "follow_up"


def test_a_case_goes_to_the_next_monitor_when_its_own_leaves(cast, user):
    cast.reach("safety_review")
    dismiss(user, "safety_monitor")
    chase_clocks()
    assert Case.objects.get().reviewer == user("arbiter") and "arbiter" in told("needs your adjudication")


def test_removing_and_restoring_an_event_wipes_no_lateness_and_gives_no_more_time(cast):
    before = {deadline.kind: deadline.due_at for deadline in cast.reach("safety_review").clocks.all()}
    with clock.pretend(clock.now() + timedelta(days=4)):
        assert cast.take("withdraw").clocks.get(kind="causality").late_by
        cast.take("restore")
        case = cast.take("forward")
    for kind in ("causality", "completion", "ruling"):
        assert case.clocks.get(kind=kind, stopped_at=None).due_at == before[kind]


def test_a_case_that_closed_by_itself_can_be_closed_by_hand_if_the_site_will_never_sign(cast, browse):
    def is_offered():
        return "Close the case" in browse("medical_monitor").get(cast.case.address).text

    cast.reach("closed")
    assert is_offered()
    cast.take("close")
    assert cast.running() == [] and not is_offered()


def test_the_site_is_told_when_a_case_goes_on_without_its_answer(cast):
    cast.reach("queried")
    cast.take("forward")
    assert told("without your answer") == ["coordinator", "investigator"]


def test_whoever_takes_over_a_role_is_told_once_of_the_deadlines_that_are_running(cast, user):
    cast.report()
    dismiss(user, "medical_monitor")
    appoint("successor", Role.MEDICAL_MONITOR)
    chase_clocks()
    chase_clocks()
    assert told("see to the medical review") == ["successor"]


def test_the_site_is_told_when_nobody_has_heard_of_its_event(cast, user, browse):
    dismiss(user, "medical_monitor")
    case = cast.report()
    assert told("Urgent: Nobody has been told") == ["coordinator", "investigator"]
    assert "Phone the sponsor" in browse("coordinator").get(case.address).text
