"""Interims that are not published at once, and vectors that are held or withdrawn."""

from datetime import timedelta
from functools import partial
from unittest.mock import patch
from uuid import uuid4

import pytest
from django.db import IntegrityError, transaction

from adaptive import tasks
from adaptive.actions.interims import begin_attempt, start_due_interim, start_interim
from adaptive.actions.vectors import (
    decline_interim,
    hold_vectors,
    lift_hold,
    publish_interim,
    withdraw_interim,
)
from adaptive.models import Interim, VectorDecision
from crfs.models import Lock
from hobit import clock
from hobit.accounts.models import Grant
from hobit.accounts.permissions import NotAllowed
from hobit.audit.actions import WORKER
from hobit.errors import Refused
from hobit.outbox.models import HeldMail, Mail
from randomization.actions.enrollment import set_enrollment
from randomization.models import AllocationVector, ArmOrder, EnrollmentState
from randomization.replay import replay
from randomization.state import last_sequence
from reports.actions import archive_report, next_report
from reports.cut import Cut
from reports.documents.breakdown import Breakdown
from reports.documents.sections import interims as section
from reports.documents.stopping import stopping_interim
from reports.selectors.data_cut import take_cut
from reports.tasks import frozen_cut
from tests.adaptive.made_up import EQUAL, favoring, finish
from tests.helpers import at_once, enroll, enroll_many, inputs_of


@pytest.fixture(autouse=True)
def burnt_in(short_burn_in, coordinator):
    enroll_many(coordinator, 2)


@pytest.fixture
def why(statistician):
    return {"reason": "A site's outcomes are in doubt", "by": statistician}


@pytest.fixture
def look(why):
    return lambda *args: finish(start_interim(publishes=False, **why), *args)


@pytest.fixture
def publish(statistician):
    return lambda *args: finish(start_interim(by=statistician), *args)


@pytest.fixture
def held(why):
    hold_vectors(**why)
    return finish(start_due_interim(by=WORKER), 3, "futility")


@pytest.fixture
def close_enrollment(user):
    closing = {"site": None, "state": EnrollmentState.CLOSED, "reason": "Advised"}
    return partial(set_enrollment, **closing, by=user("project_manager"))


@pytest.fixture
def set_arm(user):
    def store_signed_order(arm, state):
        ArmOrder.objects.create(
            request_key=uuid4(),
            arm=arm,
            state=state,
            lets_finish=True,
            proposed_at=clock.now(),
            proposed_by=user("dsmb_liaison"),
            outcome="signed",
            decided_at=clock.now(),
            decided_by=user("statistician"),
            last_sequence=last_sequence(),
        )

    return store_signed_order


def closed_report():
    return Breakdown.by_code(Cut.unpacked(take_cut(WORKER).packed()))


def rows_of(title):
    blocks = section.interims(closed_report()).blocks
    [table] = [block for block in blocks if title in getattr(block, "title", "")]
    return [list(line.cells) for line in table.lines]


def test_an_unpublished_interim_changes_nothing_until_it_is_published(look, why, coordinator, browse):
    interim = look(3, "futility")
    assert (interim.status, interim.decision, enroll(coordinator).vector) == ("unpublished", "", None)
    assert "has not been published" in Mail.objects.get(occasion="interim 1").body
    assert "futility" not in browse("dsmb_member").get("/").text
    assert next_report(by=WORKER) is None
    assert section.advice(closed_report()) == "No interim analysis has been published yet."
    assert rows_of("Every interim")[0][2:5] == [f"Unscheduled: {why['reason']}", "Not published", "Futility"]

    for _ in range(2):
        publish_interim(number=1, **why)

    assert enroll(coordinator).target == favoring(3)
    assert (AllocationVector.objects.count(), VectorDecision.objects.count()) == (1, 1)
    assert "Interim 1 advises: futility" in section.advice(closed_report())
    assert list(replay()) == []


def test_the_form_runs_one_unpublished_interim_however_often_it_is_sent(browse):
    client = browse("statistician")
    typed = {"request_key": inputs_of(client.get("/interims/"))["request_key"], "unpublished": "1"}
    assert "Give a reason" in client.post("/interims/start/", typed, follow=True).text
    refused = client.post("/interims/start/", typed | {"reason": "Is nbh harmful?"}, follow=True).text
    assert "only by letter" in refused
    assert "Is nbh harmful?" in refused

    typed["reason"] = "The chair asked"
    assert client.post("/interims/start/", typed).url == "/interims/1/"
    assert "is not meant to be published" in client.post("/interims/start/", follow=True).text
    finish(Interim.objects.get())
    assert client.post("/interims/start/", typed).url == "/interims/1/"

    assert client.post("/interims/start/").url == "/interims/2/"
    assert (
        "is meant to be published"
        in client.post("/interims/start/", {"reason": "Again", "unpublished": "1"}, follow=True).text
    )
    assert finish(Interim.objects.get(number=2)).status == "published"


def test_a_later_vector_makes_an_unpublished_interim_stale(look, publish, why, browse):
    look()
    publish()
    with pytest.raises(Refused, match="another vector has taken effect"):
        publish_interim(number=1, **why)
    page = browse("statistician").get("/interims/1/").text
    assert "is stale" in page
    assert "/interims/1/publish/" not in page


def test_a_change_in_the_closed_arms_makes_an_unpublished_interim_stale(look, why, set_arm):
    look()
    set_arm(5, "suspended")
    with pytest.raises(Refused, match="an arm has closed or reopened"):
        publish_interim(number=1, **why)


@pytest.mark.parametrize(("state", "before", "after"), [("suspended", [], [5]), ("open", [5], [])])
def test_a_scheduled_interim_is_run_again_if_an_arm_closes_or_reopens_meanwhile(
    state, before, after, set_arm
):
    for arm in before:
        set_arm(arm, "suspended")
    first = start_due_interim(by=WORKER)
    set_arm(5, state)

    finish(first, 5, "futility")

    assert (first.status, first.vector, first.design["closed_arms"]) == ("outdated", None, before)
    assert "start another at once" in Mail.objects.get(occasion="interim 1").body
    assert "futility at interim 1" in section.advice(closed_report())
    with clock.pretend(clock.now() + timedelta(seconds=10)):
        second = finish(start_due_interim(by=WORKER))
        assert (second.status, second.design["closed_arms"]) == ("published", after)
        assert start_due_interim(by=WORKER) is None


def test_a_closed_arm_is_marked_on_the_page_and_in_the_report(publish, set_arm, browse):
    set_arm(5, "dropped")
    publish()
    page = browse("statistician").get("/interims/1/").text
    assert "2.5 ATA (closed)" in page
    assert "--closed-arms 5" in page
    for title in ("result for each arm", "Observed, imputed", "Observed and modeled"):
        closed = [row[0] for row in rows_of(title) if "closed" in row[0]]
        assert closed == [f"{closed_report().name_of(5)} (closed)"]


def test_with_every_active_arm_closed_an_interim_has_no_best_arm(statistician, set_arm, browse):
    for arm in range(2, 9):
        set_arm(arm, "suspended")
    interim = finish(start_interim(by=statistician), None, is_comparable=False, shares=[1] + [0] * 7)
    assert interim.vector.shares == EQUAL
    assert "No comparison" in browse("statistician").get("/interims/history/").text
    assert rows_of("Every interim")[0][4] == "Continue (no comparison)"


def test_a_held_interim_waits_and_the_board_still_learns_of_its_boundary(held, why, coordinator, browse):
    assert (held.status, enroll(coordinator).vector) == ("held", None)
    assert "Publish or decline its vector by" in browse("statistician").get("/").text
    assert "crossed the boundary for <strong>futility" in browse("dsmb_member").get("/").text
    assert "futility" not in browse("principal_investigator").get("/").text
    assert not Mail.objects.filter(body__icontains="futility").exists()
    assert "Interim 1 advises: futility" in section.advice(closed_report())
    assert "on hold since" in section.interims(closed_report()).blocks[1].text
    assert next_report(by=WORKER).after_interim == held

    lift_hold(**why)
    assert enroll(coordinator).vector is None
    browse("statistician").post("/interims/1/publish/", {"reason": "The outcomes were right"})

    assert enroll(coordinator).target == favoring(3)
    assert "Publish or decline" not in browse("statistician").get("/").text


def test_a_hold_catches_an_interim_that_is_running_and_lasts_until_it_is_lifted(why, publish):
    running = start_due_interim(by=WORKER)
    for _ in range(2):
        hold_vectors(**why)
    assert [finish(running).status, publish().status] == ["held", "held"]
    for _ in range(2):
        lift_hold(**why)
    assert publish().status == "published"
    assert [row[1] for row in rows_of("decisions")] == ["Put vectors on hold", "Lifted the hold"]


def test_declining_a_held_interim_cannot_hide_its_boundary(held, why, publish, browse):
    for _ in range(2):
        decline_interim(number=1, **why)
    with pytest.raises(Refused, match="Declined"):
        publish_interim(number=1, **why)
    lift_hold(**why)
    publish()

    advice = section.advice(closed_report())
    assert "Interim 2 advises: continue" in advice
    assert "does not stand: futility at interim 1" in advice
    assert "It is declined" in browse("dsmb_member").get("/").text


def test_a_held_interim_is_chased_until_it_is_decided(held, why):
    def reminded(days):
        before = set(Mail.objects.values_list("pk", flat=True))
        with clock.pretend(held.finished_at + timedelta(days=days)):
            tasks.chase_held_interims()
        return sorted(mail.recipient.partition("@")[0] for mail in Mail.objects.exclude(pk__in=before))

    assert [reminded(days) for days in (4.9, 5, 6.9, 7, 7.5, 8)] == [
        [],
        ["statistician"],
        [],
        ["dsmb_liaison", "statistician"],
        [],
        ["statistician"],
    ]
    decline_interim(number=1, **why)
    assert reminded(9) == []


def test_a_reminder_waits_for_a_vacant_role(held):
    Grant.objects.filter(role="statistician").update(revoked_at=clock.now())
    with clock.pretend(held.decide_by):
        tasks.chase_held_interims()
    assert HeldMail.objects.get().roles == "statistician"


def test_withdrawals_bring_back_the_earlier_shares_one_by_one_and_replay(publish, why, coordinator):
    publish(2)
    publish(3)
    assert enroll(coordinator).target == favoring(3)
    with pytest.raises(Refused, match="interim 1 is not in force"):
        withdraw_interim(number=1, **why)

    for _ in range(2):
        withdraw_interim(number=2, **why)
    assert enroll(coordinator).target == favoring(2)
    publish(4)
    withdraw_interim(number=3, **why)
    assert enroll(coordinator).target == favoring(2)
    withdraw_interim(number=1, **why)

    assert enroll(coordinator).target == EQUAL
    assert AllocationVector.objects.count() == 6
    assert list(replay()) == []
    assert section.advice(closed_report()) == "No interim's advice stands."


def test_a_withdrawn_interims_advice_stands_nowhere_but_the_board_is_told(why, browse, close_enrollment):
    finish(start_due_interim(by=WORKER), 3, "early_success")
    first_report = next_report(by=WORKER)
    frozen_cut(first_report)
    archive_report(report=first_report, content=b"PDF", by=WORKER)
    assert next_report(by=WORKER) is None

    browse("statistician").post("/interims/1/withdraw/", {"reason": why["reason"]})
    close_enrollment()

    assert stopping_interim(take_cut(WORKER)) is None
    advice = section.advice(closed_report())
    assert advice.startswith("No interim's advice stands. A scheduled interim crossed a boundary")
    assert "early success at interim 1" in advice
    assert rows_of("decisions")[0][1:] == ["Withdrew interim 1", why["reason"]]
    assert rows_of("Each published vector")[0][0] == "Interim 1 (withdrawn)"
    for role in ("statistician", "dsmb_member"):
        home = browse(role).get("/").text
        assert "Boundary crossed" not in home
        assert "crossed a boundary:" not in home
        assert "It is withdrawn" in home
    assert "Once an interim is published" in browse("statistician").get("/interims/history/").text
    second_report = next_report(by=WORKER)
    assert second_report.kind == "closed"
    assert second_report.occasion == "After an interim was declined or withdrawn"
    frozen_cut(second_report)
    archive_report(report=second_report, content=b"PDF", by=WORKER)
    assert next_report(by=WORKER) is None


def test_withdrawing_the_advice_that_stopped_a_trial_revives_no_earlier_one(publish, why, close_enrollment):
    publish(2, "early_success")
    publish(2, "futility")
    close_enrollment()
    with pytest.raises(Refused, match="Enrollment is closed"):
        withdraw_interim(number=2, **why)
    assert stopping_interim(take_cut(WORKER)).number == 2

    # Stored data can hold such a withdrawal.
    with patch("adaptive.vectors.obstacle_to_withdrawing", return_value=""):
        withdraw_interim(number=2, **why)
    assert stopping_interim(take_cut(WORKER)) is None


def test_a_trial_can_stop_on_held_advice_and_then_needs_no_decision(
    held, look, why, browse, close_enrollment
):
    look(2, "early_success")
    close_enrollment()
    with pytest.raises(Refused, match="Enrollment is closed"):
        decline_interim(number=1, **why)
    assert stopping_interim(take_cut(WORKER)).number == 1
    assert "Publish or decline" not in browse("statistician").get("/").text
    with pytest.raises(Refused, match="Enrollment is closed"):
        publish_interim(number=2, **why)


def test_nothing_is_decided_while_the_trial_is_locked(publish, why, user):
    publish()
    hold_vectors(**why)
    publish()
    lift_hold(**why)
    Lock.objects.create(locked_at=clock.now(), locked_by=user("data_manager"))
    for decide in (
        hold_vectors,
        partial(withdraw_interim, number=1),
        partial(publish_interim, number=2),
        partial(decline_interim, number=2),
    ):
        with pytest.raises(Refused, match="The trial is locked"):
            decide(**why)


def test_a_decision_needs_the_statistician_and_a_reason(held, statistician, user):
    on_interim = [
        partial(decide, number=1) for decide in (publish_interim, decline_interim, withdraw_interim)
    ]
    for decide in (hold_vectors, lift_hold, *on_interim):
        with pytest.raises(NotAllowed):
            decide(reason="Mine", by=user("dsmb_liaison"))
        with pytest.raises(Refused, match="Give a reason"):
            decide(reason=" ", by=statistician)


def test_an_unpublished_interim_stays_so_when_its_worker_dies(why):
    interim = start_interim(publishes=False, **why)
    for _ in range(2):
        begin_attempt(number=1, by=WORKER)
    with pytest.raises(Refused, match="Running"):
        publish_interim(number=1, **why)
    assert finish(interim).status == "unpublished"


def test_the_database_lets_a_finished_interim_change_only_by_a_decision(held, why):
    def is_refused(**changes):
        with pytest.raises(IntegrityError), transaction.atomic():
            Interim.objects.update(**changes)

    is_refused(status="declined", result={})
    is_refused(status="failed")
    decline_interim(number=1, **why)
    is_refused(status="held")


def test_of_two_interims_published_at_once_one_is_stale(committing, look, why):
    look(2)
    look(3)
    answers = at_once([partial(publish_interim, number=number, **why) for number in (1, 2)])
    assert sum(isinstance(answer, Refused) for answer in answers) == 1
    assert AllocationVector.objects.count() == 1


def test_no_boundary_chart_plots_an_interim_without_a_comparison(statistician, publish, browse, monkeypatch):
    paths = []
    monkeypatch.setattr(section.trial, "boundaries", lambda path, *_: paths.append(len(path)))
    finish(start_interim(by=statistician), is_comparable=False)
    section.interims(closed_report())
    publish()
    section.interims(closed_report())
    assert paths == [1]
    assert len(browse("statistician").get("/interims/history/").context["boundaries"].dots) == 1


def test_only_an_arm_that_an_interim_left_out_gets_a_share_back(statistician, set_arm, why, coordinator):
    shares = [0.2, 0.4, 0.4, 0, 0, 0, 0, 0]
    set_arm(4, "suspended")
    set_arm(4, "open")
    set_arm(5, "suspended")
    finish(start_interim(by=statistician), shares=shares)
    set_arm(5, "open")
    assert enroll(coordinator).target[3:5] == pytest.approx([0, 0.8 / 7])

    finish(start_interim(by=statistician), shares=shares)
    assert enroll(coordinator).target == shares

    withdraw_interim(number=2, **why)
    assert enroll(coordinator).target[3:5] == pytest.approx([0, 0.8 / 7])
    assert list(replay()) == []


@pytest.mark.parametrize("address", ["/", "/interims/"])
def test_after_a_withdrawal_the_page_says_whose_shares_and_advice_apply(address, publish, why, browse):
    client = browse("statistician")
    publish(2, "futility")
    publish(3)
    assert "In force now" not in client.get(address).text

    withdraw_interim(number=2, **why)
    page = client.get(address).text
    assert 'the shares of <a href="/interims/1/">interim 1</a>' in page
    assert "interim 1</a> stands: <strong>futility" in page

    withdraw_interim(number=1, **why)
    page = client.get(address).text
    assert "starting shares" in page and "No interim's advice stands" in page


def test_the_reason_for_an_interim_is_not_called_optional(browse):
    page = browse("statistician").get("/interims/").text
    assert "Reason (needed to run without publishing)" in page and "(optional)" not in page
