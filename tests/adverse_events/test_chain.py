from contextlib import suppress
from datetime import date
from uuid import uuid4

import pytest
from django.db import IntegrityError, transaction

from adverse_events.actions.medical import NarrativeMayReveal
from adverse_events.actions.notices import record_receipt
from adverse_events.actions.transitions import move
from adverse_events.chain import STEPS
from adverse_events.event_form import Ruling
from adverse_events.models import Case, CaseStep, Filing, Notice, Stage
from adverse_events.tasks import notice_stray_changes
from crfs.actions.locks import lock_data
from crfs.controls.locks import Locked
from crfs.models import Lock, Record
from hobit import clock
from hobit.accounts.actions import create_user, grant_role, revoke_role
from hobit.accounts.permissions import NotAllowed
from hobit.accounts.roles import Role
from hobit.audit.actions import WORKER, shell_user
from hobit.audit.models import AuditEntry
from hobit.audit.rebuilding import differences
from hobit.errors import Refused
from hobit.trial.actions import create_site
from hobit.trial.models import Site
from monitoring.selectors.blockers import blockers
from regulatory.actions import set_activation
from tests.adverse_events.cast import EXPEDITED, NOT_SERIOUS, RELATED, ROUTES, WHO, told
from tests.helpers import at_once, inputs_of

# Written out apart from the product's table: the steps that people may take in each state.
ALLOWED = {
    "draft": "",
    "coding": "code forward",
    "coded": "code forward",
    "medical_review": "query forward",
    "queried": "answer forward",
    "safety_review": "rule ask take_over recall",
    "arbitration": "arbitrate recall",
    "executive": "decide",
    "notice": "notify",
    "irb": "close",
    "follow_up": "close",
    "closed": "close",
    "withdrawn": "",
    "exposure": "decide expose",
    "not_exposed": "decide expose",
    "to_file": "decide file",
    "filed": "decide",
}


def succeeds(cast, step, by):
    with transaction.atomic(), suppress(Refused, NotAllowed):
        cast.take(step, by=by)
        transaction.set_rollback(True)
        return True
    return False


def test_the_tests_know_every_state_and_step():
    assert {*ROUTES, "not_needed"} == {*ALLOWED, "not_needed"} == {*Stage.values, *Filing.values}
    assert set(WHO) == {name for name, step in STEPS.items() if step.permission}


@pytest.mark.parametrize("state", ALLOWED)
def test_each_state_allows_its_own_steps_and_every_other_is_refused(state, cast):
    before = cast.reach(state)
    assert {step for step, by in WHO.items() if succeeds(cast, step, by)} == set(ALLOWED[state].split())
    assert cast.case.token == before.token
    for name, step in STEPS.items():
        if step.state_of(before) not in step.from_states:
            with pytest.raises(ValueError, match="has no step"):
                move(before, name, step.to_states[0], WORKER)


@pytest.mark.parametrize("step", WHO)
def test_a_step_is_for_its_own_role_alone(step, cast):
    cast.reach(next(state for state, steps in ALLOWED.items() if step in steps.split()))
    everyone = [*Role.values, "arbiter", "coordinator2"]
    assert {by for by in everyone if succeeds(cast, step, by)} == {
        WHO[step],
        *["investigator"] * (step == "answer"),
    }


def test_a_related_event_goes_through_the_committee_and_every_irb_to_its_outcome(cast):
    cast.reach("irb")
    assert told("needs your review") == ["medical_monitor"]
    assert told("needs your adjudication") == ["safety_monitor"]
    assert told("possibly related") == ["principal_investigator", "project_manager"]
    assert told("committee's decision") == ["dsmb_liaison", "executive"]
    assert told("Safety notice") == sorted(
        [
            "dsmb_liaison",
            *(role + site for role in ("coordinator", "investigator") for site in ("", "2", "3")),
        ]
    )
    assert [cast.receive(site).stage for site in (2, 1, 3)] == ["irb", "irb", "follow_up"]
    assert cast.amend(ae_outcome="resolved").stage == "medical_review"
    cast.take("forward")
    assert cast.take("rule", ruling=RELATED).stage == "closed"
    assert list(differences()) == []


@pytest.mark.parametrize(
    ("opinion", "ruling", "stage"),
    [
        ({}, RELATED, "executive"),
        ({"ae_relation": "possible"}, RELATED, "executive"),
        ({"ae_relation": "unlikely"}, RELATED, "arbitration"),
        ({"ae_relation": "definite"}, Ruling(True, False, False), "arbitration"),
        ({"ae_expected": "1"}, EXPEDITED, "arbitration"),
        ({"ae_expected": "0"}, EXPEDITED, "executive"),
        ({}, Ruling(False, False, False), "arbitration"),
    ],
)
def test_a_ruling_that_differs_from_the_sites_opinion_goes_to_arbitration(opinion, ruling, stage, cast):
    cast.reach("safety_review", **opinion)
    assert cast.take("rule", ruling=ruling).stage == stage
    assert bool(told("possibly related")) == ruling.related


def test_the_arbiter_is_never_the_first_reviewer_even_with_nobody_else(cast, user):
    cast.reach("safety_review", ae_relation="unrelated")
    cast.take("take_over")
    assert not succeeds(cast, "rule", "safety_monitor") and told("taken over") == ["safety_monitor"]
    revoke_role(grant=user("safety_monitor").current_grants[0], reason="Left", by=user("administrator"))
    case = cast.take("rule", by="arbiter", ruling=RELATED)
    assert (case.stage, case.reviewer, told("no safety monitor")) == (
        "arbitration",
        None,
        ["medical_monitor"],
    )
    assert not any(succeeds(cast, step, "arbiter") for step in ("take_over", "arbitrate"))
    with pytest.raises(IntegrityError):
        Case.objects.update(reviewer=user("arbiter"))


def test_the_arbiters_ruling_stands(cast):
    cast.reach("arbitration")
    case = cast.take("arbitrate", ruling=EXPEDITED)
    assert (case.stage, case.filing, case.ruling) == ("executive", "exposure", EXPEDITED)


@pytest.mark.parametrize(
    "state", ["safety_review", "arbitration", "executive", "notice", "irb", "follow_up", "closed"]
)
@pytest.mark.parametrize(
    "news",
    [{"ae_term": "Empyema"}, NOT_SERIOUS, {"ae_seriousness": ["disability"]}, {"ae_outcome": "resolving"}],
    ids=str,
)
def test_a_new_term_seriousness_or_outcome_reopens_review_and_a_longer_narrative_does_not(state, news, cast):
    cast.reach(state)
    assert cast.amend(ae_narrative="More detail").stage == state
    assert told("changed narrative") == ["medical_monitor"]
    assert cast.amend(**news).stage == "medical_review"


def test_the_sites_opinion_reopens_review_only_once_there_is_a_ruling(cast):
    cast.reach("safety_review")
    assert cast.amend(ae_relation="unrelated").stage == "safety_review"
    cast.take("rule")
    assert cast.amend(ae_relation="probable").stage == "medical_review"


def test_after_a_follow_up_the_committee_decides_again_only_if_the_matter_changed(cast):
    cast.reach("notice")
    for news, stage in (
        ({"ae_outcome": "resolving"}, "notice"),
        ({"ae_seriousness": ["disability"]}, "executive"),
    ):
        cast.amend(**news)
        cast.take("forward")
        assert cast.take("rule", ruling=RELATED).stage == stage


def test_an_event_can_become_serious_be_withdrawn_and_be_restored(cast):
    cast.reach("coded")
    assert cast.amend(ae_term="Empyema").stage == "coding"
    assert cast.amend(ae_seriousness=["hospitalization"]).stage == "medical_review"
    cast.take("forward")
    case = cast.take("withdraw")
    assert (case.stage, case.steps.last().text, told("withdrawn")) == (
        "withdrawn",
        "In error",
        ["investigator", "medical_monitor", "safety_monitor"],
    )
    assert not case.clocks.filter(stopped_at=None).exists()
    assert cast.take("restore").stage == "medical_review"


def test_the_site_cannot_end_a_review_by_calling_a_ruled_event_not_serious(cast):
    cast.reach("follow_up")
    cast.amend(**NOT_SERIOUS)
    with pytest.raises(Refused, match="needs adjudication"):
        cast.take("code")


def test_a_revealing_word_is_a_warning_and_the_study_id_a_refusal(cast):
    cast.report()
    for narrative in ("After the second dive", "In the CHAMBER", "At 2.5 ATA"):
        with pytest.raises(NarrativeMayReveal):
            cast.take("forward", narrative=narrative)
    with pytest.raises(NarrativeMayReveal, match="'session', 'chamber'"):
        cast.take("forward", narrative="After a session in the chamber", harmless=["session"])
    with pytest.raises(Refused, match="study ID"):
        cast.take("forward", narrative=f"{cast.subject} fell")
    assert succeeds(cast, "forward", "medical_monitor")
    assert (
        cast.take("forward", narrative="A clot in the left chamber", harmless=["chamber"]).stage
        == "safety_review"
    )


def test_a_step_is_taken_once_and_only_on_the_case_as_it_was_seen(cast):
    seen = cast.report().token
    cast.amend(ae_grade="3")
    with pytest.raises(Refused, match="changed or moved on"):
        cast.take("forward", token=seen)
    seen = cast.case.token
    cast.take("forward", token=seen)
    with pytest.raises(Refused, match="recorded this step already"):
        cast.take("forward", token=seen, narrative="From a second tab")
    assert [step.name for step in CaseStep.objects.all()] == ["report", "forward"]


def test_a_ruling_and_a_takeover_at_once_leave_one_of_them(committing, cast):
    seen = cast.reach("safety_review").token
    results = at_once([lambda step=step: cast.take(step, token=seen) for step in ("rule", "take_over")])
    assert sorted(isinstance(result, Refused) for result in results) == [False, True]


def test_exposure_is_a_recorded_unblinding_and_a_follow_up_needs_a_further_report(cast):
    cast.reach("filed")
    assert AuditEntry.objects.get(operation="unblinding").actor == "medical_monitor"
    cast.amend(ae_outcome="resolving")
    cast.take("forward")
    case = cast.take("rule", ruling=EXPEDITED)
    assert (case.filing, case.clocks.get(kind="further").started_at) == ("to_file", case.follow_up_at)
    assert cast.take("withdraw").filing == "not_needed"


def test_a_receipt_is_the_sites_own_and_has_a_possible_date(cast, user):
    cast.reach("irb")
    notice = Notice.objects.get(site__number=2)
    with pytest.raises(NotAllowed):
        record_receipt(notice=notice, submitted_on=clock.now().date(), by=user("coordinator"))
    for day in (date(1990, 1, 1), date(2990, 1, 1)):
        with pytest.raises(Refused, match="must be from"):
            record_receipt(notice=notice, submitted_on=day, by=user("coordinator2"))


def test_a_site_that_never_opened_gets_the_notice_but_owes_no_receipt(cast, user):
    by = shell_user()
    unopened = create_site(number=4, name="Site 4", country="US", time_zone="America/Denver", by=by)
    early = create_user(username="early", name="Early", email="early@example.invalid", password=None, by=by)
    grant_role(user=early, role=Role.COORDINATOR, site=unopened, by=by)
    set_activation(
        site=Site.objects.get(number=3), is_active=False, reason="Audit", by=user("project_manager")
    )

    cast.reach("irb")

    assert {"early", "coordinator3"} <= set(told("Safety notice"))
    assert [cast.receive(number).stage == Stage.IRB for number in (1, 2, 3)] == [True, True, False]


def test_only_the_final_lock_holds_up_a_review_and_an_open_review_holds_up_the_final_lock(cast, user):
    manager = user("data_manager")
    cast.report()
    lock_data(subject=cast.subject, by=manager)
    cast.take("forward")
    assert [blocker.count for blocker in blockers(manager) if "Adverse" in blocker.label] == [1]
    Lock.objects.create(is_final=True, locked_at=clock.now(), locked_by=manager)
    with pytest.raises(Locked):
        cast.take("rule")


def test_a_change_from_a_shell_reopens_review_too(cast):
    record = cast.reach("closed").record
    Record.objects.filter(pk=record.pk).update(values=record.values | {"ae_term": str(uuid4())})
    notice_stray_changes()
    assert cast.case.stage == "medical_review"


def test_coding_cannot_end_the_review_of_a_related_event_that_is_not_serious(cast):
    cast.reach("coding")
    cast.take("forward")
    assert cast.take("rule", ruling=Ruling(False, False, True)).stage == "executive"
    cast.amend(ae_outcome="resolved")
    assert not succeeds(cast, "code", "medical_monitor")


def test_an_arbiters_ruling_stands_until_another_does(cast):
    cast.reach("safety_review", ae_relation="probable")
    cast.take("rule")
    cast.take("arbitrate", ruling=EXPEDITED)
    cast.amend(ae_outcome="resolving")
    cast.take("forward")
    case = cast.take("rule")
    assert (case.stage, case.ruling, case.filing) == ("arbitration", EXPEDITED, "exposure")


def test_no_exposure_is_an_unblinding_too_and_a_withdrawn_case_cannot_be_opened(cast):
    cast.reach("not_exposed")
    assert AuditEntry.objects.filter(operation="unblinding").count() == 1
    cast.take("withdraw")
    assert not succeeds(cast, "expose", "medical_monitor")


def test_whoever_was_told_of_an_event_is_told_of_its_withdrawal(cast, browse):
    cast.reach("irb")
    cast.take("withdraw")
    assert {*told("Safety notice"), "executive", "principal_investigator"} < set(told("withdrawn"))
    assert (
        "since been withdrawn" in browse("coordinator2").get(Notice.objects.get(site__number=2).address).text
    )


@pytest.mark.parametrize(("state", "step"), [("executive", "decide"), ("notice", "notify")])
def test_the_study_id_stays_out_of_decisions_and_notices(state, step, cast):
    cast.reach(state)
    with pytest.raises(Refused, match="study ID"):
        cast.take(step, text=f"About {cast.subject}")


def test_a_recalled_narrative_is_gone_at_once_and_the_case_goes_to_another_monitor(cast, browse):
    address = cast.reach("safety_review").address
    assert "A lung collapsed" in browse("safety_monitor").get(address).text
    medical = browse("medical_monitor")
    medical.post(
        address,
        inputs_of(medical.get(address))
        | {"step": "recall", "recall-text": "It named a dive", "recall-may_reveal": "1"},
    )
    assert "A lung collapsed" not in browse("safety_monitor").get(address).text
    assert told("was recalled") == ["safety_monitor"]
    case = cast.take("forward", narrative="Something else.")
    assert case.reviewer.username == "arbiter" and case.clocks.filter(kind="ruling").count() == 1
    assert not succeeds(cast, "take_over", "safety_monitor")
